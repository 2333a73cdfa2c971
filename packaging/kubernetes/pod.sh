# shellcheck shell=sh disable=SC2034 # The scripts that read this file use its variables.
set -eu

master_name=mymaster
pods=3
majority=$((pods / 2 + 1))

# host_of ORDINAL
host_of() {
    echo "${POD_NAME%-*}-$1.redis.$POD_NAMESPACE.svc"
}

own_host=$(host_of "${POD_NAME##*-}")
case $POD_IP in
*:*) own_ip="[$POD_IP]" ;;
*) own_ip=$POD_IP ;;
esac

# write_secrets FILE DIRECTIVE...: in a file, since anyone on the node can read a command line.
write_secrets() (
    umask 077
    file=$1
    shift
    password=$(printf %s "${REDISCLI_AUTH:?the Secret has no password}" | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
    for directive; do
        printf '%s "%s"\n' "$directive" "$password"
    done >"$file"
)
