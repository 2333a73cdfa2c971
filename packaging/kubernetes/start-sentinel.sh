#!/bin/sh
# The first pod is the master only until a failover: from then on the state file knows better.
. "$(dirname "$0")/pod.sh"

write_secrets /tmp/sentinel-secrets.conf requirepass "sentinel auth-pass $master_name"
exec redis-sentinel /etc/redis/sentinel.conf --include /tmp/sentinel-secrets.conf \
    --bind "$POD_IP" --bind-source-addr "$POD_IP" \
    --sentinel announce-ip "$own_host" \
    --sentinel http-listen "$own_ip:9355" \
    --sentinel monitor "$master_name" "$(host_of 0)" 6379 "$majority"
