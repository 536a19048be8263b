"""Which Nightscout profile was in force when.

A profile document holds named profiles, and its default is in force from its date. A profile switch, which is a
treatment, overrides that: it names or carries a profile, and may scale its rates or shift its times. A temporary switch
gives way to the permanent one before it. A document from an uploader that never switches ends every earlier switch.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timezone, tzinfo
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE
from glucast.readers.loops.nightscout import TREATMENT_TIME_FIELDS, duration_min, is_deleted, ms_to_min
from glucast.readers.loops.pump_settings import ALWAYS, BasalSlot, CurveSetting, PumpSettings, Therapy
from glucast.readers.loops.uploaders import uploader_of
from glucast.readers.parsing.dates import parse_time_of_day
from glucast.readers.parsing.documents import Row, convert_rows, inner_object, read_time
from glucast.readers.parsing.notes import BadRow, Notes, quoted
from glucast.readers.parsing.request import find_zone
from glucast.readers.parsing.times import offset_at
from glucast.readers.parsing.values import keyword, number_or_zero, parse_number
from glucast.therapy.curves import InsulinCurve

_DOCUMENT_TIME_FIELDS = ("startDate", "mills", "created_at")
_PERMANENT_SWITCH_S = 372 * DAY  # Nightscout itself ignores a switch that is older
_ABSURD_DURATION_MIN = 1e6
_LARGEST_SHIFT_HOURS = 24  # a larger shift is in AndroidAPS's milliseconds


class _ProfileDocument(NamedTuple):
    start: int
    default: PumpSettings
    by_name: dict[str, PumpSettings]
    ends_switches: bool  # its uploader never switches, so the person has moved on from the one that did


class _ProfileSwitch(NamedTuple):
    start: int
    end: int
    is_permanent: bool
    name: str
    settings: PumpSettings | None  # where the switch carries a copy of its profile
    rate_factor: float
    shift_s: int


class _SwitchTimeline:
    """Switches in order of their starts. Each one cancels the one before it."""

    def __init__(self, switches: list[_ProfileSwitch]) -> None:
        self._switches = switches
        self._starts = [switch.start for switch in switches]

    def running_at(self, time: int) -> _ProfileSwitch | None:
        newest = bisect_right(self._starts, time) - 1
        if newest >= 0 and time < self._switches[newest].end:
            return self._switches[newest]
        return None


def read_therapy(profiles: Any, treatments: Any, zone: tzinfo | None, notes: Notes) -> Therapy:
    """Work out the pump's settings over time.

    Args:
        profiles: The site's profile documents, as parsed JSON.
        treatments: The site's treatments, of which only the profile switches are read.
        zone: The zone on which the schedules run, or None for the one that each profile names.
        notes: Counts the rows that cannot be read, and takes a remark on an unknown zone.

    Raises:
        GlucastError: `profiles` or `treatments` is not an array.
    """
    documents = convert_rows(profiles, lambda row: _read_document(row, zone, notes), notes, "profile")
    switches = convert_rows(treatments, lambda row: _read_switch(row, zone, notes), notes, "treatment")
    documents.sort(key=lambda document: document.start)
    switches.sort(key=lambda switch: switch.start)
    return Therapy(_list_periods(documents, _end_at_takeovers(switches, documents), notes))


def _end_at_takeovers(switches: list[_ProfileSwitch], documents: list[_ProfileDocument]) -> list[_ProfileSwitch]:
    """End each switch at the next document whose uploader never switches."""
    takeovers = [document.start for document in documents if document.ends_switches]
    if takeovers and takeovers[0] == documents[0].start:
        # The daemon reads only the newest documents, so an earlier switch may have been ended by one that is unseen.
        switches = [switch for switch in switches if switch.start >= takeovers[0]]
    ended = []
    for switch in switches:
        following = bisect_right(takeovers, switch.start)
        end = min(switch.end, takeovers[following]) if following < len(takeovers) else switch.end
        ended.append(switch._replace(end=end))
    return ended


def _list_periods(
    documents: list[_ProfileDocument], switches: list[_ProfileSwitch], notes: Notes
) -> list[tuple[int, PumpSettings]]:
    """Give each time at which the settings changed, with the new settings."""
    document_starts = [document.start for document in documents]
    all_switches = _SwitchTimeline(switches)
    permanent_switches = _SwitchTimeline([switch for switch in switches if switch.is_permanent])
    change_times = set(document_starts)
    for switch in switches:
        change_times.update((switch.start, switch.end))

    periods: list[tuple[int, PumpSettings]] = []
    previous = None
    unknown_switches = set()
    for time in sorted(change_times):
        running = all_switches.running_at(time) or permanent_switches.running_at(time)
        newest_document = max(bisect_right(document_starts, time) - 1, 0)  # the oldest also serves before its date
        document = documents[newest_document] if documents else None
        if running and document and not running.settings and running.name not in document.by_name:
            unknown_switches.add(running)
        settings = _settings_in_force(document, running)
        if settings is None and previous:  # a switch has ended, and what it interrupted is not on record
            settings = replace(previous, slots=())
        if settings and settings != previous:
            periods.append((time, settings))
            previous = settings
    notes.skip("the name in a profile switch is no profile's, so the default one is used", rows=len(unknown_switches))
    return periods


def _settings_in_force(document: _ProfileDocument | None, switch: _ProfileSwitch | None) -> PumpSettings | None:
    if switch is None:
        return document.default if document else None
    if switch.settings:
        settings = switch.settings
    elif document:
        settings = document.by_name.get(switch.name, document.default)
    else:
        return None
    slots = sorted(
        BasalSlot((slot.start_s + switch.shift_s) % DAY, slot.rate_u_per_h * switch.rate_factor)
        for slot in settings.slots
    )
    try:
        return replace(settings, slots=tuple(slots), zone=_true_zone(settings.zone, document, switch.start))
    except BadRow:
        return None


def _true_zone(switch_zone: tzinfo, document: _ProfileDocument | None, time: int) -> tzinfo:
    """AndroidAPS names any zone that had the phone's offset that day, in whole hours. The document has the real one."""
    if document is None:
        return switch_zone
    document_zone = document.default.zone
    is_within_an_hour = abs(offset_at(time, document_zone) - offset_at(time, switch_zone)) < 60
    return document_zone if is_within_an_hour else switch_zone


