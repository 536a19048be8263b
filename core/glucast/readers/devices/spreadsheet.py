"""A plain table with a column of times and a column of glucose, and perhaps of doses, carbs and people's names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from glucast.errors import GlucastError
from glucast.events import DAY, Event, Kind, local_datetime
from glucast.readers.parsing.dates import is_serial_date
from glucast.readers.parsing.delimited import ABSENT, TableHeader, TableRow, find_header, possible_headers, read_rows
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.glucose import drop_codes_and_repeats
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, quoted
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword, parse_number
from glucast.readers.protocol import Reader
from glucast.trace import Trace

# The patterns of the columns' names.
_DATE = "(local)?(date|day|datum|fecha)"
_TIME = f"{_DATE}|(local|display|reading)?(date(and)?time|time(stamp|ofday)?|ts|(uhr)?zeit|heure|hora)(local|utc)?"
_GLUCOSE_UNIT = "mgdl|mmoll?"
_GLUCOSE_NAME = "(blood|sensor|cgm)?(gl[uy][ck]os[ea]|sugar)|bgl?|sgv?|cgm|gl|blutzucker"
_GLUCOSE = f"({_GLUCOSE_NAME})(value|level|reading)?(in)?({_GLUCOSE_UNIT})?|{_GLUCOSE_UNIT}"
_PERSON = "id|(person|patient|subject|participant|user)(id)?"
# Only names that leave no doubt of the unit: a bare `basal` may be U/h, units in the row's minutes, or an injection.
_AMOUNTS = {
    Kind.BOLUS: "bolus(u|units)?",
    Kind.CARBS: "(carbs?|carbohydrates?)(g|grams)?",
    Kind.BASAL: "basal(rate)?(u|units)(per)?(h|hr|hour)",
}

_MOST_COLUMNS_NAMED = 12
_SAMPLE_CHARACTERS = 200  # enough to tell text from binary data, and a row from a title


class SpreadsheetReader(Reader):
    """Reads any table whose columns of time and glucose have usual names, or the names that the user gives."""

    def __init__(self) -> None:
        # A table of many people is parsed once for them all.
        self._rows_by_person: dict[InputFile, dict[str, list[TableRow]]] = {}

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        header = find_header(source, _time_pattern(request), _glucose_pattern(request))
        if header is None:
            return []
        self._rows_by_person[source] = _split_by_person(header, source)
        names = [name for name in self._rows_by_person[source] if name]
        return names or [source.stem]

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        (source,) = sources
        rows_by_person = self._rows_by_person[source]
        patterns = (_time_pattern(request), _glucose_pattern(request))
        table = EventTable(source, patterns, request, rows=rows_by_person.get(request.person))
        request.notes.skip("no person's name", rows=len(rows_by_person.get("", ())))

        header = table.header
        glucose_column = _only_column(table, header.columns(_glucose_pattern(request)), "--glucose-column")
        amount_columns = {kind: header.column(pattern) for kind, pattern in _AMOUNTS.items() if header.has(pattern)}
        value_columns = {glucose_column, *amount_columns.values()}
        _note_unused_columns(header, value_columns, request)

        def count_empty_row(cells: list[str], when: When) -> Iterable[Event]:
            if not any(cells[column] for column in value_columns):
                request.notes.skip("a time with no value")
            return ()

        converters = [table.column_converter(kind, column) for kind, column in amount_columns.items()]
        converters.append(table.column_converter(Kind.GLUCOSE, glucose_column, table.glucose_parser(glucose_column)))
        converters.append(count_empty_row)
        events = table.read_events(_row_times(table), converters)
        return Trace(tuple(drop_codes_and_repeats(events, request.notes)), format="spreadsheet")


def explain_missing_columns(source: InputFile, request: ReadRequest) -> str | None:
    """Say why a file that no reader knows is not a table of time and glucose, or give None if it is no table at all."""
    sample = source.head[:_SAMPLE_CHARACTERS]
    is_json_or_xml = source.head.lstrip().startswith(("{", "[", "<"))
    is_binary = not re.sub(r"\s", "", sample).isprintable()
    if is_json_or_xml or is_binary:
        return None
    headers = possible_headers(source.head)
    if not headers:
        has_times = re.search(r"\d:\d\d.*[,;\t]", sample)
        return "has no header: put a line such as time,glucose above the rows" if has_times else None

    time = _time_pattern(request)
    glucose = _glucose_pattern(request)
    likeliest = max(headers, key=lambda header: (header.has(time) + header.has(glucose), len(header.keys)))
    missing = []
    if not likeliest.has(time):
        missing.append(_describe_missing("time", request.time_column))
    if not likeliest.has(glucose):
        missing.append(_describe_missing("glucose", request.glucose_column))
    return f"has {' and '.join(missing)} among {_list_columns(likeliest.names)}"


def _describe_missing(role: str, given_name: str | None) -> str:
    if given_name:
        return f"no column {quoted(given_name)}"
    return f"no column of {role} (--{role}-column names one)"


def _time_pattern(request: ReadRequest) -> str:
    return re.escape(keyword(request.time_column)) if request.time_column else _TIME


def _glucose_pattern(request: ReadRequest) -> str:
    return re.escape(keyword(request.glucose_column)) if request.glucose_column else _GLUCOSE


def _split_by_person(header: TableHeader, source: InputFile) -> dict[str, list[TableRow]]:
    """Give each person's rows, or nothing unless the table has several people."""
    person_column = header.column(_PERSON)
    if person_column == ABSENT:
        return {}
    rows_by_person = defaultdict(list)
    for row in read_rows(header, source):
        rows_by_person[row.cells[person_column]].append(row)
    name_count = len(rows_by_person.keys() - {""})
    row_count = sum(map(len, rows_by_person.values()))
    is_row_number = name_count > row_count / 2  # an `id` that is new in most rows
    return dict(rows_by_person) if name_count > 1 and not is_row_number else {}


