#!/bin/sh
. "$(dirname "$0")/pod.sh"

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
