#!/bin/sh
. "$(dirname "$0")/pod.sh"

# The state in a copied volume would make this Sentinel a twin of the original, watching the original's servers.
owner=$(cat /data/sentinel.owner 2>/dev/null || true)
if [ "$owner" != "$own_host" ]; then
    if [ -n "$owner" ] && [ -e /data/sentinel.state ]; then
        echo "This volume comes from $owner. Its Sentinel's state is set aside, as sentinel.state.copied"
        mv /data/sentinel.state /data/sentinel.state.copied
    fi
    echo "$own_host" >/data/sentinel.owner
fi

password=$(quoted "$REDISCLI_AUTH")
set -- "$(default_user)" "sentinel sentinel-pass $password" "sentinel auth-pass $MASTER_NAME $password"
if [ -n "${METRICS_PASSWORD:-}" ]; then
    set -- "$@" "user metrics on +sentinel|status $(quoted ">$METRICS_PASSWORD")"
fi
write_secrets /tmp/sentinel-secrets.conf "$@"

case $POD_IP in
*:*) own_ip="[$POD_IP]" ;;
*) own_ip=$POD_IP ;;
esac
exec "$FLAVOR-sentinel" /etc/redis/sentinel.conf --include /tmp/sentinel-secrets.conf \
    --sentinel announce-ip "$own_host" --sentinel http-listen "$own_ip:9355"
