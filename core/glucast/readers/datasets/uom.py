"""T1D-UOM (Alsuhaymi et al., 2025): a CSV for each person and kind of data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

from glucast.events import DAY, MINUTE, Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import Convert, EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.request import DAY_FIRST, MMOL_L, Request, find_zone
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword, without_faults
from glucast.trace import Trace

_MEAL_TYPES = {"breakfast": 1, "lunch": 2, "dinner": 3, "snack": 4, "snacks": 4, "correction": 5}
_BASAL_KINDS = {"r": Kind.BASAL, "l": Kind.LONG_ACTING}
_STEP_S = 5 * MINUTE
_WRONG_YEAR_S = 90 * DAY  # outside the span of the readings; true entries start at most a month before it


def people(source: InputFile, request: Request) -> Sequence[str]:
    if _columns(source) is None:
        return []
    number = re.search(r"\d{4}", source.stem)
    return [number[0] if number else source.stem]


def joined_by(source: InputFile) -> str:
    return ""


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    zone, events = request.zone or find_zone("Europe/London"), []
    for source in sources:
        columns = _columns(source)
        assert columns
        table = EventTable(source, columns, request)
        time, *others = map(table.header.column, columns)
        # The data set's own description says month first, and is wrong.
        events += table.events(table.cells(time), _FILES[columns](table, *others), zone=zone, date_order=DAY_FIRST)
    notes = request.notes
    events = _summed_steps(_one_stream(_without_wrong_years(without_faults(events, notes), notes), notes))
    return Trace(tuple(events), format="t1d-uom")


def _columns(source: InputFile) -> tuple[str, ...] | None:
    return next((columns for columns in _FILES if find_header(source, *columns)), None)


def _glucose(table: EventTable, value: int) -> Convert:
    mg_dl = table.glucose_parser(value, MMOL_L)

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        yield when.event(Kind.GLUCOSE, mg_dl(cells[value]))

    return convert


def _basal(table: EventTable, dose: int, insulin: int) -> Convert:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if keyword(cells[insulin]) not in _BASAL_KINDS:
            raise BadRow("an insulin_kind that is neither R nor L", cells[insulin])
        yield when.event(_BASAL_KINDS[keyword(cells[insulin])], table.number(cells[dose]))

    return convert


def _bolus(table: EventTable, dose: int) -> Convert:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if table.number(cells[dose]):
            yield when.event(Kind.BOLUS, table.number(cells[dose]))

    return convert


def _meal(table: EventTable, carbs: int, meal_type: int) -> Convert:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if table.number(cells[carbs]):
            yield when.event(Kind.CARBS, table.number(cells[carbs]))
            if keyword(cells[meal_type]) in _MEAL_TYPES:
                yield when.event(Kind.MEAL_TYPE, _MEAL_TYPES[keyword(cells[meal_type])])

    return convert


def _activity(table: EventTable, activity: int, steps: int, duration_s: int) -> Convert:
    """A row is stamped at the start of its 15 minutes, and is known at their end."""
    seen = set()

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if (when, cells[activity]) not in seen:
            seen.add((when, cells[activity]))
            minutes = table.number(cells[duration_s]) / MINUTE
            yield when.event(Kind.STEPS, table.number(cells[steps]), minutes, minutes)

    return convert


def _heart_rate(table: EventTable, rate: int) -> Convert:
    """The steps in this file are running totals of several counters, mixed; the activity file has them properly."""

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if table.number(cells[rate]):  # 0 is missing
            yield when.event(Kind.HEART_RATE, table.number(cells[rate]), 0, _STEP_S / MINUTE)

    return convert


def _sleep(table: EventTable, asleep_s: int, awake_s: int) -> Convert:
    def convert(cells: list[str], when: When) -> Iterator[Event]:
        minutes = (table.number(cells[asleep_s]) + table.number(cells[awake_s] or "0")) / MINUTE
        yield when.event(Kind.BAND_SLEEP, 0, minutes, minutes)

    return convert


# Each file's columns, its time first.
_FILES: dict[tuple[str, ...], Callable[..., Convert]] = {
    ("bgts", "value"): _glucose,
    ("basalts", "basaldose", "insulinkind"): _basal,
    ("bolusts", "bolusdose"): _bolus,
    ("mealts", "carbsg", "mealtype"): _meal,
    ("activityts", "activitytype", "stepcount", "durations"): _activity,
    ("sleepts", "heartrate"): _heart_rate,
    ("startdatets", "durationinsec", "awakes"): _sleep,
}


def _without_wrong_years(events: list[Event], notes: Notes) -> list[Event]:
    times = [event.time for event in events if event.kind is Kind.GLUCOSE]
    if not times:
        return events
    start, end = min(times) - _WRONG_YEAR_S, max(times) + _WRONG_YEAR_S
    typed = (Kind.BOLUS, Kind.CARBS, Kind.MEAL_TYPE)
    wrong = {event for event in events if event.kind in typed and not start <= event.time <= end}
    rows = sum(event.kind is not Kind.MEAL_TYPE for event in wrong)
    notes.skip("a meal or bolus months from any reading, as with a mistyped year", rows=rows)
    return [event for event in events if event.kind not in typed or event not in wrong]


def _one_stream(events: list[Event], notes: Notes) -> list[Event]:
    """Where two 5-minute sensors overlap, follow the one that is running until it misses a reading."""
    seen: set[int] = set()
    dropped: set[int] = set()
    last, steady = None, False
    for time in sorted(event.time for event in events if event.kind is Kind.GLUCOSE):
        seen.add(time)
        if last is not None:
            steady = steady or {last - _STEP_S, last - 2 * _STEP_S} <= seen
            # One sensor's readings can be stamped four minutes apart, as its clock drifts across a minute.
            too_soon_s = _STEP_S if time - _STEP_S in dropped else _STEP_S - MINUTE
            if steady and time - last < too_soon_s:
                dropped.add(time)
                continue
            steady = steady and time - last <= _STEP_S + MINUTE
        last = time
    notes.skip("a reading between those of a running sensor, as from a second sensor", rows=len(dropped))
    return [event for event in events if event.kind is not Kind.GLUCOSE or event.time not in dropped]


def _summed_steps(events: list[Event]) -> list[Event]:
    """A quarter of an hour has a row for each activity in it."""
    steps: dict[When, list[Event]] = {}
    for event in events:
        if event.kind is Kind.STEPS:
            steps.setdefault(When(event.time, event.utc_offset_min), []).append(event)
    summed = []
    for when, parts in steps.items():
        minutes = max(part.duration_min for part in parts)
        summed.append(when.event(Kind.STEPS, sum(part.value for part in parts), minutes, minutes))
    return [event for event in events if event.kind is not Kind.STEPS] + summed
