{{/* The release's name alone, so that a release called `redis` takes over what the manifest of 0.2.0 made. */}}
{{- define "sentinel.name" -}}
{{- if not (regexMatch "^[a-z][a-z0-9-]{0,44}$" .Release.Name) -}}
{{- fail "The release's name becomes a Service's: start it with a letter, use no dot, and keep it to 45 characters" -}}
{{- end -}}
{{ .Release.Name }}
{{- end }}

{{- define "sentinel.proxyName" -}}
{{ include "sentinel.name" . }}-proxy
{{- end }}

{{- define "sentinel.secret" -}}
{{ .Values.auth.secret | default (include "sentinel.name" .) | quote }}
{{- end }}

{{/* The name that each pod announces, with spaces between. */}}
{{- define "sentinel.hosts" -}}
{{- $name := include "sentinel.name" . -}}
{{- range $ordinal := until (int .Values.pods) -}}
{{ if $ordinal }} {{ end }}{{ $name }}-{{ $ordinal }}.{{ $name }}.{{ $.Release.Namespace }}.svc
{{- end -}}
{{- end }}

{{- define "sentinel.majority" -}}
{{ add1 (div (int .Values.pods) 2) }}
{{- end }}

{{- define "sentinel.minReplicasToFailover" -}}
{{- $value := .Values.sentinel.minReplicasToFailover -}}
{{- if eq (toString $value) "majority" -}}
{{ include "sentinel.majority" . }}
{{- else if lt (int $value) (int .Values.pods) -}}
{{ int $value }}
{{- else -}}
{{- fail "sentinel.minReplicasToFailover must be less than pods, or no failed master could be replaced" -}}
{{- end -}}
{{- end }}

{{- define "sentinel.image" -}}
{{- $suffix := ternary "-valkey" "" (eq .Values.flavor "valkey") -}}
{{- $tag := .Values.image.tag | default (print .Chart.AppVersion $suffix) -}}
{{ print .Values.image.repository ":" $tag | quote }}
{{- end }}

{{- define "sentinel.labels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}
