"""What a site's statuses, and the like files of a rig, say about the pump: when it was read, and what it was doing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from glucast.errors import GlucastError
from glucast.events import Event, Kind
from glucast.readers.loops.uploaders import UPLOADERS, PumpRead, Uploader, uploader_of
from glucast.readers.parsing.documents import Row, inner_object
from glucast.readers.parsing.times import parse_stamp, place_stamp
from glucast.readers.parsing.values import keyword, number
from glucast.therapy.reconciling.records import PUMP_KINDS, RIG, Channel, Record, Role

_SAME_CLOCK_S = 1


def instant_of(stamp: object) -> int | None:
    """Give the seconds since 1970 of a time that carries its offset, and None for anything else."""
    try:
        written = parse_stamp(stamp)
        return None if written.utc_offset_min is None else place_stamp(written, None).event(Kind.PUMP_SEEN).time
    except GlucastError:
        return None


def pump_read(statuses: Sequence[Row], records: Sequence[Record], now: int) -> int | None:
    """Give the time at which the site's uploader last read the pump, or None if nothing tells.

    The statuses are the newest few, newest first. `records` are the site's treatments.
    """
    times = [time for status in statuses for time in _read_times(status)]
    loops = [status for status in statuses if "loop" in status]
    is_failing = any("pump" in keyword(inner_object(status, "loop").get("failureReason")) for status in loops[:1])
    for record in records:
        if record.from_pump and record.event.kind in PUMP_KINDS and record.event.time <= now:
            times += [record.event.time] * (is_failing or UPLOADERS[record.author].pump_read is PumpRead.NEWEST_ROW)
    return max(filter(None, times), default=None)


def _uploader(status: Row) -> Uploader:
    """AndroidAPS names its device as oref0 does. Its `pump.clock` has a phone's milliseconds, which no pump has."""
    uploader = uploader_of(status)
    pump = inner_object(status, "pump")
    if uploader.name == RIG and ("extended" in pump or "." in str(pump.get("clock"))):
        return UPLOADERS["AndroidAPS"]
    return UPLOADERS["Loop"] if "loop" in status and "pump" in status and not uploader.reads_pump else uploader


def _read_times(status: Row) -> Iterator[int | None]:
    sign = _uploader(status).pump_read
    clock = instant_of(inner_object(status, "pump").get("clock"))
    loop = inner_object(status, "loop")
    if sign is PumpRead.PUMP_CLOCK:
        yield clock
    elif sign is PumpRead.LOOP_RAN and not loop.get("failureReason"):
        yield instant_of(loop.get("timestamp"))
    elif sign in (PumpRead.LAST_CONTACT, PumpRead.LAST_CONTACT_OR_ENACTED):
        contact = instant_of(inner_object(status, "pump", "status").get("timestamp"))
        yield contact if contact and clock and contact < clock - _SAME_CLOCK_S else None
    if sign is PumpRead.LAST_CONTACT_OR_ENACTED:
        yield instant_of(_enacted(status).get("timestamp"))


def _enacted(status: Row) -> Row:
    enacted = inner_object(status, "openaps", "enacted")
    return enacted if True in (enacted.get("received"), enacted.get("recieved")) else {}  # oref0 spells it so


def site_states(statuses: Sequence[Row]) -> list[Record]:
    """Give what the pump was doing, oldest first, from statuses that are newest first."""
    states = []
    for status in reversed(statuses):
        uploader = _uploader(status)
        pump = inner_object(status, "pump")
        detail = inner_object(pump, "status")
        time = instant_of(detail.get("timestamp") if uploader.name == RIG else None) or instant_of(pump.get("clock"))
        if uploader.shows_suspends:
            states += suspend_state({**pump, **detail}, time, Channel.SITE)
        enacted = _enacted(status)
        if uploader.name == RIG and enacted.get("duration"):
            states += temp_state(enacted, instant_of(enacted.get("timestamp")), Channel.SITE)
    return states


def suspend_state(status: Any, time: int | None, channel: Channel) -> list[Record]:
    """Read a pump's status, such as `monitor/status.json`."""
    if not isinstance(status, dict) or time is None:
        return []
    is_suspended = status.get("suspended") is True or keyword(status.get("status")) == "suspended"
    if not is_suspended and status.get("suspended") is not False and keyword(status.get("status")) != "normal":
        return []
    return [Record(channel, "status", Event(time, Kind.SUSPEND if is_suspended else Kind.RESUME), Role.STATE)]


def temp_state(temp: Any, time: int | None, channel: Channel) -> list[Record]:
    """Read a running temp, such as `monitor/temp_basal.json`, whose `duration` is the minutes that are left."""
    if isinstance(temp, dict) and time is not None and keyword(temp.get("temp")) != "percent":
        with suppress(GlucastError):
            event = Event(time, Kind.TEMP_BASAL, number(temp.get("rate")), number(temp.get("duration")))
            return [Record(channel, "temp", event, Role.STATE)]
    return []
