{{- $names := list (include "sentinel.name" .) }}
{{- if .Values.proxy.enabled }}
{{- $names = append $names (include "sentinel.proxyName" .) }}
{{- end }}
{{- range $name := $names }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "sentinel.labels" $ | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: {{ quote $name }}}
{{- end }}
