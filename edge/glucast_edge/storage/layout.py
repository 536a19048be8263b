"""The state folder: what lies where, and the lock that gives it to one daemon."""

from __future__ import annotations

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from glucast.errors import GlucastError
from glucast.formats.store_format import STORE_NAME
from glucast_bridge import LIVE

FORECAST_NAME = "forecast.json"
SIDE_FILES = ("-wal", "-shm")  # SQLite's, beside a store
KEPT_REPLAYS = 24
_LOCK_TRIES = 20  # `glucast status` holds the lock for an instant


def store_path(state: Path, replay_id: int = LIVE) -> Path:
    return state / STORE_NAME if replay_id == LIVE else state / "replays" / f"{replay_id:08x}.db"


def lock(state: Path) -> int:
    """Make the folder and take it. The kernel gives it back when the descriptor closes, however the daemon ends."""
    try:
        state.mkdir(0o700, parents=True, exist_ok=True)
        if not os.access(state, os.W_OK):
            raise PermissionError("it cannot be written")
        descriptor = os.open(state / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise GlucastError(f"{state}: cannot use it as the state folder: {error.strerror or error}") from error
    for _ in range(_LOCK_TRIES):
        if _try_lock(descriptor, fcntl.LOCK_EX):
            for leftover in state.glob(f".{FORECAST_NAME}.*.partial"):
                leftover.unlink()
            return descriptor
        time.sleep(0.025)
    os.close(descriptor)
    raise GlucastError(f"{state}: another glucast daemon is using this store; stop it, or give another --state")


def is_running(state: Path) -> bool:
    try:
        with (state / "lock").open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def _try_lock(descriptor: int, how: int) -> bool:
    try:
        fcntl.flock(descriptor, how | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def forget_old_replays(state: Path, current_id: int) -> None:
    """Stores that were set aside have other names, and stay."""
    current = store_path(state, current_id)
    with suppress(OSError):
        others = sorted(set(current.parent.glob("????????.db")) - {current}, key=lambda path: -path.stat().st_mtime)
        for path in others[KEPT_REPLAYS - 1 :]:
            for ending in (*SIDE_FILES, ""):
                Path(f"{path}{ending}").unlink(missing_ok=True)
