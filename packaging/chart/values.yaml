# docs/chart.md has the steps that these comments name.

# From 3 to 9, each with a server and a Sentinel. The quorum is a majority. To lower it, see "Scaling".
pods: 3
# Or valkey. It must match the base of the image.
flavor: redis
# What clients ask the Sentinels for. It cannot change after the first install.
masterName: mymaster
# The proxy needs full host names.
clusterDomain: cluster.local

image:
  repository: redis-sentinel-rs
  # Empty: the chart's version, with -valkey after it for that flavor.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

auth:
  # A Secret that you create. Empty: the release's name.
  secret: ""
  # Its key that has the password. Never change a password in the Secret: see "Rotating the password".
  key: password
  # The key of a second password, during a rotation.
  alsoAcceptKey: ""

tls:
  # A Secret with tls.crt, tls.key and ca.crt. Empty: no TLS. Choose at the first install.
  secret: ""
  requireClientCertificates: true

server:
  # In the server's units, such as 512mb. Empty: no limit. Leave room below a memory limit for a fork.
  maxmemory: ""
  maxmemoryPolicy: noeviction
  # With 0, a master whose replicas have stopped takes writes that only it has.
  minReplicasToWrite: 1
  # Further config lines. They land in a ConfigMap, so keep passwords out. Every container that starts reads it, so if
  # a bad line stalls a rollout, roll back at once and delete the stalled pod.
  extraConfig: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}

sentinel:
  # Or a number. With 0 the servers ask for their roles as they start, and a full stop can lose data. See "Data".
  minReplicasToFailover: majority
  # The directives of these names, in milliseconds. 0 turns one of the last three off.
  downAfterMilliseconds: 5000
  failoverTimeout: 30000
  crashDownAfter: 0
  fenceAfter: 0
  forgetAfter: 0
  # As for the server.
  extraConfig: []
  resources:
    requests: {cpu: 50m, memory: 32Mi}

# Kubernetes lets neither change after the first install.
storage:
  size: 1Gi
  # Empty: the cluster's default.
  className: ""

# HAProxy, behind the Service RELEASE-master.
proxy:
  enabled: true
  pods: 2
  image: docker.io/library/haproxy:2.6
  # For each of its pods.
  maxConnections: 4000
  serviceType: ClusterIP
  resources:
    requests: {cpu: 150m, memory: 64Mi}

# Each is required, preferred or none. `required` counts tainted nodes too, so have a node for each pod. The proxy's
# pods are never held back by it.
spread:
  nodes: required
  zones: none
nodeSelector: {}
tolerations: []
priorityClassName: ""
podAnnotations: {}

# Admits only the release's own pods, and those that are listed as under `from` in a NetworkPolicy.
networkPolicy:
  enabled: false
  # To the ports 6379 and 26379.
  clients: []
  # To the port 9355.
  scrapers: []

metrics:
  # The key of the Secret that has the password of the Sentinel user `metrics`, who may only read the metrics and the
  # status page on port 9355. Empty: no such user.
  passwordKey: ""
  # For the Prometheus Operator. It logs in as that user.
  podMonitor:
    enabled: false
    labels: {}
