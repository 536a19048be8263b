"""Which Nightscout profile was in force when: the profile documents, and the switches among the treatments."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timezone, tzinfo
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, Kind
from glucast.readers.loops.nightscout import TREATMENT_TIMES, duration_min, is_deleted
from glucast.readers.loops.pump_settings import ALWAYS, Settings, Therapy
from glucast.readers.loops.uploaders import uploader_of
from glucast.readers.parsing.documents import Row, each_row, inner_object, when_of
from glucast.readers.parsing.notes import BadRow, Notes, quoted
from glucast.readers.parsing.request import find_zone
from glucast.readers.parsing.times import offset_at, time_of_day
from glucast.readers.parsing.values import keyword, number, optional_number
from glucast.therapy.curves import InsulinCurve

_HONOURED_S = 372 * DAY  # Nightscout itself ignores a switch that is older


class _Document(NamedTuple):
    start: int
    default: Settings
    by_name: dict[str, Settings]
    ends_switches: bool  # its uploader never switches, so the person has moved on from the one that did


class _Switch(NamedTuple):
    start: int
    end: int
    is_lasting: bool
    name: str
    settings: Settings | None  # where the switch carries a copy
    share: float
    shift_s: int


def therapy(profiles: Any, treatments: Any, zone: tzinfo | None, notes: Notes) -> Therapy:
    """`zone` outranks the profiles' own."""
    documents = each_row(profiles, lambda row: _document(row, zone, notes), notes, "profile")
    switches = each_row(treatments, lambda row: _switch(row, zone, notes), notes, "treatment")
    documents.sort(key=lambda document: document.start)
    switches.sort(key=lambda switch: switch.start)
    starts = [document.start for document in documents]
    takeovers = [document.start for document in documents if document.ends_switches]
    # The daemon reads only the newest documents, so the first of these is not the one that ended a switch.
    first_takeover = starts[0] if takeovers and takeovers[0] == starts[0] else ALWAYS
    switches = [_until_takeover(switch, takeovers) for switch in switches if switch.start >= first_takeover]
    lasting = [switch for switch in switches if switch.is_lasting]
    switch_starts = [switch.start for switch in switches]
    lasting_starts = [switch.start for switch in lasting]
    unknown = set()
    periods: list[tuple[int, Settings]] = []
    for time in sorted({*starts, *switch_starts, *(switch.end for switch in switches)}):
        switch = _running(switches, switch_starts, time) or _running(lasting, lasting_starts, time)
        document = documents[max(bisect_right(starts, time) - 1, 0)] if documents else None
        if switch and document and not switch.settings and switch.name not in document.by_name:
            unknown.add(switch)
        settings = _in_force(document, switch)
        if settings is None and periods:  # a switch has ended, and what it interrupted is not on record
            settings = replace(periods[-1][1], slots=())
        if settings and (not periods or settings != periods[-1][1]):
            periods.append((time, settings))
    notes.skip("the name in a profile switch is no profile's, so the default one is used", rows=len(unknown))
    return Therapy(periods)


def _until_takeover(switch: _Switch, takeovers: list[int]) -> _Switch:
    following = bisect_right(takeovers, switch.start)
    return switch._replace(end=min([switch.end, *takeovers[following : following + 1]]))


def _running(switches: list[_Switch], starts: list[int], time: int) -> _Switch | None:
    newest = bisect_right(starts, time) - 1
    return switches[newest] if newest >= 0 and time < switches[newest].end else None


def _zone_of(switch: _Switch, settings: Settings, document: _Document | None) -> tzinfo:
    """AndroidAPS names any zone that had the phone's offset that day, in whole hours. The document has the real one."""
    if document is None:
        return settings.zone
    real = document.default.zone
    is_same = abs(offset_at(switch.start, real) - offset_at(switch.start, settings.zone)) < 60
    return real if is_same else settings.zone


def _in_force(document: _Document | None, switch: _Switch | None) -> Settings | None:
    if switch is None:
        return document.default if document else None
    settings = switch.settings or (document.by_name.get(switch.name, document.default) if document else None)
    if settings is None:
        return None
    slots = sorted(((start + switch.shift_s) % DAY, rate * switch.share) for start, rate in settings.slots)
    try:
        return replace(settings, slots=tuple(slots), zone=_zone_of(switch, settings, document))
    except BadRow:
        return None


def _document(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[_Document]:
    if is_deleted(row):
        return
    store, default = inner_object(row, "store") or {"": row}, str(row.get("defaultProfile"))
    default = default if default in store else next(iter(store))
    by_name = {default: _settings(inner_object(store, default), zone, notes)}
    for name in store:
        with suppress(BadRow):  # a draft that was never used
            by_name[name] = _settings(inner_object(store, name), zone, Notes())
    dated = [field for field in ("startDate", "mills", "created_at") if row.get(field)]
    start = when_of(row, dated[:1], zone, notes).time if dated else ALWAYS
    yield _Document(start, by_name[default], by_name, not uploader_of(row).switches_profiles)


def _switch(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[_Switch]:
    """AndroidAPS also notes the profile as it took effect, with any percentage and shift already applied."""
    copy = inner_object(row, "profileJson")
    is_note = keyword(row.get("eventType")) != "profileswitch"
    if is_deleted(row) or (is_note and not copy):
        return
    start = when_of(row, TREATMENT_TIMES, zone, notes).event(Kind.BASAL).time
    percent = 0 if is_note else optional_number(row.get("percentage"))
    shift = 0 if is_note else optional_number(row.get("timeshift"))
    minutes = 0 if is_note else duration_min(row)
    if is_note or minutes >= 1e6:  # one of AndroidAPS's clients wrote a `duration` that makes no sense
        minutes = optional_number(row.get("originalDuration")) / 1000 / MINUTE
    is_lasting = not 0 < minutes < 1e6
    end = start + (_HONOURED_S if is_lasting else round(minutes * MINUTE))
    shift_s = round(shift * HOUR if abs(shift) <= 24 else shift / 1000)  # hours, or AndroidAPS's milliseconds
    settings = _settings(copy, zone, notes) if copy else None
    name = str(row.get("originalProfileName") or row.get("profile"))
    yield _Switch(start, end, is_lasting, name, settings, percent / 100 or 1, shift_s)


def _settings(profile: Row, zone: tzinfo | None, notes: Notes) -> Settings:
    basal = profile.get("basal")
    slots = basal if isinstance(basal, list) else [{"time": "00:00", "value": basal}]
    if not slots or not all(isinstance(slot, dict) for slot in slots):
        raise BadRow("a profile with no basal schedule")
    # A profile gives the duration of insulin action, but no peak.
    curve = (InsulinCurve.peak_min, number(profile["dia"]) * 60) if optional_number(profile.get("dia")) else None
    schedule = sorted((_slot_start(slot), number(slot.get("value"))) for slot in slots)
    return Settings(tuple(schedule), zone or _zone(profile.get("timezone"), notes), curve)


def _slot_start(slot: Row) -> int:
    return time_of_day(slot["time"]) if slot.get("time") else round(number(slot.get("timeAsSeconds")))


def _zone(name: Any, notes: Notes) -> tzinfo:
    try:
        return find_zone(str(name))
    except GlucastError:
        notes.say(f"a profile's time zone is {quoted(name) if name else 'missing'}, so it runs on UTC; --tz places it")
        return timezone.utc
