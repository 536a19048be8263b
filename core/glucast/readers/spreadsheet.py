"""A plain table with a column of times and a column of glucose."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from glucast.errors import GlucastError
from glucast.events import DAY, Event, Kind, local_datetime
from glucast.readers.notes import BadRow, Notes, quoted
from glucast.readers.request import Request
from glucast.readers.sources import Source
from glucast.readers.table import ABSENT, Table, find_header
from glucast.readers.times import When, parse_stamp
from glucast.readers.values import keyword, number, without_faults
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


def people(source: Source, request: Request) -> Sequence[str]:
    header = find_header(source, *_patterns(request))
    if header is None:
        return []
    if header.has(_PERSON):
        return _people(Table(source, _patterns(request), replace(request, notes=Notes()))) or [source.stem]
    return [source.stem]


def read(sources: Sequence[Source], request: Request) -> Trace:
    table = Table(sources[0], _patterns(request), request)
    header = table.header
    if _people(table):
        table.rows = [row for row in table.rows if row.cells[header.column(_PERSON)] == request.person]
    glucose = _only(table, header.columns(_patterns(request)[1]), "--glucose-column")
    columns: list[tuple[Kind, int, Callable[[str], float]]] = [(Kind.GLUCOSE, glucose, table.glucose_parser(glucose))]
    columns += [(kind, header.column(name), table.number) for kind, name in _AMOUNTS.items() if header.has(name)]
    used = {*(column for _, column, _ in columns), *header.columns(f"{_TIME}|{_PERSON}|{_patterns(request)[0]}")}
    unused = [quoted(name) for column, name in enumerate(header.names) if name and column not in used]
    if unused:
        request.notes.say(f"left out the columns {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}")

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if not any(cells[column] for _, column, _ in columns):
            request.notes.skip("a time with no value")
        # Glucose comes last, so that a bad reading does not take its row's doses with it.
        for kind, column, parse in reversed(columns):
            if cells[column] and (parse(cells[column]) or kind in (Kind.GLUCOSE, Kind.BASAL)):
                yield when.event(kind, parse(cells[column]))

    return Trace(tuple(without_faults(table.events(_times(table), convert), request.notes)), format="spreadsheet")


def _patterns(request: Request) -> tuple[str, str]:
    time, glucose = request.time_column, request.glucose_column
    return re.escape(keyword(time)) if time else _TIME, re.escape(keyword(glucose)) if glucose else _GLUCOSE


def _people(table: Table) -> list[str]:
    """The names in a column of people, if there are several. An `id` that is new in most rows numbers the rows."""
    names = set(table.cells(table.header.column(_PERSON))) - {""}
    return sorted(names) if 1 < len(names) <= len(table.rows) / 2 else []


def _only(table: Table, columns: Sequence[int], flag: str) -> int:
    if len(columns) > 1:
        names = " and ".join(quoted(table.header.names[column]) for column in columns)
        raise GlucastError(f"{table.source.name}: the columns {names} both fit: pick one with {flag}")
    return columns[0]


def _times(table: Table) -> list[str]:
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
