# docs/chart.md explains each value.

pods: 3
# Or valkey. It must match the base of the image.
flavor: redis
masterName: mymaster
clusterDomain: cluster.local

image:
  repository: redis-sentinel-rs
  # Empty: the chart's version, with -valkey after it for that flavor.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

auth:
  # A Secret that you create. Empty: the release's name.
  secret: ""
  # Never change a password in the Secret. Add a key and rotate, as docs/chart.md describes.
  key: password
  alsoAcceptKey: ""

tls:
  # A Secret with tls.crt, tls.key and ca.crt. Empty: no TLS.
  secret: ""
  requireClientCertificates: true

server:
  # For example 512mb. Empty: no limit.
  maxmemory: ""
  maxmemoryPolicy: noeviction
  minReplicasToWrite: 1
  extraConfig: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}

sentinel:
  # Or a number. With 0 the servers ask for their roles as they start, and a full stop can lose data.
  minReplicasToFailover: majority
  downAfterMilliseconds: 5000
  failoverTimeout: 30000
  crashDownAfter: 0
  fenceAfter: 0
  forgetAfter: 0
  extraConfig: []
  resources:
    requests: {cpu: 50m, memory: 32Mi}

# Kubernetes lets neither change after the first install.
storage:
  size: 1Gi
  className: ""

proxy:
  enabled: true
  pods: 2
  image: haproxy:2.6
  maxConnections: 4000
  serviceType: ClusterIP
  resources:
    requests: {cpu: 50m, memory: 64Mi}

# Each is required, preferred or none.
spread:
  nodes: required
  zones: none
nodeSelector: {}
tolerations: []

networkPolicy:
  enabled: false
  # Lists of peers, as under `from` in a NetworkPolicy.
  clients: []
  scrapers: []

metrics:
  # The key of the Secret that has the password of the user `metrics`. Empty: no such user.
  passwordKey: ""
  podMonitor:
    enabled: false
    labels: {}
