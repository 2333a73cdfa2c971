# shellcheck shell=sh disable=SC2034 # The scripts that read this file use its variables.
set -eu

own_host=$POD_NAME.${POD_NAME%-*}.$POD_NAMESPACE.svc
: "${REDISCLI_AUTH:?the password in the Secret is empty}"

# Gives up after 2 s. BusyBox's `timeout` would leave a zombie each time, which the server as process 1 never collects.
cli() {
    # shellcheck disable=SC2086 # One word for each option.
    "$FLAVOR-cli" ${TLS_OPTIONS:-} "$@" &
    client=$!
    for _ in $(seq 40); do
        kill -0 $client 2>/dev/null || break
        sleep 0.05
    done
    kill $client 2>/dev/null || true
    wait $client
}

# ask_sentinel HOST SUBCOMMAND
ask_sentinel() {
    cli -h "$1" -p 26379 SENTINEL "$2" "$MASTER_NAME" 2>/dev/null
}

# quoted TEXT: as one word of a config file, whatever it holds.
quoted() {
    printf '"%s"' "$(printf %s "$1" | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')"
}

# The rules of the user `default`, who has two passwords during a rotation.
default_user() {
    printf 'user default on ~* &* +@all %s' "$(quoted ">$REDISCLI_AUTH")"
    [ -z "${ALSO_ACCEPTED_PASSWORD:-}" ] || printf ' %s' "$(quoted ">$ALSO_ACCEPTED_PASSWORD")"
}

# write_secrets FILE LINE...: in a file, since anyone on the node can read a command line.
write_secrets() (
    umask 077
    file=$1
    shift
    printf '%s\n' "$@" >"$file"
)
