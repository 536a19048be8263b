"""Installs oref0 from npm, and runs it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from glucast.errors import GlucastError

VERSION = "0.7.1"
_RUNNER = Path(__file__).with_name("run.js")
# oref0 can spin for ever, so everything has a time limit. They are generous, for a Pi Zero.
_INSTALL_TIMEOUT_S = 600
_START_TIMEOUT_S = 60
_REQUEST_TIMEOUT_S = 5
_SHOWN_ERROR_CHARACTERS = 300


class Oref0Unavailable(GlucastError):
    """oref0 cannot be installed or started on this machine."""


def ensure_installed(cache: Path | None = None) -> Path:
    """Give oref0's folder. The first call downloads 26 MB into the cache, and runs none of its install scripts.

    Args:
        cache: The folder to install into, if not `user_cache()`.

    Raises:
        Oref0Unavailable: There is no node, or the download failed.
    """
    if not shutil.which("node"):
        raise Oref0Unavailable("oref0 needs node and npm: install them, as with apt install nodejs npm")
    folder = (cache or user_cache()).resolve() / f"oref0-{VERSION}"
    package = folder / "node_modules" / "oref0"
    if not package.is_dir():
        try:
            _install(folder)
        except (OSError, GlucastError) as error:
            if not package.is_dir():  # else another process was quicker
                raise Oref0Unavailable(f"cannot install oref0 {VERSION} into {folder}: {error}") from error
    return package


def user_cache() -> Path:
    """Give the folder for what glucast can fetch or make again."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "glucast"
    return Path(os.environ.get("GLUCAST_CACHE") or usual)


def runner_command(cache: Path | None = None) -> list[str]:
    """Give the command that starts run.js, once `ensure_installed` has found or installed oref0."""
    return ["node", str(_RUNNER), str(ensure_installed(cache))]


def run(requests: Iterable[Mapping[str, Any]], cache: Path | None = None, zone: str = "UTC") -> list[dict[str, Any]]:
    """Put every request to one process of oref0, so that node starts only once.

    Args:
        requests: As `inputs.request` makes them. For one without "glucose", only insulin on board is worked out.
        cache: Where oref0 is installed, if not in `user_cache()`.
        zone: The process's time zone, by which oref0 reads the basal schedule.

    Returns:
        One reply for each request, as run.js defines it.

    Raises:
        GlucastError: oref0 cannot be installed, fails, or does not finish in time.
    """
    command = runner_command(cache)
    with tempfile.TemporaryFile("w+") as request_lines:
        timeout_s = _START_TIMEOUT_S
        for request in requests:
            request_lines.write(json.dumps(request) + "\n")
            timeout_s += _REQUEST_TIMEOUT_S
        request_lines.seek(0)
        replies = _run_command(command, request_lines, timeout_s, TZ=zone)
    return [json.loads(line) for line in replies.splitlines()]


def _install(folder: Path) -> None:
    """Install beside the folder and then rename, so that a folder that exists is complete."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        partial = Path(scratch) / "partial"
        partial.mkdir()
        flags = ("--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error")
        command = ["npm", "install", "--prefix", str(partial), *flags, f"oref0@{VERSION}"]
        _run_command(command, subprocess.DEVNULL, _INSTALL_TIMEOUT_S)
        partial.rename(folder)


def _run_command(command: Sequence[str], stdin: IO[str] | int, timeout_s: float, **variables: str) -> str:
    """Run a command with these added environment variables, and give its standard output."""
    environment = {**os.environ, **variables}
    try:
        done = subprocess.run(command, stdin=stdin, capture_output=True, text=True, timeout=timeout_s, env=environment)
    except subprocess.TimeoutExpired:
        raise GlucastError(f"{command[0]} did not finish with oref0 in {timeout_s:g} seconds") from None
    if done.returncode:
        one_line = " ".join(done.stderr.split())
        raise GlucastError(f"{command[0]} failed with oref0: {one_line[:_SHOWN_ERROR_CHARACTERS]}")
    return done.stdout
