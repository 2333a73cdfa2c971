#!/bin/sh
# Starts the server in the role that the Sentinels give it, and never on a guess.
. "$(dirname "$0")/pod.sh"
# The first process of a container ignores a signal that it has no handler for.
trap 'exit 0' TERM

# One line for each Sentinel that answers: epoch, number of replicas, master, flags. The best informed comes first.
ask_sentinels() {
    for ordinal in $(seq 0 $((pods - 1))); do
        timeout 2 redis-cli -h "$(host_of "$ordinal")" -p 26379 SENTINEL MASTER "$master_name" 2>/dev/null |
            awk 'NR % 2 { name = $0; next } { field[name] = $0 }
                END { if ("ip" in field) print field["config-epoch"], field["num-slaves"], field["ip"], field["flags"] }'
    done | sort -k1,1nr -k2,2nr
}

# Sets `master`, or fails with the reason in `obstacle`.
find_master() {
    answers=$(ask_sentinels)
    read -r _ replicas master _ <<END
$answers
END
    if [ "$(echo "$answers" | grep -c .)" -lt "$majority" ]; then
        obstacle="fewer than $majority Sentinels answer"
    elif [ "$master" != "$own_host" ]; then
        return 0
    elif echo "$answers" | grep -q failover_in_progress; then
        obstacle="this server is being replaced as the master"
    elif [ "$replicas" -gt 0 ] && [ ! -e /data/appendonlydir ]; then
        obstacle="this master has lost its data, and would empty the replicas unless one takes over first"
    else
        return 0
    fi
    return 1
}

until find_master; do
    echo "Waiting: $obstacle"
    sleep 1
done

[ "$master" = "$own_host" ] || set -- --replicaof "$master" 6379
write_secrets /tmp/redis-secrets.conf requirepass masterauth
exec redis-server /etc/redis/redis.conf --include /tmp/redis-secrets.conf \
    --bind "$POD_IP" --bind-source-addr "$POD_IP" --replica-announce-ip "$own_host" "$@"
