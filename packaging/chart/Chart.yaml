apiVersion: v2
name: redis-sentinel-rs
description: Redis or Valkey with a Sentinel in each pod, and one address that follows the master
type: application
version: 0.3.0
appVersion: 0.3.0
# The Sentinel is a sidecar container.
kubeVersion: ">=1.29.0-0"
keywords: [redis, valkey, sentinel, failover]
