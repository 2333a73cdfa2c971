{{- define "sentinel.proxyConfig" -}}
{{- $hosts := splitList " " (include "sentinel.hosts" .) -}}
{{- $majority := include "sentinel.majority" . -}}
{{- $master := .Values.masterName -}}
# Sends clients to the server that a majority of the Sentinels name. It never asks a server for its role.

global
    # The checks pass through the proxy too.
    maxconn {{ add .Values.proxy.maxConnections 200 }}
    hard-stop-after 10s
    set-var proc.started date()

resolvers cluster
    parse-resolv-conf
    # While the cluster's DNS fails, the last addresses stay in use.
    hold other 1h
    hold refused 1h
    hold timeout 1h

defaults
    mode tcp
    option tcpka
    timeout connect 1s
    timeout check 1s
    # Longer than any subscriber or blocking command stays silent.
    timeout client 24h
    timeout server 24h

frontend clients
    bind "${POD_IP}:6379"
    bind 127.0.0.1:6379
    maxconn {{ int64 .Values.proxy.maxConnections }}
    # Every check counts as passed until it has run once. A range, since the clock may be set back.
    tcp-request connection reject if { date,sub(proc.started) 0:3 }
    {{- range $pod, $_ := $hosts }}
    use_backend server-{{ $pod }} if { nbsrv(votes-for-{{ $pod }}) ge {{ $majority }} }
    {{- end }}

frontend health
    mode http
    bind "${POD_IP}:8404"
    timeout client 5s
    http-request return status 503 if { date,sub(proc.started) 0:3 }
    http-request return status 200

# Only a failed check closes a server's connections, so the count of the votes is offered as one.
frontend verdicts
    mode http
    bind 127.0.0.1:8405
    timeout client 5s
    {{- range $pod, $_ := $hosts }}
    http-request return status 200 if { path /{{ $pod }} } { nbsrv(votes-for-{{ $pod }}) ge {{ $majority }} }
    {{- end }}
    http-request return status 503
{{- range $pod, $host := $hosts }}

backend server-{{ $pod }}
    option httpchk GET /{{ $pod }}
    default-server resolvers cluster resolve-prefer ipv4 init-addr none
    default-server check addr 127.0.0.1 port 8405 inter 50ms fall 1 rise 1 on-marked-down shutdown-sessions
    server server {{ $host }}.{{ $.Values.clusterDomain }}:6379

backend votes-for-{{ $pod }}
    option tcp-check
    tcp-check send-lf "*2\r\n\$4\r\nAUTH\r\n\$%[env(PASSWORD),length]\r\n%[env(PASSWORD)]\r\n"
    # With QUIT right behind, another answer fails the check at once and not after its timeout.
    tcp-check send "SENTINEL GET-MASTER-ADDR-BY-NAME {{ $master }}\r\nQUIT\r\n"
    tcp-check expect string "\r\n{{ $host }}\r\n"
    default-server check inter 200ms fastinter 20ms fall 2 rise 1
    {{- range $voter, $_ := $hosts }}
    server sentinel-{{ $voter }} 127.0.0.1:{{ add 26380 $voter }}
    {{- end }}

# A check goes through here, since a server whose name resolves again would count as up before it is checked.
listen sentinel-{{ $pod }}
    bind 127.0.0.1:{{ add 26380 $pod }}
    retries 0
    timeout client 2s
    timeout server 2s
    default-server resolvers cluster resolve-prefer ipv4 init-addr none
    {{- if $.Values.tls.secret }}
    default-server ssl verify required ca-file /tls/ca.crt crt /tls/tls.crt
    {{- end }}
    server sentinel {{ $host }}.{{ $.Values.clusterDomain }}:26379
{{- end }}
{{- end }}
