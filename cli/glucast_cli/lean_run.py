"""`glucast run` without click, which would stay in the daemon's memory and delay its start.

It takes only well-formed flags. Help, and every message about a flag, are left to `commands/run.py`.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Callable

_SWITCHES = {"--adapt": ("adapt", True), "--no-adapt": ("adapt", False), "--unattended": ("unattended", True)}
_VALUES: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("--port", "--dexcom", "--nightscout", "--tz", "--post-to"), str),
    **dict.fromkeys(("--config", "--oref0", "--model", "--state", "--json-file"), Path),
    **dict.fromkeys(("--token-file", "--post-token-file"), Path),
    **dict.fromkeys(("--baud", "--horizon", "--keep-days"), int),
    **dict.fromkeys(("--poll", "--low-threshold"), float),
}


def run_if_asked(arguments: Sequence[str]) -> None:
    """Run the daemon and exit, or return if the arguments ask for anything else."""
    flags = _flags(arguments[1:]) if arguments and arguments[0] == "run" else None
    if flags is None:
        return
    from glucast.errors import GlucastError
    from glucast_edge.config import load_config
    from glucast_edge.process.event_loop import run

    config = flags.pop("config", None)
    try:
        run(lambda: load_config(config, flags))
    except GlucastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    sys.exit(0)


def _flags(arguments: Sequence[str]) -> dict[str, Any] | None:
    flags: dict[str, Any] = {}
    words = iter(arguments)
    for word in words:
        if word in _SWITCHES:
            flags.update([_SWITCHES[word]])
            continue
        name, has_value, value = word.partition("=")
        try:
            flags[name[2:].replace("-", "_")] = _VALUES[name](value if has_value else next(words))
        except (KeyError, ValueError, StopIteration):
            return None
    return flags
