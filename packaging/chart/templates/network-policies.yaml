{{- if .Values.networkPolicy.enabled }}
{{- $name := include "sentinel.name" . -}}
{{- $proxy := include "sentinel.proxyName" . -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {app: {{ quote $name }}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 6379}, {port: 26379}]
      from:
        - podSelector: {matchLabels: {app: {{ quote $name }}}}
        - podSelector: {matchLabels: {app: {{ $proxy }}}}
        {{- range .Values.networkPolicy.clients }}
        - {{ toJson . }}
        {{- end }}
    {{- /* A rule with an empty `from` would admit everyone. */}}
    {{- with .Values.networkPolicy.scrapers }}
    - ports: [{port: 9355}]
      from: {{ toJson . }}
    {{- end }}
{{- if .Values.proxy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $proxy }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {app: {{ $proxy }}}
  policyTypes: [Ingress]
  {{- with .Values.networkPolicy.clients }}
  ingress:
    - ports: [{port: 6379}]
      from: {{ toJson . }}
  {{- end }}
{{- end }}
{{- end }}
