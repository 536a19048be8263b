# What a guide's reader has and a test does not: root, systemd, a second computer and the internet.
shopt -s expand_aliases
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT

# The target must exist, but the tests are running in what it would install.
make() { command make -n -C "$HOME/glucast" "$@" >/dev/null; }

git() { [ "$1" = clone ] && mkdir -p "$3" && cp "$HOME"/download/* "$3"; }

# The rig and the PC share one home folder.
scp() { cp "${@/#RIG:/$HOME/}"; }

sudo() {
    case "$1 $2" in
        "apt install") ;;
        "tee /etc/systemd/system/glucast.service") tee "$HOME/glucast.service" ;;
        "systemctl enable") start_service ;;
        "systemctl reload") kill -HUP "$service" ;;
        "systemctl disable") kill "$service" && wait "$service" ;;
        *) echo "no stand-in for sudo $*" >&2 && return 1 ;;
    esac
}

start_service() {
    eval "exec $(sed -n 's/^ExecStart=//p' "$HOME/glucast.service")" &
    service=$!
    for _ in $(seq 120); do
        "$HOME/glucast-env/bin/glucast" status >/dev/null 2>&1 && return
        sleep 0.5
    done
}
