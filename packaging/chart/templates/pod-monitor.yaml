{{- if .Values.metrics.podMonitor.enabled }}
{{- $name := include "sentinel.name" . -}}
{{- $key := required "metrics.podMonitor needs metrics.passwordKey to log in with" .Values.metrics.passwordKey -}}
# A PodMonitor takes even the user's name from a Secret.
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-metrics-user
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
stringData:
  username: metrics
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
    {{- with .Values.metrics.podMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels: {app: {{ quote $name }}}
  podMetricsEndpoints:
    - port: http
      path: /metrics
      basicAuth:
        username: {name: {{ $name }}-metrics-user, key: username}
        password: {name: {{ include "sentinel.secret" . }}, key: {{ quote $key }}}
{{- end }}
