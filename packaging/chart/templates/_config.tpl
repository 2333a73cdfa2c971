{{/* Takes the root and a port. */}}
{{- define "sentinel.listen" -}}
{{- if .root.Values.tls.secret -}}
port 0
tls-port {{ .port }}
tls-replication yes
tls-auth-clients {{ ternary "yes" "optional" .root.Values.tls.requireClientCertificates }}
tls-cert-file /tls/tls.crt
tls-key-file /tls/tls.key
tls-ca-cert-file /tls/ca.crt
{{- else -}}
port {{ .port }}
{{- end -}}
{{- end }}

{{- define "sentinel.serverConfig" -}}
{{- $server := .Values.server -}}
{{- if ge (int $server.minReplicasToWrite) (int .Values.pods) -}}
{{- fail "server.minReplicasToWrite must be less than pods, or the master would take no write" -}}
{{- end -}}
# start-server.sh adds the pod's name, the passwords and the role.
{{ include "sentinel.listen" (dict "root" . "port" 6379) }}
dir /data
appendonly yes
# A server that has yet to get its role may be empty, and the proxy may still lead to it.
replica-serve-stale-data no
min-replicas-to-write {{ int64 $server.minReplicasToWrite }}
maxmemory {{ $server.maxmemory | default 0 }}
maxmemory-policy {{ $server.maxmemoryPolicy }}
{{- range $server.extraConfig }}
{{ . }}
{{- end }}
{{- end }}

{{- define "sentinel.sentinelConfig" -}}
{{- $sentinel := .Values.sentinel -}}
{{- $master := .Values.masterName -}}
{{- $hosts := splitList " " (include "sentinel.hosts" .) -}}
# Never written. start-sentinel.sh adds the pod's name and the passwords.
{{ include "sentinel.listen" (dict "root" . "port" 26379) }}
sentinel state-config-file /data/sentinel.state
sentinel resolve-hostnames yes
sentinel announce-hostnames yes
# The first pod is the master only until a failover: from then on the state file knows better.
sentinel monitor {{ $master }} {{ first $hosts }} 6379 {{ include "sentinel.majority" . }}
{{- if ne (include "sentinel.minReplicasToFailover" .) "0" }}
# No master lists a server that has yet to get its role.
{{- range $hosts }}
sentinel known-replica {{ $master }} {{ . }} 6379
{{- end }}
{{- end }}
sentinel min-replicas-to-failover {{ $master }} {{ include "sentinel.minReplicasToFailover" . }}
sentinel down-after-milliseconds {{ $master }} {{ int64 $sentinel.downAfterMilliseconds }}
sentinel failover-timeout {{ $master }} {{ int64 $sentinel.failoverTimeout }}
sentinel crash-down-after {{ $master }} {{ int64 $sentinel.crashDownAfter }}
sentinel fence-after {{ $master }} {{ int64 $sentinel.fenceAfter }}
sentinel forget-after {{ $master }} {{ int64 $sentinel.forgetAfter }}
{{- range $sentinel.extraConfig }}
{{ . }}
{{- end }}
{{- end }}
