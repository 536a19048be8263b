"""Faults of the daemon's computer. Each leaves the daemon running, and the replay ready for its next event."""

from __future__ import annotations

import time
from collections.abc import Callable
from enum import Enum, auto
from pathlib import Path
from random import Random

from glucast.events import DAY, MINUTE
from glucast_hil.faults.controls import ReplayControls
from glucast_hil.targets.daemon_process import DaemonProcess

_FREEZE_S = 0.2
_RESENDS_WHILE_FROZEN = (2, 10)  # the least and the most
_EVENTS_DURING_FAULT = (5, 40)  # that are played while the disk is full or the clock is wrong
_CLOCK_LEAP_YEARS = (1, 20)
_PAGE_BYTES = 1024  # of the store
_SECTOR_BYTES = 512  # of the card
_SYNCED_FILES = ("*.db", "*.db-wal")
_UNSYNCED_FILES = ("*.db-shm", "*.json")


class KillMoment(Enum):
    """When a `kill` fault kills the daemon."""

    AFTER_ANSWER = auto()
    DURING_EVENT = auto()  # at a random instant of it
    ANSWER_UNREAD = auto()  # the daemon has answered, and the device never learns that
    DURING_EVENT_AND_RESTART = auto()  # and a second time as it starts up

    @classmethod
    def of_variant(cls, variant: int) -> KillMoment:
        """Return the moment for a fault's variant. Successive variants take the moments in turn."""
        return list(cls)[variant % len(cls)]


def _kill_now(replay: ReplayControls, daemon: DaemonProcess) -> None:
    daemon.check_alive()  # a crash must not pass for our own kill
    daemon.kill()
    replay.kills += 1
    replay.device.discard_replies()


def _kill(replay: ReplayControls, daemon: DaemonProcess, variant: int, rng: Random) -> None:
    """The daemon gets SIGKILL, and is started again."""
    moment = KillMoment.of_variant(variant)
    if moment is KillMoment.ANSWER_UNREAD:
        replay.begin_event()
        replay.device.fetch_reply()
    elif moment is not KillMoment.AFTER_ANSWER:
        replay.begin_event()
        replay.device.write_request()
        time.sleep(rng.random() * replay.recent_round_trip_s)
    _kill_now(replay, daemon)
    daemon.start()
    if moment is KillMoment.DURING_EVENT_AND_RESTART:
        time.sleep(rng.random() * replay.startup_s)
        _kill_now(replay, daemon)
        daemon.start()
    replay.resume_after_kill(in_flight=moment is not KillMoment.AFTER_ANSWER)


def _cut_power(replay: ReplayControls, daemon: DaemonProcess, _variant: int, rng: Random) -> None:
    """Only part of an event's write reaches the card, no answer goes out, and files that need no sync are empty.

    Every earlier sync is taken on trust, so this does not test whether a card honours one.
    """
    replay.query()  # so that the daemon has finished with the event before
    before = _read_files(daemon.state, *_SYNCED_FILES)
    replay.begin_event()
    replay.device.fetch_reply()
    _kill_now(replay, daemon)
    after = _read_files(daemon.state, *_SYNCED_FILES)

    written = [path for path in after if after[path] != before.get(path)]
    if len(written) == 1:  # else it was a checkpoint, and nothing says which of the two files was synced first
        (path,) = written
        path.write_bytes(tear_write(before.get(path, b""), after[path], rng))
    for path in _read_files(daemon.state, *_UNSYNCED_FILES):
        path.write_bytes(b"")
    daemon.start()
    replay.resume_after_kill(in_flight=True)


def tear_write(old: bytes, new: bytes, rng: Random) -> bytes:
    """Return a file's new content, in which one or more of the changed sectors keep their old bytes.

    The first sector is never torn, because SQLite syncs a log's header by itself.
    """
    old = old.ljust(len(new), b"\0")
    changed = []
    for start in range(_SECTOR_BYTES, len(new), _SECTOR_BYTES):
        sector = slice(start, min(start + _SECTOR_BYTES, len(new)))
        if old[sector] != new[sector]:
            changed.append(sector)
    if not changed:
        return new
    content = bytearray(new)
    for sector in rng.sample(changed, rng.randint(1, len(changed))):
        content[sector] = old[sector]
    return bytes(content)


