{{/* What the servers' pods and the proxy's have in common. Takes the root, the pod's `app` label, and `hasData`. */}}
{{- define "sentinel.podSettings" -}}
{{- $values := .root.Values -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 999
  runAsGroup: 999
  # A new volume belongs to root.
  fsGroup: 999
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- with $values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with $values.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- $levels := dict "kubernetes.io/hostname" $values.spread.nodes "topology.kubernetes.io/zone" $values.spread.zones }}
{{- if without (values $levels) "none" }}
topologySpreadConstraints:
  {{- range $key, $strength := $levels }}
  {{- if ne $strength "none" }}
  - maxSkew: 1
    topologyKey: {{ $key }}
    whenUnsatisfiable: {{ ternary "DoNotSchedule" "ScheduleAnyway" (and $.hasData (eq $strength "required")) }}
    labelSelector:
      matchLabels: {app: {{ quote $.app }}}
  {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{/* Takes the root and the text of the pod's config, so that a change restarts the pods. */}}
{{- define "sentinel.podAnnotations" -}}
{{ merge (dict "checksum/config" (sha256sum .config)) .root.Values.podAnnotations | toJson }}
{{- end }}

{{- define "sentinel.confined" -}}
readOnlyRootFilesystem: true
allowPrivilegeEscalation: false
capabilities: {drop: [ALL]}
{{- end }}

{{/* An entry of `env`. Takes the root, the variable's name and a key of the Secret. */}}
{{- define "sentinel.fromSecret" -}}
- name: {{ .name }}
  valueFrom: {secretKeyRef: {name: {{ include "sentinel.secret" .root }}, key: {{ quote .key }}}}
{{- end }}

{{/* What the server's container and the Sentinel's have in common. */}}
{{- define "sentinel.containerSettings" -}}
image: {{ include "sentinel.image" . }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  {{- include "sentinel.confined" . | nindent 2 }}
env:
  - name: POD_NAME
    valueFrom: {fieldRef: {fieldPath: metadata.name}}
  - name: POD_NAMESPACE
    valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
  - name: POD_IP
    valueFrom: {fieldRef: {fieldPath: status.podIP}}
  {{- include "sentinel.fromSecret" (dict "root" . "name" "REDISCLI_AUTH" "key" .Values.auth.key) | nindent 2 }}
  {{- with .Values.auth.alsoAcceptKey }}
  {{- include "sentinel.fromSecret" (dict "root" $ "name" "ALSO_ACCEPTED_PASSWORD" "key" .) | nindent 2 }}
  {{- end }}
  {{- with .Values.metrics.passwordKey }}
  {{- include "sentinel.fromSecret" (dict "root" $ "name" "METRICS_PASSWORD" "key" .) | nindent 2 }}
  {{- end }}
  - {name: FLAVOR, value: {{ .Values.flavor }}}
  - {name: MASTER_NAME, value: {{ quote .Values.masterName }}}
  - {name: HOSTS, value: {{ include "sentinel.hosts" . | quote }}}
  - {name: MAJORITY, value: {{ include "sentinel.majority" . | quote }}}
  - {name: MIN_REPLICAS_TO_FAILOVER, value: {{ include "sentinel.minReplicasToFailover" . | quote }}}
  {{- if .Values.tls.secret }}
  - {name: TLS_OPTIONS, value: --tls --cacert /tls/ca.crt --cert /tls/tls.crt --key /tls/tls.key}
  {{- end }}
volumeMounts:
  - {name: config, mountPath: /etc/redis, readOnly: true}
  - {name: data, mountPath: /data}
  - {name: scratch, mountPath: /tmp}
  {{- if .Values.tls.secret }}
  - {name: tls, mountPath: /tls, readOnly: true}
  {{- range uniq (list "redis" .Values.flavor) }}
  - {name: config, subPath: cli-with-tls.sh, mountPath: /usr/local/sbin/{{ . }}-cli, readOnly: true}
  {{- end }}
  {{- end }}
{{- end }}
