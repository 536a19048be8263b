"""T1D-UOM (Alsuhaymi et al., 2025): a CSV for each person and kind of data, such as `UoMGlucose2301.csv`.

The reader allows for these faults of the data:

- Dates are day first, against the data set's own description. They are read in UK time, and glucose in mmol/L.
- A basal row is a pump's rate (R) or a long-acting dose (L). Rows may share a minute, so the file's order is kept.
- Two sensors overlap, in 2301 from 24 December 2023 and in 2304. One is followed until it misses a reading, which also
  drops a few scans of other people.
- Activity is stamped at the start of its 15 minutes, and is made known at their end.
- The `UoMsleep` files hold heart rate, with 0 for none, and mixed step counters. Steps come from the activity files.
- Readings of 0.1 mmol/L, empty doses, and meals with no time or a wrong year are skipped and counted.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from glucast.events import DAY, MINUTE, Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable, RowConverter
from glucast.readers.parsing.glucose import drop_codes_and_repeats
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.request import DAY_FIRST, MMOL_L, ReadRequest, find_zone
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_MEAL_TYPES = {"breakfast": 1, "lunch": 2, "dinner": 3, "snack": 4, "snacks": 4, "correction": 5}
_BASAL_KINDS = {"r": Kind.BASAL, "l": Kind.LONG_ACTING}  # a pump's rapid insulin, or an injection
_HAND_ENTERED_KINDS = (Kind.BOLUS, Kind.CARBS, Kind.MEAL_TYPE)
_STEP_S = 5 * MINUTE  # of the sensors and of the heart rate
_WRONG_YEAR_S = 90 * DAY  # outside the span of the readings; true entries start at most a month before it


class UomReader(Reader):
    """Reads all of a person's files together. The person is the four digits in each file's name."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        if _find_layout(source) is None:
            return []
        digits = re.search(r"\d{4}", source.stem)
        return [digits[0] if digits else source.stem]

    def group_key(self, source: InputFile) -> str:
        return ""

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        events: list[Event] = []
        for source in sources:
            events += _read_file(source, request)
        events = drop_codes_and_repeats(events, request.notes)
        events = _drop_wrong_years(events, request.notes)
        events = _drop_second_sensor(events, request.notes)
        events = _sum_steps(events)
        return Trace(tuple(events), format="t1d-uom")


def _read_file(source: InputFile, request: ReadRequest) -> list[Event]:
    layout = _find_layout(source)
    assert layout is not None  # the file has been recognised
    zone = request.zone or find_zone("Europe/London")
    table = EventTable(source, (layout.time, *layout.values), request)
    times = table.cells(table.header.column(layout.time))
    value_columns = [table.header.column(pattern) for pattern in layout.values]
    converter = layout.make_converter(table, *value_columns)
    # The data set's own description says that the month comes first, and is wrong.
    return table.read_events(times, [converter], zone=zone, date_order=DAY_FIRST)


def _glucose_converter(table: EventTable, value_column: int) -> RowConverter:
    parse_mg_dl = table.glucose_parser(value_column, MMOL_L)

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        yield when.event(Kind.GLUCOSE, parse_mg_dl(cells[value_column]))

    return convert


def _basal_converter(table: EventTable, dose_column: int, insulin_column: int) -> RowConverter:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        kind = _BASAL_KINDS.get(keyword(cells[insulin_column]))
        if kind is None:
            raise BadRow("an insulin_kind that is neither R nor L", cells[insulin_column])
        yield when.event(kind, table.parse_number(cells[dose_column]))

    return convert


def _bolus_converter(table: EventTable, dose_column: int) -> RowConverter:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        dose_u = table.parse_number(cells[dose_column])
        if dose_u:
            yield when.event(Kind.BOLUS, dose_u)

    return convert


def _meal_converter(table: EventTable, carbs_column: int, type_column: int) -> RowConverter:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        carbs_g = table.parse_number(cells[carbs_column])
        if not carbs_g:
            return
        yield when.event(Kind.CARBS, carbs_g)
        meal_type = keyword(cells[type_column])
        if meal_type in _MEAL_TYPES:
            yield when.event(Kind.MEAL_TYPE, _MEAL_TYPES[meal_type])

    return convert


def _activity_converter(table: EventTable, type_column: int, steps_column: int, seconds_column: int) -> RowConverter:
    """A row is stamped at the start of its 15 minutes, and is known at their end."""
    seen = set()

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        activity = (when, cells[type_column])
        if activity in seen:
            return
        seen.add(activity)
        minutes = table.parse_number(cells[seconds_column]) / MINUTE
        yield when.event(Kind.STEPS, table.parse_number(cells[steps_column]), minutes, known_after_min=minutes)

    return convert


