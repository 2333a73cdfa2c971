#!/bin/sh
# Before the server stops: if it is the master, a replica takes over with no write lost.
. "$(dirname "$0")/pod.sh"

# The output of a hook is otherwise dropped.
[ ! -w /proc/1/fd/1 ] || exec >>/proc/1/fd/1 2>&1
# Leaves the server time to stop within terminationGracePeriodSeconds.
last_try=$(($(date +%s) + 30))
# shellcheck disable=SC2086 # One word for each option.
until redis-sentinel --failover "$MASTER_NAME" --from "$own_host:6379" --wait 20 ${TLS_OPTIONS:-}; do
    # With 2 the master has changed, but writes may be lost.
    [ $? != 2 ] || exit 2
    [ "$(date +%s)" -lt "$last_try" ] || exit 1
    sleep 1
done
