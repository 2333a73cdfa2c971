#!/bin/sh
# Increments `counter` on the master for ever. Arguments: the master's name, then a Sentinel.

while sleep 0.05; do
    redis-cli -3 -u "redis://$2" SENTINEL GET-MASTER-ADDR-BY-NAME "$1" | {
        read -r host && read -r port && redis-cli -h "$host" -p "$port" INCR counter >/dev/null
    }
done
