"""What a site's statuses, and the like files of a rig, say about the pump: when it was read, and what it was doing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from glucast.errors import GlucastError
from glucast.events import Event, Kind
from glucast.readers.loops.uploaders import UPLOADERS, PumpRead, Uploader, uploader_of
from glucast.readers.parsing.dates import parse_stamp
from glucast.readers.parsing.documents import Row, inner_object
from glucast.readers.parsing.times import place_stamp
from glucast.readers.parsing.values import keyword, parse_number
from glucast.therapy.reconciling.records import PUMP_KINDS, RIG, Channel, Record, Role

_SAME_CLOCK_S = 1  # two fields that were filled in from the phone's clock during one upload


def instant_of(stamp: object) -> int | None:
    """Give the seconds since 1970 of a time that carries its offset, and None for anything else."""
    try:
        written = parse_stamp(stamp)
        if written.utc_offset_min is None:
            return None
        return place_stamp(written, None).check_range().time
    except GlucastError:
        return None


def pump_read(statuses: Sequence[Row], records: Sequence[Record], now: int) -> int | None:
    """Find when the site's uploader last read the pump.

    Args:
        statuses: The site's newest few statuses, newest first.
        records: The site's treatments.
        now: The present, in seconds since 1970. A treatment that is dated later tells nothing.

    Returns:
        The time in seconds since 1970, or None if nothing tells it.
    """
    times: list[int | None] = []
    for status in statuses:
        times += _pump_read_times(status)
    # Where the statuses do not tell, a treatment from the pump shows that it was read at least up to then.
    is_loop_failing = _is_loop_failing_on_pump(statuses)
    for record in records:
        is_from_pump_log = record.from_pump and record.event.kind in PUMP_KINDS and record.event.time <= now
        if is_from_pump_log and (is_loop_failing or UPLOADERS[record.author].pump_read is PumpRead.NEWEST_ROW):
            times.append(record.event.time)
    return max((time for time in times if time), default=None)


def site_states(statuses: Sequence[Row]) -> list[Record]:
    """Give what the pump was seen doing, oldest first, from a site's statuses, which are newest first."""
    states = []
    for status in reversed(statuses):
        uploader = _uploader_of_status(status)
        pump = inner_object(status, "pump")
        pump_status = inner_object(pump, "status")
        time = instant_of(pump_status.get("timestamp")) if uploader.name == RIG else None
        if uploader.shows_suspends:
            states += suspend_state(pump | pump_status, time or instant_of(pump.get("clock")), Channel.SITE)
        enacted = _enacted_temp(status)
        if uploader.name == RIG and enacted.get("duration"):
            states += temp_state(enacted, instant_of(enacted.get("timestamp")), Channel.SITE)
    return states


def suspend_state(status: Any, time: int | None, channel: Channel) -> list[Record]:
    """Read whether the pump is suspended.

    Args:
        status: A pump's status as parsed JSON, such as `monitor/status.json`.
        time: When it was seen, in seconds since 1970, or None if that is unknown.
        channel: The way by which it came.

    Returns:
        A suspend or a resume whose role is `Role.STATE`, or nothing if the status or its time does not tell.
    """
    if not isinstance(status, dict) or time is None:
        return []
    mode = keyword(status.get("status"))
    if status.get("suspended") is True or mode == "suspended":
        kind = Kind.SUSPEND
    elif status.get("suspended") is False or mode == "normal":
        kind = Kind.RESUME
    else:
        return []
    return [Record(channel, identity="status", event=Event(time, kind), role=Role.STATE)]


def temp_state(temp: Any, time: int | None, channel: Channel) -> list[Record]:
    """Read the temp basal that is running.

    Args:
        temp: Parsed JSON such as `monitor/temp_basal.json`, with a `rate` in U/h and the minutes left as `duration`.
        time: When it was seen, in seconds since 1970, or None if that is unknown.
        channel: The way by which it came.

    Returns:
        A temp basal whose role is `Role.STATE`, or nothing if it is a percent or cannot be read.
    """
    if not isinstance(temp, dict) or time is None or keyword(temp.get("temp")) == "percent":
        return []
    try:
        event = Event(time, Kind.TEMP_BASAL, parse_number(temp.get("rate")), parse_number(temp.get("duration")))
    except GlucastError:
        return []
    return [Record(channel, identity="temp", event=event, role=Role.STATE)]


def _uploader_of_status(status: Row) -> Uploader:
    uploader = uploader_of(status)
    pump = inner_object(status, "pump")
    # AndroidAPS names its device as oref0 does. Its `pump.clock` has a phone's milliseconds, which no pump has.
    if uploader.name == RIG and ("extended" in pump or "." in str(pump.get("clock"))):
        return UPLOADERS["AndroidAPS"]
    if "loop" in status and "pump" in status and not uploader.reads_pump:
        return UPLOADERS["Loop"]
    return uploader


def _is_loop_failing_on_pump(statuses: Sequence[Row]) -> bool:
    """Tell whether Loop's newest status blames the pump for a failure."""
    for status in statuses:
        if "loop" in status:
            return "pump" in keyword(inner_object(status, "loop").get("failureReason"))
    return False


def _pump_read_times(status: Row) -> list[int | None]:
    evidence = _uploader_of_status(status).pump_read
    if evidence is PumpRead.PUMP_CLOCK:
        return [_pump_clock(status)]
    if evidence is PumpRead.LOOP_RAN:
        loop = inner_object(status, "loop")
        return [] if loop.get("failureReason") else [instant_of(loop.get("timestamp"))]
    if evidence is PumpRead.LAST_CONTACT:
        return [_last_contact(status)]
    if evidence is PumpRead.LAST_CONTACT_OR_ENACTED:
        return [_last_contact(status), instant_of(_enacted_temp(status).get("timestamp"))]
    return []


def _pump_clock(status: Row) -> int | None:
    return instant_of(inner_object(status, "pump").get("clock"))


def _last_contact(status: Row) -> int | None:
    contact = instant_of(inner_object(status, "pump", "status").get("timestamp"))
    upload = _pump_clock(status)
    return contact if contact and upload and contact < upload - _SAME_CLOCK_S else None


def _enacted_temp(status: Row) -> Row:
    """Give the temp that the loop last set, if the pump took it, or else an empty object."""
    enacted = inner_object(status, "openaps", "enacted")
    was_received = True in (enacted.get("received"), enacted.get("recieved"))  # oref0 spells it so
    return enacted if was_received else {}
