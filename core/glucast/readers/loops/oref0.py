"""oref0's pump history and profile, from parsed JSON. Its glucose and carbs have Nightscout's form."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind
from glucast.readers.loops.nightscout import finger_stick
from glucast.readers.loops.pump_settings import ALWAYS, Settings, Therapy, percent_temp, spread_bolus
from glucast.readers.loops.unread import UNDATED, unread
from glucast.readers.parsing.documents import Row, each_row, when_of
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.times import When, time_of_day
from glucast.readers.parsing.values import keyword, number, optional_number
from glucast.therapy.reconciling.records import RIG, Channel, Record, Role, pump_clock_of

_SAME_MOMENT_S = 5
_DURATION = "duration (min)"
_BOLUSES = ("bolus", "smb", "externalinsulin", "journalentryinsulinmarker")
_STATES = {"pumpsuspend": Kind.SUSPEND, "pumpresume": Kind.RESUME}
_METERS = ("calbgforph", "bgreceived")
# Other decoders keep records of the pump's settings and alarms, some with an amount or a rate that was never given.
_NO_DELIVERY = re.compile(
    "prime|rewind|tempbasalduration|basalprofilestart|.*(alarm|reservoir|total|unabsorbed).*|(change|set).*"
)
_PEAKS_MIN = {"rapidacting": (75, 50, 120), "ultrarapid": (55, 35, 100)}  # the default, and the limits of a custom one
_BLANK = Record(Channel.PUMP_LOG, "", UNDATED.event(Kind.DOUBT), author=RIG, from_pump=True)


def pump_records(rows: Any, zone: tzinfo | None, notes: Notes) -> list[Record]:
    """Read `pumphistory-24h-zoned.json`, whose rows may be in any order."""
    seconds = rows_by_second(rows, zone, notes)
    boluses = bolus_times(seconds)
    return [
        record for when, same in seconds.items() for record in records_of(when, same, is_near(when, boluses), notes)
    ]


def rows_by_second(rows: Any, zone: tzinfo | None, notes: Notes) -> dict[When, list[Row]]:
    """Group the rows by their time, as those of one second belong together."""
    seconds: dict[When, list[Row]] = {}
    for row in each_row(rows, lambda row: [row], notes, "pump record"):
        seconds.setdefault(_when(row, zone, notes), []).append(row)
    return seconds


def bolus_times(seconds: dict[When, list[Row]]) -> list[int]:
    return sorted(when.time for when, rows in seconds.items() if any(_type(row) == "bolus" for row in rows))


def is_near(when: When, times: Sequence[int]) -> bool:
    return bisect_left(times, when.time - _SAME_MOMENT_S) < bisect_right(times, when.time + _SAME_MOMENT_S)


def records_of(when: When, rows: Sequence[Row], has_bolus: bool, notes: Notes) -> list[Record]:
    """Read the rows of one second. `has_bolus` says whether the log has a bolus within seconds of them.

    A record's identity is its place in the log: the pump's clock, its kind, and its number within that second. The
    rows' own ids would not do, as that of a square bolus changes while it grows. A row listed twice counts once.
    """
    durations = [row for row in rows if _type(row) == "tempbasalduration"]
    records = []
    for row in rows:
        try:
            if when is UNDATED:
                raise BadRow("no time" if row.get("timestamp") in (None, "") else "not a date and time")
            records += list(_claims(row, when, durations, has_bolus, notes))
        except GlucastError as error:
            if _type(row) in _METERS or _NO_DELIVERY.fullmatch(_type(row)):
                notes.skip_for(error, "a pump record")
            else:
                records.append(unread(_BLANK, when, error, "a pump record", notes))
    return with_identities(records)


def with_identities(records: Sequence[Record]) -> list[Record]:
    """Name the pump's records, and drop those that are the same."""
    named = []
    places: list[str] = []
    for record in sorted(set(records), key=lambda each: (-each.event.value, each.event.duration_min, each.role)):
        event = record.event
        is_square = event.kind is Kind.BOLUS and bool(event.duration_min)
        place = f"{pump_clock_of(event)} {'square' if is_square else event.kind}"
        named.append(record._replace(identity=f"{place} {places.count(place)}"))
        places.append(place)
    return named


def _when(row: Row, zone: tzinfo | None, notes: Notes) -> When:
    stamp = row.get("timestamp")
    with suppress(GlucastError):
        zoned = _zoned(stamp, zone) if isinstance(stamp, str) and "utcOffset" not in row else None
        when = zoned or when_of(row, ["timestamp"], zone, notes)
        return when if zoned else When(when.event(Kind.DOUBT).time, when.utc_offset_min)
    return UNDATED


@lru_cache(maxsize=1024)
def _zoned(stamp: str, zone: tzinfo | None) -> When | None:
    """The daemon reads the same day of rows at every loop. A time with no zone has a remark, and is not kept."""
    notes = Notes()
    when = when_of({"timestamp": stamp}, ["timestamp"], zone, notes)
    return None if notes.lines() else When(when.event(Kind.DOUBT).time, when.utc_offset_min)


