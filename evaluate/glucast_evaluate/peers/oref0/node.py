"""Installs oref0 from npm, and runs it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError

VERSION = "0.7.1"
_RUNNER = Path(__file__).with_name("run.js")
_INSTALL_S = 600
_START_S, _REQUEST_S = 60, 5  # generous, for a Pi Zero; oref0 can spin for ever


class Unavailable(GlucastError):
    """oref0 cannot be installed or started on this machine."""


def installed(cache: Path | None = None) -> Path:
    """oref0's folder. The first call downloads 26 MB into the cache, and runs none of its install scripts."""
    if not shutil.which("node"):
        raise Unavailable("oref0 needs node and npm: install them, as with apt install nodejs npm")
    folder = (cache or user_cache()).resolve() / f"oref0-{VERSION}"
    package = folder / "node_modules" / "oref0"
    if not package.is_dir():
        try:
            _install(folder)
        except (OSError, GlucastError) as error:
            if not package.is_dir():  # else another process was quicker
                raise Unavailable(f"cannot install oref0 {VERSION} into {folder}: {error}") from error
    return package


def user_cache() -> Path:
    """Give the folder for what glucast can fetch or make again."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "glucast"
    return Path(os.environ.get("GLUCAST_CACHE") or usual)


def _install(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        partial = Path(scratch) / "partial"
        partial.mkdir()
        flags = ("--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error")
        _output(
            ["npm", "install", "--prefix", str(partial), *flags, f"oref0@{VERSION}"], subprocess.DEVNULL, _INSTALL_S
        )
        partial.rename(folder)


def run(requests: Iterable[Mapping[str, Any]], cache: Path | None = None, zone: str = "UTC") -> list[dict[str, Any]]:
    """The replies of one warm process, whose schedules go by the time in `zone`. run.js defines both."""
    package, count = installed(cache), 0
    with tempfile.TemporaryFile("w+") as lines:
        for request in requests:
            lines.write(json.dumps(request) + "\n")
            count += 1
        lines.seek(0)
        replies = _output(["node", str(_RUNNER), str(package)], lines, _START_S + count * _REQUEST_S, TZ=zone)
    return [json.loads(line) for line in replies.splitlines()]


def _output(words: Sequence[str], stdin: Any, timeout_s: float, **settings: str) -> str:
    try:
        done = subprocess.run(
            words, stdin=stdin, capture_output=True, text=True, timeout=timeout_s, env={**os.environ, **settings}
        )
    except subprocess.TimeoutExpired:
        raise GlucastError(f"{words[0]} did not finish with oref0 in {timeout_s:g} seconds") from None
    if done.returncode:
        raise GlucastError(f"{words[0]} failed with oref0: {' '.join(done.stderr.split())[:300]}")
    return done.stdout
