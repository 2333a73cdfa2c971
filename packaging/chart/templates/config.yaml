apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "sentinel.name" . | quote }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
data:
  redis.conf: |
    {{- include "sentinel.serverConfig" . | nindent 4 }}
  sentinel.conf: |
    {{- include "sentinel.sentinelConfig" . | nindent 4 }}
  {{- (.Files.Glob "files/*.sh").AsConfig | nindent 2 }}
