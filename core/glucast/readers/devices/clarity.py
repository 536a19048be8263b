"""Dexcom Clarity's CSV export, in which each row names its type of event."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import MINUTE, Event, Kind
from glucast.readers.parsing.dates import parse_time_of_day
from glucast.readers.parsing.delimited import TableHeader, TableRow, find_header
from glucast.readers.parsing.event_table import EventTable, RowConverter
from glucast.readers.parsing.glucose import drop_codes_and_repeats
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_TIME = "timestamp.*"
_EVENT_TYPE = "eventtype"
_GLUCOSE = "glucosevalue.*"
_REQUIRED_COLUMNS = (_TIME, _EVENT_TYPE, _GLUCOSE)

_NOT_EVENTS = ("firstname", "lastname", "dateofbirth", "device", "alert")  # alerts have numbers in the glucose column
_GLUCOSE_KINDS = {"egv": Kind.GLUCOSE, "calibration": Kind.FINGER_STICK}
_INSULIN_KINDS = {"": Kind.BOLUS, "fastacting": Kind.BOLUS, "longacting": Kind.LONG_ACTING}
_HEALTH_KINDS = {"illness": Kind.ILLNESS, "stress": Kind.STRESS, "lowsymptoms": Kind.HYPO_EVENT}
_INTENSITIES = {"light": 3, "medium": 5, "heavy": 8}  # on the scale of 1 to 10
_MOST_CLOCK_DIGITS = 12


class ClarityReader(Reader):
    """Reads the readings and calibrations, and the insulin, carbs, exercise and health events that were logged."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        return [source.stem] if find_header(source, *_REQUIRED_COLUMNS) else []

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        (source,) = sources
        table = EventTable(source, _REQUIRED_COLUMNS, request)
        type_column = table.header.column(_EVENT_TYPE)
        event_rows = [row for row in table.rows if keyword(row.cells[type_column]) not in _NOT_EVENTS]
        table.rows = _sort_by_transmitter_clock(event_rows, table.header)
        times = table.cells(table.header.column(_TIME))
        events = table.read_events(times, [_row_converter(table)])
        return Trace(tuple(drop_codes_and_repeats(events, request.notes)), format="clarity")


def _row_converter(table: EventTable) -> RowConverter:
    type_column = table.header.column(_EVENT_TYPE)
    subtype_column = table.header.column("eventsubtype")
    glucose_column = table.header.column(_GLUCOSE)
    insulin_column = table.header.column("insulinvalue.*")
    carbs_column = table.header.column("carbvalue.*")
    duration_column = table.header.column("duration.*")
    parse_mg_dl = table.glucose_parser(glucose_column)

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        event_type = keyword(cells[type_column])
        subtype = keyword(cells[subtype_column])
        if event_type in _GLUCOSE_KINDS:
            written = cells[glucose_column] or cells[subtype_column]  # `Low` and `High` may stand in either
            yield when.event(_GLUCOSE_KINDS[event_type], parse_mg_dl(written))
        elif event_type == "insulin" and subtype in _INSULIN_KINDS:
            yield when.event(_INSULIN_KINDS[subtype], table.parse_number(cells[insulin_column]))
        elif event_type == "carbs":
            yield when.event(Kind.CARBS, table.parse_number(cells[carbs_column]))
        elif event_type in ("exercise", "activity"):
            duration_min = parse_time_of_day(cells[duration_column] or "0:00") / MINUTE
            yield when.event(Kind.EXERCISE, _INTENSITIES.get(subtype, 0), duration_min)
        elif event_type == "health" and subtype in _HEALTH_KINDS:
            yield when.event(_HEALTH_KINDS[subtype])
        else:
            label = f"{cells[type_column]} {cells[subtype_column]}".strip()
            raise BadRow("an event that glucast has no kind for", label)

    return convert


def _sort_by_transmitter_clock(rows: list[TableRow], header: TableHeader) -> list[TableRow]:
    """Clarity sorts by local time, which interleaves the hour that comes twice. A transmitter's own clock runs on.

    Transmitters keep the order in which they first appear, and rows that come from none go last.
    """
    id_column = header.column("transmitterid")
    clock_column = header.column("transmittertime.*")
    rows_by_transmitter: dict[str, list[TableRow]] = {}
    logged_rows = []
    for row in rows:
        if row.cells[clock_column].isdecimal():
            rows_by_transmitter.setdefault(row.cells[id_column], []).append(row)
        else:
            logged_rows.append(row)
    sensor_rows = []
    for transmitter_rows in rows_by_transmitter.values():
        sensor_rows += sorted(transmitter_rows, key=lambda row: int(row.cells[clock_column][:_MOST_CLOCK_DIGITS]))
    return sensor_rows + logged_rows
