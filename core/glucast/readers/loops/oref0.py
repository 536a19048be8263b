"""oref0's pump history and profile, from parsed JSON. Its glucose and carbs have Nightscout's form.

The history is read second by second, since the rows of one second belong together: a temp basal is one row with its
rate and another with its duration. `pump_records` reads a whole history. The daemon reads the same history at every
loop, and so calls its steps one by one, to keep the records of the seconds that have not changed.
"""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind
from glucast.readers.loops.doses import percent_temp, square_bolus
from glucast.readers.loops.pump_settings import ALWAYS, BasalSlot, CurveSetting, PumpSettings, Therapy
from glucast.readers.loops.unread import UNDATED, report_unread
from glucast.readers.parsing.dates import parse_time_of_day
from glucast.readers.parsing.documents import Row, convert_rows, read_time
from glucast.readers.parsing.glucose import read_finger_stick
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword, number_or_zero, parse_number
from glucast.therapy.reconciling.records import RIG, Channel, Record, Role, pump_clock_of

_SAME_MOMENT_S = 5  # a bolus wizard's record and its bolus are at most this far apart

# The values of `_type`, as keywords.
_INJECTION_TYPES = ("externalinsulin", "journalentryinsulinmarker")
_BOLUS_TYPES = ("bolus", "smb", *_INJECTION_TYPES)
_CARB_TYPES = ("boluswizard", "journalentrymealmarker")
_METER_TYPES = ("calbgforph", "bgreceived")
_STATE_TYPES = {"pumpsuspend": Kind.SUSPEND, "pumpresume": Kind.RESUME}
# Other decoders keep records of the pump's settings and alarms, some with an amount or a rate that was never given.
_NO_DELIVERY_TYPES = re.compile(
    "prime|rewind|tempbasalduration|basalprofilestart|.*(alarm|reservoir|total|unabsorbed).*|(change|set).*"
)
_AMOUNT_FIELDS = ("amount", "rate", "carb_input", "insulin", "carbs")

_TEMPLATE = Record(Channel.PUMP_LOG, identity="", event=UNDATED.event(Kind.DOUBT), author=RIG, from_pump=True)


class _PeakTime(NamedTuple):
    """oref0's time of peak insulin action for a curve, and its limits on a custom one."""

    default_min: float
    lowest_min: float
    highest_min: float


_PEAK_TIMES = {
    "rapidacting": _PeakTime(default_min=75, lowest_min=50, highest_min=120),
    "ultrarapid": _PeakTime(default_min=55, lowest_min=35, highest_min=100),
}


class DatedRow(NamedTuple):
    """A row of the pump's history, with its time, which may be `UNDATED`, and its `_type` as a keyword."""

    when: When
    row_type: str
    row: Row


# The arguments of `read_second`. It is a plain tuple because the daemon makes hundreds of them at each loop.
Second = tuple[When, list[Row], bool]


def pump_records(rows: Any, zone: tzinfo | None, notes: Notes) -> list[Record]:
    """Read `pumphistory-24h-zoned.json`.

    Args:
        rows: The history, as parsed JSON. Its rows may be in any order.
        zone: The zone of times that carry none.
        notes: Counts the rows that are skipped.

    Raises:
        GlucastError: `rows` is not an array.
    """
    records = []
    for second in group_by_second(_date_rows(rows, zone, notes)):
        records += read_second(*second, notes)
    return records


def date_row(row: Row, zone: tzinfo | None, notes: Notes) -> DatedRow:
    """Read a row's time and its type. `zone` is that of a time that carries none."""
    return DatedRow(_time_of_row(row, zone, notes), _type_of(row), row)


def _date_rows(rows: Any, zone: tzinfo | None, notes: Notes) -> list[DatedRow]:
    return convert_rows(rows, lambda row: [date_row(row, zone, notes)], notes, "pump record")


def group_by_second(dated: Iterable[DatedRow]) -> list[Second]:
    """Group the rows of a pump's history by their time, in the order in which each second first comes."""
    seconds: defaultdict[When, list[Row]] = defaultdict(list)
    bolus_times = []
    wizard_seconds = []
    for when, row_type, row in dated:
        seconds[when].append(row)
        if row_type == "bolus":
            bolus_times.append(when.time)
        elif row_type == "boluswizard":
            wizard_seconds.append(when)
    bolus_times.sort()
    confirmed = {when for when in wizard_seconds if _is_near(when, bolus_times)}
    return [(when, rows, when in confirmed) for when, rows in seconds.items()]


def _is_near(when: When, times: Sequence[int]) -> bool:
    """Tell whether one of the sorted `times` lies within a few seconds of `when`."""
    return bisect_left(times, when.time - _SAME_MOMENT_S) < bisect_right(times, when.time + _SAME_MOMENT_S)


