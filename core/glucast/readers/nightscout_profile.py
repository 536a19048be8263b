"""Which Nightscout profile was in force when: the profile documents, and the switches among the treatments."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timezone, tzinfo
from typing import Any, NamedTuple

from glucast.curves import InsulinCurve
from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE
from glucast.readers.documents import Row, each_row, inner_object, when_of
from glucast.readers.nightscout import TREATMENT_TIMES, duration_min, is_deleted
from glucast.readers.notes import BadRow, Notes, quoted
from glucast.readers.request import find_zone
from glucast.readers.therapy import ALWAYS, Settings, Therapy
from glucast.readers.times import time_of_day
from glucast.readers.values import keyword, number, optional_number

_FOR_EVER = -ALWAYS


class _Document(NamedTuple):
    start: int
    default: Settings
    by_name: dict[str, Settings]


class _Switch(NamedTuple):
    start: int
    end: int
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
    starts, lasting = [document.start for document in documents], [s for s in switches if s.end == _FOR_EVER]
    switch_starts, lasting_starts = [switch.start for switch in switches], [switch.start for switch in lasting]
    periods: list[tuple[int, Settings]] = []
    for time in sorted({*starts, *switch_starts, *(switch.end for switch in switches)} - {_FOR_EVER}):
        newest, newest_lasting = bisect_right(switch_starts, time) - 1, bisect_right(lasting_starts, time) - 1
        switch = lasting[newest_lasting] if newest_lasting >= 0 else None
        if newest >= 0 and time < switches[newest].end:
            switch = switches[newest]
        document = documents[max(bisect_right(starts, time) - 1, 0)] if documents else None
        settings = _in_force(document, switch)
        if settings is None and periods:  # a switch has ended, and what it interrupted is not on record
            settings = replace(periods[-1][1], slots=())
        if settings and (not periods or settings != periods[-1][1]):
            periods.append((time, settings))
    return Therapy(periods)


def _in_force(document: _Document | None, switch: _Switch | None) -> Settings | None:
    if switch is None:
        return document.default if document else None
    settings = switch.settings or (document.by_name.get(switch.name, document.default) if document else None)
    if settings is None:
        return None
    slots = sorted(((start + switch.shift_s) % DAY, rate * switch.share) for start, rate in settings.slots)
    try:
        return replace(settings, slots=tuple(slots))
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
    yield _Document(when_of(row, dated[:1], zone, notes).time if dated else ALWAYS, by_name[default], by_name)


def _switch(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[_Switch]:
    """AndroidAPS also notes the profile as it took effect, with any percentage and shift already applied."""
    copy, is_switch = inner_object(row, "profileJson"), keyword(row.get("eventType")) == "profileswitch"
    if is_deleted(row) or not (is_switch or copy):
        return
    start = when_of(row, TREATMENT_TIMES, zone, notes).time
    minutes, percent, shift = (
        (duration_min(row), optional_number(row.get("percentage")), optional_number(row.get("timeshift")))
        if is_switch
        else (0, 0, 0)
    )
    end = start + round(minutes * MINUTE) if 0 < minutes < 1e6 else _FOR_EVER
    shift_s = round(shift * HOUR if abs(shift) <= 24 else shift / 1000)  # hours, or AndroidAPS's milliseconds
    settings = _settings(copy, zone, notes) if copy else None
    yield _Switch(start, end, str(row.get("profile")), settings, percent / 100 or 1, shift_s)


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