def _type(row: Row) -> str:
    return keyword(row.get("_type"))


def _claims(row: Row, when: When, durations: list[Row], has_bolus: bool, notes: Notes) -> Iterator[Record]:
    """`amount` is insulin in a bolus, glucose in a meter's record, and in a prime never reaches the body."""
    record_type = _type(row)
    event: Event | None = None
    if record_type == "tempbasal":
        yield _temp(row, when, durations)
    elif record_type in _BOLUSES:
        programmed_u = optional_number(row.get("programmed"))
        event = spread_bolus(when, number(row.get("amount")), programmed_u, optional_number(row.get("duration")))
    elif record_type == "boluswizard" and optional_number(row.get("carb_input")) and not has_bolus:
        # As in oref0: a calculation that led to no bolus was abandoned, or is about to be made again.
        notes.skip("carbs in the bolus wizard that no bolus followed")
    elif record_type in ("boluswizard", "journalentrymealmarker"):
        event = when.event(Kind.CARBS, optional_number(row.get("carb_input")))
    elif record_type in _METERS:
        event = finger_stick(when, row.get("amount"), row.get("units"))
    elif record_type in _STATES:
        yield _BLANK._replace(event=when.event(_STATES[record_type]))
    elif not record_type:
        raise BadRow("a pump record with no _type")
    elif not _NO_DELIVERY.fullmatch(record_type) and _may_be_delivery(row):
        raise BadRow("a pump record of an unknown type", row["_type"])
    if event and event.value:
        is_injection = record_type in _BOLUSES[2:] or row.get("isExternalInsulin") is True
        yield _BLANK._replace(event=event, from_pump=not is_injection)


def _may_be_delivery(row: Row) -> bool:
    has_amount = any(row.get(field) for field in ("amount", "rate", "carb_input", "insulin", "carbs"))
    return has_amount or bool(re.search("suspend|resume", _type(row)))


def _temp(row: Row, when: When, durations: list[Row]) -> Record:
    if not durations:
        raise BadRow("a temp basal with no duration record")
    # Two temps in one second pair off in order, and a repeated row uses its own duration again.
    duration_min = number((durations.pop(0) if len(durations) > 1 else durations[0]).get(_DURATION))
    mode = keyword(row.get("temp"))
    if not duration_min:
        return _BLANK._replace(event=when.event(Kind.TEMP_BASAL))
    if mode == "percent":
        return _BLANK._replace(event=percent_temp(when, number(row.get("rate")), duration_min), role=Role.PERCENT)
    if mode not in ("absolute", ""):
        raise BadRow("a temp basal that is neither absolute nor percent", row["temp"])
    return _BLANK._replace(event=when.event(Kind.TEMP_BASAL, number(row.get("rate")), duration_min))


def pump_clock(rows: Any) -> When | None:
    """The time of the newest record."""
    return max((when for when in rows_by_second(rows, None, Notes()) if when is not UNDATED), default=None)


def pump_zone(rows: Any) -> tzinfo | None:
    return zone_of(rows_by_second(rows, None, Notes()))


def zone_of(times: Iterable[When]) -> tzinfo | None:
    """Give the offset of the newest record. The profile carries no zone: its schedule runs on the pump's clock."""
    newest = max((when for when in times if when is not UNDATED), default=None)
    return None if newest is None else timezone(timedelta(minutes=newest.utc_offset_min))


def therapy(profile: Any, zone: tzinfo | None, notes: Notes, basal_profile: Any = None) -> Therapy:
    """From `profile.json`, `basal_profile.json` or both.

    The first has autotune applied. The second is what the pump delivers between temps, so its schedule is preferred.
    """
    settings = profile if isinstance(profile, dict) else {}
    schedule = basal_profile or (profile if isinstance(profile, list) else settings.get("basalprofile")) or []

    def convert(_: Row) -> Iterator[tuple[int, Settings]]:
        if not isinstance(schedule, list) or not all(isinstance(slot, dict) for slot in schedule):
            raise BadRow("a basal schedule that is not a list of slots")
        slots = sorted((_slot_start(slot), number(slot.get("rate"))) for slot in schedule)
        yield ALWAYS, Settings(tuple(slots), zone or timezone.utc, _curve(settings))

    return Therapy(each_row([settings] if settings or schedule else [], convert, notes, "profile"))


def _slot_start(slot: Row) -> int:
    return round(number(slot["minutes"])) * MINUTE if "minutes" in slot else time_of_day(slot.get("start"))


def _curve(profile: Row) -> tuple[float, float] | None:
    if profile.get("dia") is None:
        return None
    duration_min, name = number(profile["dia"]) * 60, keyword(profile.get("curve", "bilinear"))
    if name == "bilinear":
        return 0, duration_min
    peak_min, lowest, highest = _PEAKS_MIN.get(name, _PEAKS_MIN["rapidacting"])
    if profile.get("useCustomPeakTime") is True and profile.get("insulinPeakTime") is not None:
        return min(max(number(profile["insulinPeakTime"]), lowest), highest), duration_min
    return peak_min, duration_min
