#!/bin/sh
# Runs glucast under this folder's Python.
@find_top

# Left to itself, code for another processor fails with a syntax error or an illegal instruction.
if ! { "$top/libexec/glucast" --version; } >/dev/null 2>&1; then
    echo "Error: this archive was packed with --target @target, for @description, and does not run here." >&2
    echo "Pack one for this board, or move it if its disk allows no programs (noexec)." >&2
    exit 2
fi
exec "$top/bin/python3" -m glucast_cli "$@"
