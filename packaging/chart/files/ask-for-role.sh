# shellcheck shell=sh disable=SC2154 # pod.sh sets the variables.
# For a chart without min-replicas-to-failover.
# Sets `master` to the host that the Sentinels name, and waits where to start on their word would lose data.

# The first process of a container ignores a signal that it has no handler for.
trap 'exit 0' TERM

# One line for each Sentinel that answers: epoch, number of replicas, master, flags. The best informed comes first.
ask_sentinels() {
    for host in $HOSTS; do
        ask_sentinel "$host" MASTER |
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
    if [ "$(echo "$answers" | grep -c .)" -lt "$MAJORITY" ]; then
        obstacle="fewer than $MAJORITY Sentinels answer"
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
