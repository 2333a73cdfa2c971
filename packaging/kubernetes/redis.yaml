# Apply it through kustomization.yaml, which makes the ConfigMap.
apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  # Gives each pod its host name, which it needs before it can become ready.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: redis}
  ports:
    - {name: redis, port: 6379}
    - {name: sentinel, port: 26379}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redis
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: redis}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  replicas: 3
  # A server starts only once two Sentinels answer, so no pod may wait for the one before it.
  podManagementPolicy: Parallel
  # Longer than the 30 s for which a cluster's DNS usually keeps a pod's old address.
  minReadySeconds: 35
  selector:
    matchLabels: {app: redis}
  template:
    metadata:
      labels: {app: redis}
    spec:
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: {app: redis}
      initContainers:
        # A sidecar starts before the server and stops after it, so it is there to lead the handover.
        - name: sentinel
          restartPolicy: Always
          image: redis-sentinel-rs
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
          resources:
            requests: {cpu: 50m, memory: 32Mi}
          env: &env
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: REDISCLI_AUTH
              valueFrom: {secretKeyRef: {name: redis, key: password}}
          volumeMounts: &mounts
            - {name: config, mountPath: /etc/redis, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
          securityContext: &confined
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      containers:
        - name: redis
          image: redis-sentinel-rs
          command: [sh, /etc/redis/start-server.sh]
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec: {command: [sh, /etc/redis/server-is-ready.sh]}
            periodSeconds: 2
            timeoutSeconds: 3
          lifecycle:
            preStop:
              exec: {command: [sh, /etc/redis/hand-over.sh]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          env: *env
          volumeMounts: *mounts
          securityContext: *confined
      volumes:
        - name: config
          configMap: {name: redis}
        - name: scratch
          emptyDir: {medium: Memory}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
