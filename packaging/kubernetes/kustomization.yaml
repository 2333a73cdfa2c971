# Three pods, each with a server and a Sentinel. See docs/containers.md.
#   kubectl create secret generic redis --from-literal=password="$(openssl rand -hex 24)"
#   kubectl apply --kustomize packaging/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [redis.yaml]
images:
  # Add `newName` with the place that you pushed it to.
  - {name: redis-sentinel-rs, newTag: 0.2.0}
configMapGenerator:
  - name: redis
    files: [redis.conf, sentinel.conf, pod.sh, start-server.sh, start-sentinel.sh, server-is-ready.sh, hand-over.sh]