def _heart_rate_converter(table: EventTable, rate_column: int) -> RowConverter:
    """This file also has steps, as the running totals of several counters, mixed. Those are not read."""

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        beats_per_min = table.parse_number(cells[rate_column])
        if beats_per_min:  # 0 is missing
            yield when.event(Kind.HEART_RATE, beats_per_min, known_after_min=_STEP_S / MINUTE)

    return convert


def _sleep_converter(table: EventTable, asleep_column: int, awake_column: int) -> RowConverter:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        asleep_s = table.parse_number(cells[asleep_column])
        awake_s = table.parse_number(cells[awake_column] or "0")
        minutes = (asleep_s + awake_s) / MINUTE
        yield when.event(Kind.BAND_SLEEP, duration_min=minutes, known_after_min=minutes)

    return convert


class _FileLayout(NamedTuple):
    """One of the data set's kinds of file, which is recognised by the patterns of its columns."""

    time: str
    values: tuple[str, ...]
    make_converter: Callable[..., RowConverter]  # takes the table, and the index of each of `values`


_LAYOUTS = (
    _FileLayout("bgts", ("value",), _glucose_converter),
    _FileLayout("basalts", ("basaldose", "insulinkind"), _basal_converter),
    _FileLayout("bolusts", ("bolusdose",), _bolus_converter),
    _FileLayout("mealts", ("carbsg", "mealtype"), _meal_converter),
    _FileLayout("activityts", ("activitytype", "stepcount", "durations"), _activity_converter),
    _FileLayout("sleepts", ("heartrate",), _heart_rate_converter),
    _FileLayout("startdatets", ("durationinsec", "awakes"), _sleep_converter),
)


def _find_layout(source: InputFile) -> _FileLayout | None:
    return next((layout for layout in _LAYOUTS if find_header(source, layout.time, *layout.values)), None)


def _drop_wrong_years(events: list[Event], notes: Notes) -> list[Event]:
    reading_times = [event.time for event in events if event.kind is Kind.GLUCOSE]
    if not reading_times:
        return events
    earliest = min(reading_times) - _WRONG_YEAR_S
    latest = max(reading_times) + _WRONG_YEAR_S
    kept = []
    dropped = set()
    for event in events:
        if event.kind not in _HAND_ENTERED_KINDS or earliest <= event.time <= latest:
            kept.append(event)
        elif event.kind is not Kind.MEAL_TYPE:  # a meal's type shares the row of its carbs
            dropped.add(event)
    notes.skip("a meal or bolus months from any reading, as with a mistyped year", rows=len(dropped))
    return kept


def _drop_second_sensor(events: list[Event], notes: Notes) -> list[Event]:
    """Where two 5-minute sensors overlap, follow the one that is running until it misses a reading."""
    seen: set[int] = set()
    dropped: set[int] = set()
    last_kept = None
    is_running = False  # three readings have come exactly a step apart, and none has been missed since
    for time in sorted(event.time for event in events if event.kind is Kind.GLUCOSE):
        seen.add(time)
        if last_kept is not None:
            is_running = is_running or (last_kept - _STEP_S in seen and last_kept - 2 * _STEP_S in seen)
            # One sensor's readings can be stamped four minutes apart, as its clock drifts across a minute.
            follows_a_dropped_reading = time - _STEP_S in dropped
            shortest_step_s = _STEP_S if follows_a_dropped_reading else _STEP_S - MINUTE
            if is_running and time - last_kept < shortest_step_s:
                dropped.add(time)
                continue
            if time - last_kept > _STEP_S + MINUTE:
                is_running = False
        last_kept = time
    notes.skip("a reading between those of a running sensor, as from a second sensor", rows=len(dropped))
    return [event for event in events if event.kind is not Kind.GLUCOSE or event.time not in dropped]


def _sum_steps(events: list[Event]) -> list[Event]:
    """A quarter of an hour has a row for each activity in it, and becomes one event."""
    summed = []
    parts_by_start: defaultdict[When, list[Event]] = defaultdict(list)
    for event in events:
        if event.kind is Kind.STEPS:
            parts_by_start[When(event.time, event.utc_offset_min)].append(event)
        else:
            summed.append(event)
    for start, parts in parts_by_start.items():
        minutes = max(part.duration_min for part in parts)
        steps = sum(part.value for part in parts)
        summed.append(start.event(Kind.STEPS, steps, minutes, known_after_min=minutes))
    return summed
