#!/bin/sh
# A rolling restart goes on to the next pod only once this one could take over.
set -eu
info=$(redis-cli -h "$POD_IP" INFO)
echo "$info" | grep -q '^loading:0'
echo "$info" | grep -qE '^(role:master|master_link_status:up)'
