"""A plain table with a column of times and a column of glucose."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from weakref import WeakKeyDictionary

from glucast.errors import GlucastError
from glucast.events import DAY, Event, Kind, local_datetime
from glucast.readers.parsing.delimited import ABSENT, Header, Row, find_header, possible_headers, rows_under
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, quoted
from glucast.readers.parsing.request import Request
from glucast.readers.parsing.times import When, parse_stamp
from glucast.readers.parsing.values import keyword, number, without_faults
from glucast.trace import Trace

_DATE = "(local)?(date|day|datum|fecha)"
_TIME = f"{_DATE}|(local|display|reading)?(date(and)?time|time(stamp|ofday)?|ts|(uhr)?zeit|heure|hora)(local|utc)?"
_UNIT = "mgdl|mmoll?"
_NAME = "(blood|sensor|cgm)?(gl[uy][ck]os[ea]|sugar)|bgl?|sgv?|cgm|gl|blutzucker"
_GLUCOSE = f"({_NAME})(value|level|reading)?(in)?({_UNIT})?|{_UNIT}"
_PERSON = "id|(person|patient|subject|participant|user)(id)?"
# Only names that leave no doubt of the unit: a bare `basal` may be U/h, units in the row's minutes, or an injection.
_AMOUNTS = {
    Kind.BOLUS: "bolus(u|units)?",
    Kind.CARBS: "(carbs?|carbohydrates?)(g|grams)?",
    Kind.BASAL: "basal(rate)?(u|units)(per)?(h|hr|hour)",
}
# A table of many people is parsed once for them all.
_ROWS_BY_PERSON: WeakKeyDictionary[InputFile, dict[str, list[Row]]] = WeakKeyDictionary()


def people(source: InputFile, request: Request) -> Sequence[str]:
    header = find_header(source, *_patterns(request))
    if header is None:
        return []
    if header.has(_PERSON):
        _ROWS_BY_PERSON[source] = _rows_by_person(header, source)
    return [name for name in _ROWS_BY_PERSON.get(source, ()) if name] or [source.stem]


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    (source,) = sources
    by_person = _ROWS_BY_PERSON.get(source, {})
    table = EventTable(source, _patterns(request), request, rows=by_person.get(request.person))
    request.notes.skip("no person's name", rows=len(by_person.get("", ())))
    header = table.header
    glucose = _only(table, header.columns(_patterns(request)[1]), "--glucose-column")
    amounts = {kind: header.column(name) for kind, name in _AMOUNTS.items() if header.has(name)}
    valued = {glucose, *amounts.values()}
    used = {*valued, *header.columns(f"{_TIME}|{_PERSON}|{_patterns(request)[0]}")}
    unused = [name for column, name in enumerate(header.names) if name and column not in used]
    if unused:
        request.notes.say(f"left out the columns {_listed(unused)}")

    def count_empty(cells: list[str], when: When) -> Iterable[Event]:
        if not any(cells[column] for column in valued):
            request.notes.skip("a time with no value")
        return ()

    converts = [table.column_of(kind, column) for kind, column in amounts.items()]
    converts += [table.column_of(Kind.GLUCOSE, glucose, table.glucose_parser(glucose)), count_empty]
    return Trace(tuple(without_faults(table.events(_times(table), *converts), request.notes)), format="spreadsheet")


def what_is_missing(source: InputFile, request: Request) -> str | None:
    """Why a file that looks like a table is not one of time and glucose."""
    if source.head.lstrip().startswith(("{", "[", "<")) or not re.sub(r"\s", "", source.head[:200]).isprintable():
        return None
    time, glucose = _patterns(request)
    header = max(possible_headers(source.head), key=lambda h: (h.has(time) + h.has(glucose), len(h.keys)), default=None)
    if header is None:
        has_times = re.search(r"\d:\d\d.*[,;\t]", source.head[:200])
        return "has no header: put a line such as time,glucose above the rows" if has_times else None
    wanted = (("time", time, request.time_column), ("glucose", glucose, request.glucose_column))
    lacks = [
        f"no column {quoted(given)}" if given else f"no column of {what} (--{what}-column names one)"
        for what, pattern, given in wanted
        if not header.has(pattern)
    ]
    return f"has {' and '.join(lacks)} among {_listed(header.names)}"


def _patterns(request: Request) -> tuple[str, str]:
    time, glucose = request.time_column, request.glucose_column
    return re.escape(keyword(time)) if time else _TIME, re.escape(keyword(glucose)) if glucose else _GLUCOSE


def _rows_by_person(header: Header, source: InputFile) -> dict[str, list[Row]]:
    """Empty unless there are several people. An `id` that is new in most rows numbers the rows."""
    by_person, column = defaultdict(list), header.column(_PERSON)
    for row in rows_under(header, source):
        by_person[row.cells[column]].append(row)
    return dict(by_person) if 1 < len(by_person.keys() - {""}) <= sum(map(len, by_person.values())) / 2 else {}


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + ", ..." * (len(names) > 12)


def _only(table: EventTable, columns: Sequence[int], flag: str) -> int:
    if len(columns) > 1:
        names = " and ".join(quoted(table.header.names[column]) for column in columns)
        raise GlucastError(f"{table.source.name}: the columns {names} both fit: pick one with {flag}")
    return columns[0]


def _times(table: EventTable) -> list[str]:
    """Each row's time, from one column or from a date and a time of day."""
    header, request = table.header, table.request
    date, columns = header.column(_DATE), header.columns(_patterns(request)[0])
    time = _only(table, [column for column in columns if column != date] or columns, "--time-column")
    cells = table.cells(time)
    if date not in (ABSENT, time):
        cells = list(map(_joined, table.cells(date), cells))
    in_utc = header.keys[time].endswith("utc")
    return [
        f"{cell}Z" if in_utc and re.search(r"\d:\d\d(:\d\d)?$", cell) and not re.search(r":\d\d[+-]", cell) else cell
        for cell in cells
    ]


def _joined(date: str, time: str) -> str:
    """Either may be a spreadsheet's serial number. A time that has its own date needs no other."""
    with suppress(BadRow):
        if 0 <= number(time) < 1:
            time = local_datetime(min(round(number(time) * DAY), DAY - 1)).time().isoformat()
    if not re.match(r"\d\d?:", time):
        return time
    with suppress(BadRow):
        if 10_000 < number(date) < 100_000:
            date = local_datetime(parse_stamp(date).wall_s).date().isoformat()
    return f"{re.sub(r'[ T]0?0:00(:00)?$', '', date)} {time}"
