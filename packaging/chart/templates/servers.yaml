{{- $name := include "sentinel.name" . -}}
{{- $config := include (print .Template.BasePath "/config.yaml") . -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
spec:
  # Gives each pod its host name, which it needs before it can become ready.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: {{ quote $name }}}
  ports:
    - {name: redis, port: 6379}
    - {name: sentinel, port: 26379}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "sentinel.labels" . | nindent 4 }}
spec:
  serviceName: {{ quote $name }}
  replicas: {{ int .Values.pods }}
  # A server gets its role only from a majority of the Sentinels, so no pod may wait for the one before it.
  podManagementPolicy: Parallel
  # Longer than the 30 s for which a cluster's DNS usually keeps a pod's old address. Before 1.34 Kubernetes ignores
  # it with Parallel, so server-is-ready.sh does not rely on it.
  minReadySeconds: 35
  selector:
    matchLabels: {app: {{ quote $name }}}
  template:
    metadata:
      labels:
        app: {{ quote $name }}
        {{- include "sentinel.labels" . | nindent 8 }}
      annotations: {{ include "sentinel.podAnnotations" (dict "root" . "config" $config) }}
    spec:
      # hand-over.sh may take 50 s, and the server then needs time to stop.
      terminationGracePeriodSeconds: 90
      {{- include "sentinel.podSettings" (dict "root" . "app" $name "hasData" true) | nindent 6 }}
      initContainers:
        # A sidecar starts before the server and stops after it, so it is there to lead the handover.
        - name: sentinel
          restartPolicy: Always
          command: [sh, /etc/redis/start-sentinel.sh]
          ports:
            - {name: sentinel, containerPort: 26379}
            - {name: http, containerPort: 9355}
          startupProbe:
            httpGet: {path: /healthz, port: 9355}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: 9355}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: 9355}
            timeoutSeconds: 3
          resources: {{ toJson .Values.sentinel.resources }}
          {{- include "sentinel.containerSettings" . | nindent 10 }}
      containers:
        - name: redis
          command: [sh, /etc/redis/start-server.sh]
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec: {command: [sh, /etc/redis/server-is-ready.sh]}
            periodSeconds: 2
            timeoutSeconds: 20
          lifecycle:
            preStop:
              exec: {command: [sh, /etc/redis/hand-over.sh]}
          resources: {{ toJson .Values.server.resources }}
          {{- include "sentinel.containerSettings" . | nindent 10 }}
      volumes:
        - name: config
          # 0555
          configMap: {name: {{ quote $name }}, defaultMode: 365}
        - name: scratch
          emptyDir: {medium: Memory}
        {{- with .Values.tls.secret }}
        - name: tls
          secret: {secretName: {{ quote . }}}
        {{- end }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.storage.size }}}