def read_second(when: When, rows: Sequence[Row], has_bolus: bool, notes: Notes) -> list[Record]:
    """Read the rows of one second.

    Args:
        when: Their time, or `UNDATED`.
        rows: The rows.
        has_bolus: Whether one of them is the bolus wizard's, and the history has a bolus within seconds of it.
        notes: Counts the rows that are skipped.

    Returns:
        The records, as `assign_identities` gives them. A row that may hold a delivery, and cannot be read, is a doubt.
    """
    duration_rows = [row for row in rows if _type_of(row) == "tempbasalduration"]
    records = []
    for row in rows:
        try:
            if when.is_undated:
                raise BadRow("no time" if row.get("timestamp") in (None, "") else "not a date and time")
            record = _read_row(row, when, duration_rows, has_bolus, notes)
        except GlucastError as error:
            if _type_of(row) in _METER_TYPES or _NO_DELIVERY_TYPES.fullmatch(_type_of(row)):
                notes.skip_for(error, "a pump record")
                continue
            record = report_unread(_TEMPLATE, when, error, "a pump record", notes)
        if record:
            records.append(record)
    return assign_identities(records)


def assign_identities(records: Sequence[Record]) -> list[Record]:
    """Give each of the pump's records its identity. A record that is listed twice counts once.

    The identity is the record's place in the log: the pump's clock, its kind, and its number within that second, with
    the largest first. The rows' own ids would not do, as that of a square bolus changes while it grows.
    """
    named = []
    places: list[str] = []
    for record in sorted(set(records), key=_order_within_second):
        event = record.event
        is_square = event.kind is Kind.BOLUS and bool(event.duration_min)
        place = f"{pump_clock_of(event)} {'square' if is_square else event.kind}"
        named.append(record._replace(identity=f"{place} {places.count(place)}"))
        places.append(place)
    return named


def _order_within_second(record: Record) -> tuple[float, float, Role, bool, str]:
    """No tie is left to the order of a set, which changes from one run to the next."""
    return -record.event.value, record.event.duration_min, record.role, record.from_pump, record.note


def newest_record_time(rows: Any) -> When | None:
    """Give the time of the newest row of a pump's history, or None if no row has a time."""
    return _newest(_date_rows(rows, None, Notes()))


def pump_zone(rows: Any) -> tzinfo | None:
    """Give `zone_of` the times of a pump's history."""
    return zone_of(_date_rows(rows, None, Notes()))


def zone_of(dated: Iterable[DatedRow]) -> tzinfo | None:
    """Give the offset of the newest time as a zone. The profile carries none: its schedule runs on the pump's clock."""
    newest = _newest(dated)
    return None if newest is None else timezone(timedelta(minutes=newest.utc_offset_min))


def _newest(dated: Iterable[DatedRow]) -> When | None:
    times = set(map(attrgetter("when"), dated))
    return max(times - {UNDATED}, default=None)


def _time_of_row(row: Row, zone: tzinfo | None, notes: Notes) -> When:
    timestamp = row.get("timestamp")
    try:
        if isinstance(timestamp, str) and "utcOffset" not in row:
            when = _parse_timestamp(timestamp, zone)
            if when:
                return when
        return read_time(row, ["timestamp"], zone, notes).check_range()
    except GlucastError:
        return UNDATED


@lru_cache(maxsize=1)  # the two rows of a temp basal have one time
def _parse_timestamp(timestamp: str, zone: tzinfo | None) -> When | None:
    """Give None for a time that calls for a remark, since a cached result would not make it again."""
    notes = Notes()
    when = read_time({"timestamp": timestamp}, ["timestamp"], zone, notes)
    return None if notes.lines() else when.check_range()


def _type_of(row: Row) -> str:
    return keyword(row.get("_type"))


def _read_row(row: Row, when: When, duration_rows: list[Row], has_bolus: bool, notes: Notes) -> Record | None:
    row_type = _type_of(row)
    if row_type == "tempbasal":
        return _read_temp_basal(row, when, duration_rows)
    if row_type in _STATE_TYPES:
        return _TEMPLATE._replace(event=when.event(_STATE_TYPES[row_type]))
    if row_type == "boluswizard" and number_or_zero(row.get("carb_input")) and not has_bolus:
        # As in oref0: a calculation that led to no bolus was abandoned, or is about to be made again.
        notes.skip("carbs in the bolus wizard that no bolus followed")
        return None
    event = _read_amount(row, row_type, when)
    if event is None or not event.value:
        return None
    is_injection = row_type in _INJECTION_TYPES or row.get("isExternalInsulin") is True
    return _TEMPLATE._replace(event=event, from_pump=not is_injection)


