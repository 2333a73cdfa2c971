{{- if .Values.proxy.enabled }}
{{- $name := include "sentinel.proxyName" . -}}
{{- $config := include "sentinel.proxyConfig" . -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sentinel.name" . }}-master
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
spec:
  type: {{ .Values.proxy.serviceType }}
  selector: {app: {{ $name }}}
  ports:
    - {name: redis, port: 6379}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
data:
  haproxy.cfg: |
    {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.proxy.pods }}
  selector:
    matchLabels: {app: {{ $name }}}
  template:
    metadata:
      labels:
        app: {{ $name }}
        {{- include "sentinel.labels" . | nindent 8 }}
      annotations: {{ include "sentinel.podAnnotations" (dict "root" . "config" $config) }}
    spec:
      {{- include "sentinel.podSettings" (dict "root" . "app" $name "hasData" false) | nindent 6 }}
      containers:
        - name: haproxy
          image: {{ quote .Values.proxy.image }}
          command: [haproxy, -W, -db, -f, /config/haproxy.cfg]
          ports:
            - {name: redis, containerPort: 6379}
            - {name: health, containerPort: 8404}
          # Ready even without a master, or a failover would take every proxy out of the Service.
          readinessProbe:
            httpGet: {path: /, port: 8404}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /, port: 8404}
            initialDelaySeconds: 10
            timeoutSeconds: 3
          lifecycle:
            # New connections arrive until every node has dropped the pod from the Service.
            preStop:
              exec: {command: [sleep, "5"]}
          resources: {{ toJson .Values.proxy.resources }}
          securityContext:
            {{- include "sentinel.confined" . | nindent 12 }}
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            {{- include "sentinel.fromSecret" (dict "root" . "name" "PASSWORD" "key" .Values.auth.key) | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            {{- if .Values.tls.secret }}
            - {name: tls, mountPath: /tls, readOnly: true}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        {{- with .Values.tls.secret }}
        - name: tls
          secret:
            secretName: {{ quote . }}
            items:
              - {key: ca.crt, path: ca.crt}
              - {key: tls.crt, path: tls.crt}
              # Where HAProxy looks for a certificate's key.
              - {key: tls.key, path: tls.crt.key}
        {{- end }}
{{- end }}
