#!/bin/sh
# Mounted as redis-cli in a folder that comes early on the PATH, so that the plain command works with TLS too.
PATH=${PATH#*"${0%/*}":}
# shellcheck disable=SC2086 # One word for each option.
exec "${0##*/}" $TLS_OPTIONS "$@"
