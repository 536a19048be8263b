"""What can happen to the daemon's computer. Each fault ends with the daemon running and audited."""

from __future__ import annotations

import time
from pathlib import Path
from random import Random
from typing import Callable

import numpy as np

from glucast.events import DAY
from glucast_hil.replay.checks import SET_ASIDE
from glucast_hil.replay.session import Session
from glucast_hil.targets.daemon_process import DaemonProcess

KILL_MOMENTS = ("answered", "working", "unread", "starting")
_FREEZE_S = 0.2
_PAGE_BYTES = 1024
_SECTOR_BYTES = 512
_SYNCED, _UNSYNCED = ("*.db", "*.db-wal"), ("*.db-shm", "*.json")


def _kill_now(session: Session, daemon: DaemonProcess) -> None:
    daemon.check_alive()  # a crash must not pass for our own kill
    daemon.kill()
    session.kills += 1
    session.device.discard_replies()


def _kill(session: Session, daemon: DaemonProcess, variant: int, dice: Random) -> None:
    """Just after an answer, in the middle of an event, with its answer unread, or mid-event and again as it starts."""
    moment = KILL_MOMENTS[variant % len(KILL_MOMENTS)]
    in_flight = moment != "answered"
    if in_flight:
        session.begin()
    if moment == "unread":
        session.device.fetch_reply()
    elif in_flight:
        session.device.deliver()
        recent_s = session.round_trips_s[max(session.position - 20, 0) : session.position]
        time.sleep(dice.random() * (float(np.median(recent_s)) if len(recent_s) else 0))
    _kill_now(session, daemon)
    daemon.start()
    if moment == "starting":
        time.sleep(dice.random() * session.startup_s)
        _kill_now(session, daemon)
        daemon.start()
    _go_on(session, in_flight=in_flight)


def _go_on(session: Session, *, in_flight: bool) -> None:
    if in_flight and session.saved == session.position:
        session.end()  # the device knows nothing of the kill, and just sends again
        session.resume()
    else:
        session.device.reboot()
        session.resume(in_flight=in_flight)


def _cut_power(session: Session, daemon: DaemonProcess, _variant: int, dice: Random) -> None:
    """Only part of an event's write reaches the card, no answer goes out, and files that need no sync are empty."""
    session.query()  # so that the daemon has finished with the event before
    before = _files(daemon.state, *_SYNCED)
    session.begin()
    session.device.fetch_reply()
    _kill_now(session, daemon)
    after = _files(daemon.state, *_SYNCED)
    written = [path for path in after if after[path] != before.get(path)]
    if len(written) == 1:  # else it was a checkpoint, and nothing says which of the two files was synced first
        (path,) = written
        path.write_bytes(torn(before.get(path, b""), after[path], dice))
    for path in _files(daemon.state, *_UNSYNCED):
        path.write_bytes(b"")
    daemon.start()
    _go_on(session, in_flight=True)


def torn(old: bytes, new: bytes, dice: Random) -> bytes:
    """One or more of the changed sectors keep their old bytes. Never the first: SQLite syncs a log's header apart."""
    content, old = bytearray(new), old.ljust(len(new), b"\0")
    sectors = (slice(at, min(at + _SECTOR_BYTES, len(new))) for at in range(_SECTOR_BYTES, len(new), _SECTOR_BYTES))
    changed = [sector for sector in sectors if old[sector] != new[sector]]
    for sector in dice.sample(changed, dice.randint(1, len(changed))) if changed else ():
        content[sector] = old[sector]
    return bytes(content)


def _freeze(session: Session, daemon: DaemonProcess, _variant: int, dice: Random) -> None:
    """The processor is busy with other work, while the device's resends pile up."""
    session.begin()
    with daemon.frozen():
        for _ in range(dice.randint(2, 10)):
            session.device.deliver()
        time.sleep(_FREEZE_S)
    session.end()


def _fill_disk(session: Session, daemon: DaemonProcess, variant: int, dice: Random) -> None:
    """Either room is made, or the power is cut first and the daemon starts again on the full disk."""
    daemon.set_disk_full(True)
    session.play(dice.randint(5, 40))
    if variant % 2:
        _kill_now(session, daemon)
        daemon.start()
        daemon.set_disk_full(True)
        session.query()
    daemon.set_disk_full(False)
    session.resume()


def _damage_store(session: Session, daemon: DaemonProcess, variant: int, dice: Random) -> None:
    """What the daemon can no longer read is sent again, so that the forecasts can still be checked."""
    session.play()  # so that there is a store
    daemon.stop()  # killed, it would leave a log from which SQLite mends some damage unseen
    scars = {}
    for path, content in _files(daemon.state, "*.db").items():
        scars[path] = scar = dice.randbytes(_PAGE_BYTES)
        pages = len(content) // _PAGE_BYTES
        header_lost, cut_short = scar + content[_PAGE_BYTES:], content[: (pages - 1) // 2 * _PAGE_BYTES] + scar
        path.write_bytes((header_lost, cut_short, content[:_PAGE_BYTES] + scar * (pages - 1))[variant % 3])
    daemon.start()
    position, session.saved = session.position, 0
    session.resume()
    files = _files(daemon.state, "*.db?*")
    for store, scar in scars.items():
        if not any(scar in content for content in files.values()):
            session.checks.fail(SET_ASIDE, position, f"no copy of the damaged {store.name} was put beside it")


def _files(folder: Path, *patterns: str) -> dict[Path, bytes]:
    return {path: path.read_bytes() for pattern in patterns for path in sorted(folder.rglob(pattern))}


def _jump_clock(session: Session, daemon: DaemonProcess, variant: int, dice: Random) -> None:
    """The board wakes in 1970 and is set right, or it leaps years ahead as it runs and restarts at the true time."""
    if variant % 2:
        _kill_now(session, daemon)
        daemon.shift_clock(60 - time.time())
        daemon.start()
        session.resume()
        session.play(dice.randint(5, 40))
        daemon.shift_clock(0)
    else:
        daemon.shift_clock(dice.uniform(1, 20) * 365 * DAY)
        session.play(dice.randint(5, 40))
        _kill_now(session, daemon)
        daemon.shift_clock(0)
        daemon.start()
        session.resume()


BOARD_FAULTS: dict[str, Callable[[Session, DaemonProcess, int, Random], None]] = {
    "kill": _kill,
    "power-cut": _cut_power,
    "freeze": _freeze,
    "full-disk": _fill_disk,
    "damaged-store": _damage_store,
    "clock-jump": _jump_clock,
}
