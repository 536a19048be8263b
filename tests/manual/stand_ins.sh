# What a guide's reader has and a test does not: a second computer and the internet.
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT

# The target must exist, but the tests are running in what it would install.
make() { command make -n -C "$HOME/glucast" "$@" >/dev/null; }

git() { [ "$1" = clone ] && mkdir -p "$3" && cp "$HOME"/download/* "$3"; }

scp() { cp "${@/#RIG:/$HOME/rig/root/}"; }

nano() { echo "$TYPED_URL" >"$1"; }
