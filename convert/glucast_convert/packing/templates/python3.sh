#!/bin/sh
# Starts this folder's Python with this folder's loader and libraries, and none of the system's.
@find_top

# The loader and Python read these whatever their flags say.
unset LD_PRELOAD LD_AUDIT LD_DEBUG PYTHONEXECUTABLE __PYVENV_LAUNCHER__
# These have no flag. They name only data, so a program of the system's that inherits them still works.
export PYTHONTZPATH="$top/share/zoneinfo"
export SSL_CERT_FILE="${SSL_CERT_FILE:-$top/share/ca.pem}"
export REQUESTS_CA_BUNDLE="$SSL_CERT_FILE"
export OPENSSL_CONF=/dev/null

# --argv0 makes this script sys.executable, from which Python finds its library. -I ignores the PYTHON variables.
exec "$top/libexec/glucast" --inhibit-cache --library-path "$top/lib" --argv0 "$top/bin/python3" \
    "$top/libexec/python3" -I -B -X utf8 "$@"