def _freeze(replay: ReplayControls, daemon: DaemonProcess, _variant: int, rng: Random) -> None:
    """The processor is busy with other work, while the device's resends pile up."""
    replay.begin_event()
    with daemon.frozen():
        for _ in range(rng.randint(*_RESENDS_WHILE_FROZEN)):
            replay.device.write_request()
        time.sleep(_FREEZE_S)
    replay.finish_event()


def _fill_disk(replay: ReplayControls, daemon: DaemonProcess, variant: int, rng: Random) -> None:
    """Every write fails until room is made. In odd variants the daemon is first restarted on the full disk."""
    daemon.set_disk_full(True)
    replay.play(rng.randint(*_EVENTS_DURING_FAULT))
    if variant % 2:
        _kill_now(replay, daemon)
        daemon.start()
        daemon.set_disk_full(True)
        replay.query()
    daemon.set_disk_full(False)
    replay.resume()


def _damage_store(replay: ReplayControls, daemon: DaemonProcess, variant: int, rng: Random) -> None:
    """The store is damaged while the daemon is down. What it loses is sent again, so the forecasts can be checked."""
    replay.play()  # so that there is a store
    daemon.stop()  # killed, it would leave a log from which SQLite mends some damage unseen
    garbage_by_store = {}
    for store, content in _read_files(daemon.state, "*.db").items():
        garbage_by_store[store] = rng.randbytes(_PAGE_BYTES)
        store.write_bytes(_overwrite_pages(content, garbage_by_store[store], variant))
    daemon.start()
    damaged_at = replay.position
    replay.resume_after_lost_store()

    # The garbage identifies the copy, whatever the daemon has added to its name.
    possible_copies = _read_files(daemon.state, "*.db?*").values()
    for store, garbage in garbage_by_store.items():
        if not any(garbage in content for content in possible_copies):
            replay.report_store_not_set_aside(damaged_at, f"no copy of the damaged {store.name} was put beside it")


def _overwrite_pages(content: bytes, garbage_page: bytes, variant: int) -> bytes:
    """Return a store that has lost its header, its second half, or all but its header."""
    pages_after_header = len(content) // _PAGE_BYTES - 1
    header_lost = garbage_page + content[_PAGE_BYTES:]
    second_half_lost = content[: pages_after_header // 2 * _PAGE_BYTES] + garbage_page
    all_but_header_lost = content[:_PAGE_BYTES] + garbage_page * pages_after_header
    forms = (header_lost, second_half_lost, all_but_header_lost)
    return forms[variant % len(forms)]


def _read_files(folder: Path, *patterns: str) -> dict[Path, bytes]:
    return {path: path.read_bytes() for pattern in patterns for path in sorted(folder.rglob(pattern))}


def _jump_clock(replay: ReplayControls, daemon: DaemonProcess, variant: int, rng: Random) -> None:
    """The board's clock is wrong for some events, which must not change a replay's forecasts."""
    if variant % 2:
        _boot_in_1970(replay, daemon, rng)
    else:
        _leap_years_ahead(replay, daemon, rng)


def _boot_in_1970(replay: ReplayControls, daemon: DaemonProcess, rng: Random) -> None:
    """The board restarts with no idea of the time, and its clock is set right as it runs."""
    _kill_now(replay, daemon)
    daemon.shift_clock(MINUTE - time.time())
    daemon.start()
    replay.resume()
    replay.play(rng.randint(*_EVENTS_DURING_FAULT))
    daemon.shift_clock(0)


def _leap_years_ahead(replay: ReplayControls, daemon: DaemonProcess, rng: Random) -> None:
    """The board's clock leaps ahead as it runs, and the board restarts at the true time."""
    daemon.shift_clock(rng.uniform(*_CLOCK_LEAP_YEARS) * 365 * DAY)
    replay.play(rng.randint(*_EVENTS_DURING_FAULT))
    _kill_now(replay, daemon)
    daemon.shift_clock(0)
    daemon.start()
    replay.resume()


# Each is called with the replay, the daemon, the fault's variant, and the random numbers for its details.
BOARD_FAULTS: dict[str, Callable[[ReplayControls, DaemonProcess, int, Random], None]] = {
    "kill": _kill,
    "power-cut": _cut_power,
    "freeze": _freeze,
    "full-disk": _fill_disk,
    "damaged-store": _damage_store,
    "clock-jump": _jump_clock,
}