def _read_document(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[_ProfileDocument]:
    if is_deleted(row):
        return
    store = inner_object(row, "store") or {"": row}  # the oldest documents are a single profile
    default_name = str(row.get("defaultProfile"))
    if default_name not in store:
        default_name = next(iter(store))
    by_name = {default_name: _read_profile(inner_object(store, default_name), zone, notes)}
    for name in store:
        with suppress(BadRow):  # a draft that was never used
            by_name[name] = _read_profile(inner_object(store, name), zone, Notes())
    time_fields = [field for field in _DOCUMENT_TIME_FIELDS if row.get(field)]
    start = read_time(row, time_fields[:1], zone, notes).time if time_fields else ALWAYS
    ends_switches = not uploader_of(row).switches_profiles
    yield _ProfileDocument(start, default=by_name[default_name], by_name=by_name, ends_switches=ends_switches)


def _read_switch(row: Row, zone: tzinfo | None, notes: Notes) -> Iterator[_ProfileSwitch]:
    """Read a switch, or AndroidAPS's note of a profile as it took effect, with any percentage and shift applied."""
    profile_copy = inner_object(row, "profileJson")
    is_switch = keyword(row.get("eventType")) == "profileswitch"
    if is_deleted(row) or not (is_switch or profile_copy):
        return
    start = read_time(row, TREATMENT_TIME_FIELDS, zone, notes).check_range().time
    percent = number_or_zero(row.get("percentage")) if is_switch else 0
    shift = number_or_zero(row.get("timeshift")) if is_switch else 0
    minutes = duration_min(row) if is_switch else 0
    if not is_switch or minutes >= _ABSURD_DURATION_MIN:  # one of AndroidAPS's clients wrote such a `duration`
        minutes = ms_to_min(number_or_zero(row.get("originalDuration")))
    is_permanent = not 0 < minutes < _ABSURD_DURATION_MIN
    yield _ProfileSwitch(
        start=start,
        end=start + (_PERMANENT_SWITCH_S if is_permanent else round(minutes * MINUTE)),
        is_permanent=is_permanent,
        name=str(row.get("originalProfileName") or row.get("profile")),
        settings=_read_profile(profile_copy, zone, notes) if profile_copy else None,
        rate_factor=percent / 100 or 1,
        shift_s=round(shift * HOUR if abs(shift) <= _LARGEST_SHIFT_HOURS else shift / 1000),
    )


def _read_profile(profile: Row, zone: tzinfo | None, notes: Notes) -> PumpSettings:
    basal = profile.get("basal")
    slot_rows = basal if isinstance(basal, list) else [{"time": "00:00", "value": basal}]
    if not slot_rows or not all(isinstance(slot, dict) for slot in slot_rows):
        raise BadRow("a profile with no basal schedule")
    # A profile gives the duration of insulin action in hours, but no peak.
    action_hours = number_or_zero(profile.get("dia"))
    curve = CurveSetting(InsulinCurve.peak_min, action_hours * 60) if action_hours else None
    slots = sorted(map(_read_slot, slot_rows))
    return PumpSettings(tuple(slots), zone or _read_zone(profile.get("timezone"), notes), curve)


def _read_slot(slot: Row) -> BasalSlot:
    start_s = parse_time_of_day(slot["time"]) if slot.get("time") else round(parse_number(slot.get("timeAsSeconds")))
    return BasalSlot(start_s, parse_number(slot.get("value")))


def _read_zone(name: object, notes: Notes) -> tzinfo:
    try:
        return find_zone(str(name))
    except GlucastError:
        notes.say(f"a profile's time zone is {quoted(name) if name else 'missing'}, so it runs on UTC; --tz places it")
        return timezone.utc
