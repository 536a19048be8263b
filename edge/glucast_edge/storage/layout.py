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
STORE_FILE_ENDINGS = ("-wal", "-shm", "")  # SQLite's two files beside a store, and the store itself
KEPT_REPLAYS = 24
_LOCK_NAME = "lock"
_LOCK_TRIES = 20  # `glucast status` holds the lock for an instant
_LOCK_RETRY_S = 0.025


def store_path(state: Path, replay_id: int = LIVE) -> Path:
    """Give the path of the live store in a state folder, or of a replay's."""
    return state / STORE_NAME if replay_id == LIVE else state / "replays" / f"{replay_id:08x}.db"


def lock(state: Path) -> int:
    """Make the state folder, and take it for this daemon.

    Returns:
        The descriptor that holds the lock. The kernel frees it when that closes, however the daemon ends.

    Raises:
        GlucastError: If the folder cannot be written, or another daemon has it.
    """
    try:
        state.mkdir(0o700, parents=True, exist_ok=True)
        if not os.access(state, os.W_OK):
            raise PermissionError("it cannot be written")
        descriptor = os.open(state / _LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise GlucastError(f"{state}: cannot use it as the state folder: {error.strerror or error}") from error
    for _ in range(_LOCK_TRIES):
        if _try_lock(descriptor, fcntl.LOCK_EX):
            for leftover in state.glob(f".{FORECAST_NAME}.*.partial"):  # of a daemon that was killed
                leftover.unlink()
            return descriptor
        time.sleep(_LOCK_RETRY_S)
    os.close(descriptor)
    raise GlucastError(f"{state}: another glucast daemon is using this store; stop it, or give another --state")


def is_running(state: Path) -> bool:
    """Tell whether a daemon holds the lock of a state folder."""
    try:
        with (state / _LOCK_NAME).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def delete_old_replays(state: Path, current_id: int) -> None:
    """Keep `KEPT_REPLAYS` stores of replays, counting the current one. Those that were set aside all stay."""
    current = store_path(state, current_id)
    with suppress(OSError):
        others = [path for path in current.parent.glob("????????.db") if path != current]
        others.sort(key=lambda path: path.stat().st_mtime, reverse=True)
        for path in others[KEPT_REPLAYS - 1 :]:
            for ending in STORE_FILE_ENDINGS:
                Path(f"{path}{ending}").unlink(missing_ok=True)


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
