# A master, two replicas and three Sentinels, for one machine. See docs/containers.md.
#   make image && make image TARGET=minimal
#   docker compose --file packaging/compose/compose.yaml up
# Nothing has a password, so no port is published: clients join the project's network.
name: redis

x-server: &server
  image: redis-sentinel-rs:0.3.0
  restart: unless-stopped
  user: "999"
  # The config is in the volume, where a Sentinel has the server rewrite it: a server keeps its role over a restart.
  command:
    - sh
    - -c
    - |
      if [ ! -e redis.conf ]; then
        printf '%s\n' 'protected-mode no' 'appendonly yes' "replica-announce-ip $$NAME" >redis.conf
        [ "$$NAME" = redis-1 ] || echo 'replicaof redis-1 6379' >>redis.conf
      fi
      # Redis 8's entry point names its modules, and a server that is given one twice does not start.
      sed -i '/^loadmodule /d' redis.conf
      exec docker-entrypoint.sh redis-server /data/redis.conf "$$@"
    - start

x-sentinel: &sentinel
  image: redis-sentinel-rs:0.3.0-minimal
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  configs:
    - {source: sentinel, target: /etc/redis/sentinel.conf}

services:
  redis-1:
    <<: *server
    environment: {NAME: redis-1}
    volumes: ["redis-1:/data"]
  redis-2:
    <<: *server
    environment: {NAME: redis-2}
    volumes: ["redis-2:/data"]
  redis-3:
    <<: *server
    environment: {NAME: redis-3}
    volumes: ["redis-3:/data"]
  sentinel-1:
    <<: *sentinel
    command: [/etc/redis/sentinel.conf, --sentinel, announce-ip, sentinel-1]
    volumes: ["sentinel-1:/data"]
  sentinel-2:
    <<: *sentinel
    command: [/etc/redis/sentinel.conf, --sentinel, announce-ip, sentinel-2]
    volumes: ["sentinel-2:/data"]
  sentinel-3:
    <<: *sentinel
    command: [/etc/redis/sentinel.conf, --sentinel, announce-ip, sentinel-3]
    volumes: ["sentinel-3:/data"]

configs:
  sentinel: {file: sentinel.conf}

volumes:
  redis-1:
  redis-2:
  redis-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
