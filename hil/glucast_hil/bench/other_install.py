"""Another install of glucast, such as an earlier release, whose daemon is a baseline."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

import glucast_edge
from glucast import GlucastError

_TIMEOUT_S = 60
_PRINT_DAEMON_FOLDER = "import glucast_edge; print(glucast_edge.__path__[0])"


def locate_daemon(python: Path) -> Path:
    """Return the folder of the daemon's code that a Python imports.

    Raises:
        GlucastError: If it is no Python with glucast, or if $PYTHONPATH gives it this install's code.
    """
    command = [str(python.absolute()), "-c", _PRINT_DAEMON_FOLDER]
    try:
        done = subprocess.run(
            command, input="", capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S, cwd="/"
        )
    except OSError as error:
        raise GlucastError(f"{python}: cannot run it: {error.strerror}") from error
    except subprocess.TimeoutExpired:
        raise GlucastError(f"{python}: it gave no answer in {_TIMEOUT_S} seconds") from None
    folder = done.stdout.strip()
    if done.returncode or not folder.endswith(glucast_edge.__name__):
        raise GlucastError(f"{python}: not a Python that has glucast; give one such as VENV/bin/python")
    if os.environ.get("PYTHONPATH") and folder == glucast_edge.__path__[0]:
        raise GlucastError(f"{python}: with PYTHONPATH set, it imports this install's code; unset it")
    return Path(folder)
