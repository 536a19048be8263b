"""Running the workstation's own programs, and the folder in which their downloads are kept."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from glucast.errors import GlucastError

_QUOTED_CHARACTERS = 800  # from the end of a program's complaint


def run_tool(purpose: str, *arguments: object) -> str:
    """Run a program to its end, and give what it printed.

    Args:
        purpose: What it is run for, in words that follow "cannot".
        arguments: The program and its arguments.

    Raises:
        GlucastError: It is missing, or has failed.
    """
    command = [str(argument) for argument in arguments]
    environment = {**os.environ, "LC_ALL": "C.UTF-8"}  # what it prints is parsed
    try:
        finished = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace", env=environment
        )
    except OSError as error:
        raise GlucastError(f"cannot {purpose}: {command[0]}: {error.strerror or error}") from error
    if finished.returncode:
        complaint = (finished.stderr or finished.stdout).strip()[-_QUOTED_CHARACTERS:]
        raise GlucastError(f"cannot {purpose}:\n{complaint or f'{command[0]} ended with code {finished.returncode}'}")
    return finished.stdout


@contextmanager
def locked_cache(name: str) -> Iterator[Path]:
    """Give a folder of the user's cache, and keep other processes waiting for it until the block ends.

    Raises:
        GlucastError: The folder cannot be made.
    """
    import fcntl  # which Windows lacks

    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "glucast")
    folder = Path(os.environ.get("GLUCAST_CACHE") or usual, name).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "in-use").open("w")
    except OSError as error:
        raise GlucastError(f"{folder}: cannot keep downloads there: {error.strerror}; set GLUCAST_CACHE") from error
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder
