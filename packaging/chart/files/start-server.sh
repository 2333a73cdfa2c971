#!/bin/sh
. "$(dirname "$0")/pod.sh"

if [ "$MIN_REPLICAS_TO_FAILOVER" != 0 ]; then
    # A replica of nowhere takes no write and feeds nobody, until the Sentinels give it its role.
    set -- --replicaof 127.0.0.1 0
else
    . "$(dirname "$0")/ask-for-role.sh"
    [ "$master" = "$own_host" ] || set -- --replicaof "$master" 6379
fi

# Redis 8 has JSON and Search as modules, which only the entry point that a pod skips would load.
for module in /usr/local/lib/redis/modules/*.so; do
    [ ! -x "$module" ] || set -- "$@" --loadmodule "$module"
done

write_secrets /tmp/redis-secrets.conf "$(default_user)" "masterauth $(quoted "$REDISCLI_AUTH")"
exec "$FLAVOR-server" /etc/redis/redis.conf --include /tmp/redis-secrets.conf --replica-announce-ip "$own_host" "$@"