def _read_amount(row: Row, row_type: str, when: When) -> Event | None:
    """`amount` is insulin in a bolus and glucose in a meter's record. In a prime it never reaches the body."""
    if row_type in _BOLUS_TYPES:
        programmed_u = number_or_zero(row.get("programmed"))
        given_u = parse_number(row.get("amount"))
        return square_bolus(when, given_u, programmed_u, programmed_min=number_or_zero(row.get("duration")))
    if row_type in _CARB_TYPES:
        return when.event(Kind.CARBS, number_or_zero(row.get("carb_input")))
    if row_type in _METER_TYPES:
        return read_finger_stick(when, row.get("amount"), row.get("units"))
    if not row_type:
        raise BadRow("a pump record with no _type")
    if _NO_DELIVERY_TYPES.fullmatch(row_type):
        return None
    if any(row.get(field) for field in _AMOUNT_FIELDS) or re.search("suspend|resume", row_type):
        raise BadRow("a pump record of an unknown type", row["_type"])
    return None


def _read_temp_basal(row: Row, when: When, duration_rows: list[Row]) -> Record:
    """Two temps in one second pair off in order with `duration_rows`, whose last is kept for any repeat of its temp."""
    if not duration_rows:
        raise BadRow("a temp basal with no duration record")
    duration_row = duration_rows.pop(0) if len(duration_rows) > 1 else duration_rows[0]
    duration_min = parse_number(duration_row.get("duration (min)"))
    if not duration_min:
        return _TEMPLATE._replace(event=when.event(Kind.TEMP_BASAL))
    mode = keyword(row.get("temp"))
    if mode not in ("percent", "absolute", ""):
        raise BadRow("a temp basal that is neither absolute nor percent", row["temp"])
    rate = parse_number(row.get("rate"))
    if mode == "percent":
        return _TEMPLATE._replace(event=percent_temp(when, rate, duration_min), role=Role.PERCENT)
    return _TEMPLATE._replace(event=when.event(Kind.TEMP_BASAL, rate, duration_min))


def read_therapy(profile: Any, zone: tzinfo | None, notes: Notes, basal_profile: Any = None) -> Therapy:
    """Read the pump's settings from either or both of two files.

    Args:
        profile: `profile.json` as parsed JSON, or None. It gives the insulin curve, and a schedule with autotune
            applied. A bare schedule is accepted too.
        zone: The zone of the pump's clock, or None for UTC.
        notes: Counts a profile that cannot be read.
        basal_profile: `basal_profile.json` as parsed JSON, or None. It is what the pump delivers between temps, so its
            schedule is preferred.

    Returns:
        Settings that hold at all times, or an empty `Therapy` if there are none that can be read.
    """
    settings = profile if isinstance(profile, dict) else {}
    profile_schedule = profile if isinstance(profile, list) else settings.get("basalprofile")
    schedule = basal_profile or profile_schedule or []
    if not settings and not schedule:
        return Therapy()

    def convert(row: Row) -> Iterator[tuple[int, PumpSettings]]:
        yield ALWAYS, PumpSettings(_read_schedule(schedule), zone or timezone.utc, _read_curve(row))

    return Therapy(convert_rows([settings], convert, notes, "profile"))


def _read_schedule(schedule: Any) -> tuple[BasalSlot, ...]:
    if not isinstance(schedule, list) or not all(isinstance(slot, dict) for slot in schedule):
        raise BadRow("a basal schedule that is not a list of slots")
    return tuple(sorted(map(_read_slot, schedule)))


def _read_slot(slot: Row) -> BasalSlot:
    if "minutes" in slot:
        start_s = round(parse_number(slot["minutes"])) * MINUTE
    else:
        start_s = parse_time_of_day(slot.get("start"))
    return BasalSlot(start_s, parse_number(slot.get("rate")))


def _read_curve(profile: Row) -> CurveSetting | None:
    if profile.get("dia") is None:
        return None
    duration_min = parse_number(profile["dia"]) * 60
    curve_name = keyword(profile.get("curve", "bilinear"))
    if curve_name == "bilinear":
        return CurveSetting(peak_min=0, duration_min=duration_min)
    peak = _PEAK_TIMES.get(curve_name, _PEAK_TIMES["rapidacting"])
    if profile.get("useCustomPeakTime") is True and profile.get("insulinPeakTime") is not None:
        custom_min = parse_number(profile["insulinPeakTime"])
        return CurveSetting(min(max(custom_min, peak.lowest_min), peak.highest_min), duration_min)
    return CurveSetting(peak.default_min, duration_min)
