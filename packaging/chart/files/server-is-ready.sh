#!/bin/sh
# A rolling restart goes on to the next pod only once this one could take over.
. "$(dirname "$0")/pod.sh"

not_ready() {
    echo "$1"
    rm -f /tmp/ready-run-id
    exit 1
}

info=$(cli INFO | tr -d '\r')
echo "$info" | grep -qx 'loading:0' || not_ready "The server is loading, or does not answer"
echo "$info" | grep -qxE 'role:master|master_link_status:up' || not_ready "The server is not in sync with a master"

# The rest is asked only of a server that has just started or synced.
run_id=$(echo "$info" | sed -n 's/^run_id://p')
[ "$(cat /tmp/ready-run-id 2>/dev/null)" != "$run_id" ] || exit 0

# After a full sync the file still has the data from before, which is what a crash would bring back.
! echo "$info" | grep -qxE 'aof_rewrite_(in_progress|scheduled):1' ||
    not_ready "The server is still writing its append-only file"

# DNS may give the others the address of the pod that this one replaces, for half a minute.
for host in $HOSTS; do
    known=$(ask_sentinel "$host" MASTER && ask_sentinel "$host" REPLICAS) || continue
    echo "$known" | grep -qx "$run_id" || not_ready "The Sentinel at $host has not reached this server yet"
done
echo "$run_id" >/tmp/ready-run-id
