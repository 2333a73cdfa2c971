#!/bin/sh
# A rolling restart goes on to the next pod only once this one could take over.
. "$(dirname "$0")/pod.sh"

not_ready() {
    echo "$1"
    exit 1
}

info=$(cli INFO | tr -d '\r')
echo "$info" | grep -qx 'loading:0' || not_ready "The server is loading, or does not answer"
echo "$info" | grep -qxE 'role:master|master_link_status:up' || not_ready "The server is not in sync with a master"

# DNS may give the others the address of the pod that this one replaces, for half a minute.
[ ! -e /tmp/reached ] || exit 0
run_id=$(echo "$info" | sed -n 's/^run_id://p')
for host in $HOSTS; do
    known=$(ask_sentinel "$host" MASTER && ask_sentinel "$host" REPLICAS) || continue
    echo "$known" | grep -qx "$run_id" || not_ready "The Sentinel at $host has not reached this server yet"
done
touch /tmp/reached
