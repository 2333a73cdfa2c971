#!/bin/sh
# Writes to the master for ever. Arguments: the master's name, then a Sentinel.

cli() {
    timeout --foreground 1 redis-cli "$@"
}

number=0
while sleep 0.05; do
    number=$((number + 1))
    cli -3 -u "redis://$2" SENTINEL GET-MASTER-ADDR-BY-NAME "$1" | {
        read -r host && read -r port && reply=$(cli -h "$host" -p "$port" SADD written $number) || exit
        if [ "$reply" = 1 ]; then echo "acknowledged $number"; else echo "$reply"; fi
    }
done