def _note_unused_columns(header: TableHeader, value_columns: set[int], request: ReadRequest) -> None:
    used = value_columns.union(header.columns(f"{_TIME}|{_PERSON}|{_time_pattern(request)}"))
    unused = [name for column, name in enumerate(header.names) if name and column not in used]
    if unused:
        request.notes.say(f"left out the columns {_list_columns(unused)}")


def _list_columns(names: Sequence[str]) -> str:
    listed = [quoted(name) for name in names[:_MOST_COLUMNS_NAMED]]
    if len(names) > _MOST_COLUMNS_NAMED:
        listed.append("...")
    return ", ".join(listed)


def _only_column(table: EventTable, candidates: Sequence[int], flag: str) -> int:
    if len(candidates) > 1:
        names = " and ".join(quoted(table.header.names[column]) for column in candidates)
        raise GlucastError(f"{table.source.name}: the columns {names} both fit: pick one with {flag}")
    return candidates[0]


def _row_times(table: EventTable) -> list[str]:
    """Give each row's date and time as text, from one column or from a column of each."""
    header = table.header
    date_column = header.column(_DATE)
    candidates = header.columns(_time_pattern(table.request))
    candidates_besides_date = [column for column in candidates if column != date_column]
    time_column = _only_column(table, candidates_besides_date or candidates, "--time-column")

    times = table.cells(time_column)
    if date_column not in (ABSENT, time_column):
        times = [_join_date_and_time(table, date, time) for date, time in zip(table.cells(date_column), times)]
    if header.keys[time_column].endswith("utc"):
        times = [_mark_as_utc(time) for time in times]
    return times


def _join_date_and_time(table: EventTable, date: str, time: str) -> str:
    """Either may be a spreadsheet's serial number, in which a time of day is a fraction of a day."""
    with suppress(BadRow):
        day_fraction = parse_number(time)
        if 0 <= day_fraction < 1:
            second_of_day = min(round(day_fraction * DAY), DAY - 1)
            time = local_datetime(second_of_day).time().isoformat()
    if not re.match(r"\d\d?:", time):  # it has a date of its own, or is no time at all
        return time
    with suppress(BadRow):
        if is_serial_date(parse_number(date)):
            date = local_datetime(table.parse_stamp(date).wall_s).date().isoformat()
    date_without_midnight = re.sub(r"[ T]0?0:00(:00)?$", "", date)
    return f"{date_without_midnight} {time}"


def _mark_as_utc(time: str) -> str:
    ends_with_clock = re.search(r"\d:\d\d(:\d\d)?$", time)
    has_offset = re.search(r":\d\d[+-]", time)
    return f"{time}Z" if ends_with_clock and not has_offset else time
