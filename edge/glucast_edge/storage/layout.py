"""The state folder: what lies where, and the lock that gives it to one daemon."""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.formats.store_format import STORE_NAME
from glucast_bridge import LIVE
from glucast_edge import clock

FORECAST_NAME = "forecast.json"
ALERTS_NAME = "alerts"  # the folder of what has been sent and snoozed
STORE_FILE_ENDINGS = ("-wal", "-shm", "")  # SQLite's two files beside a store, and the store itself
KEPT_REPLAYS = 24
_FAILURE_NAME = "failure.txt"
_LOCK_NAME = "lock"  # it holds the uptime at which the daemon started, in seconds
_TRIES_BESIDE_DAEMON = 20  # one that was killed may still be going
_TRIES_BESIDE_READER = 1200  # `is_running` holds the lock for an instant, but the page's server runs at a low priority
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
    if not _wait_for_lock(descriptor):
        os.close(descriptor)
        raise GlucastError(f"{state}: another glucast daemon is using this store; stop it, or give another --state")
    for leftover in state.glob(f".{FORECAST_NAME}.*.partial"):  # of a daemon that was killed
        leftover.unlink()
    _note_start(state, descriptor)
    return descriptor


def is_running(state: Path) -> bool:
    """Tell whether a daemon holds the lock of a state folder."""
    try:
        with (state / _LOCK_NAME).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def started_at_uptime_s(state: Path) -> int | None:
    """Give the board's uptime when the running daemon started, or None if it could not note that."""
    try:
        return int((state / _LOCK_NAME).read_bytes())
    except (OSError, ValueError):
        return None


@contextmanager
def noting_failure(state: Path) -> Iterator[None]:
    """Leave the `GlucastError` that ends a daemon in its state folder, if it has one, until the next start."""
    try:
        yield
    except GlucastError as error:
        if os.access(state / _LOCK_NAME, os.F_OK) and not is_running(state):
            with suppress(GlucastError, UnicodeError), replacing(state / _FAILURE_NAME) as file:
                file.write(f"{error}\n")
        raise


def read_failure(state: Path) -> str | None:
    """Give the error that ended the last daemon, if one did."""
    try:
        return (state / _FAILURE_NAME).read_text(encoding="utf-8", errors="replace").strip() or None
    except OSError:
        return None


def delete_old_replays(state: Path, current_id: int) -> None:
    """Keep `KEPT_REPLAYS` stores of replays, counting the current one. Those that were set aside all stay."""
    current = store_path(state, current_id)
    with suppress(OSError):
        others = [path for path in current.parent.glob("????????.db") if path != current]
        others.sort(key=lambda path: path.stat().st_mtime, reverse=True)
        for path in others[KEPT_REPLAYS - 1 :]:
            for ending in STORE_FILE_ENDINGS:
                Path(f"{path}{ending}").unlink(missing_ok=True)


def _note_start(state: Path, lock_descriptor: int) -> None:
    with suppress(OSError):  # the daemon must also start on a full disk
        (state / _FAILURE_NAME).unlink(missing_ok=True)
        os.ftruncate(lock_descriptor, 0)
        os.write(lock_descriptor, b"%d\n" % clock.uptime().seconds)


def _wait_for_lock(descriptor: int) -> bool:
    tries = 0
    while not _try_lock(descriptor, fcntl.LOCK_EX):
        is_held_by_reader = _try_lock(descriptor, fcntl.LOCK_SH)
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        tries += 1
        if tries >= (_TRIES_BESIDE_READER if is_held_by_reader else _TRIES_BESIDE_DAEMON):
            return False
        time.sleep(_LOCK_RETRY_S)
    return True


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
