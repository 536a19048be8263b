"""glucast's own events CSV. It is an exact record, so nothing in it is skipped: a bad row is an error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import Event, Kind
from glucast.formats.trace_writers import VALUELESS_KINDS
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, quoted
from glucast.readers.parsing.request import MG_DL, ReadRequest
from glucast.readers.parsing.times import When, place_stamp
from glucast.readers.parsing.values import keyword
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_REQUIRED_COLUMNS = ("time", "kind", "value")
_KINDS = {keyword(kind.value): kind for kind in Kind}
_FLAGS = {"": False, "0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


class EventsCsvReader(Reader):
    """Reads what `write_events` writes, also after a spreadsheet has saved it again or a person has typed it."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        return [source.stem] if find_header(source, *_REQUIRED_COLUMNS) else []

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        (source,) = sources
        table = EventTable(source, _REQUIRED_COLUMNS, request, strict=True)
        times = table.cells(table.header.column("time"))
        events = table.read_events(times, [_EventsCsvConverter(table).convert])
        # A label that cannot be read counts too, so that simulated data never passes for a real person's.
        labels = set(table.cells(table.header.column("simulated")))
        simulated = any(_parse_flag(label) is not False for label in labels)
        return Trace(tuple(events), simulated=simulated)


class _EventsCsvConverter:
    def __init__(self, table: EventTable) -> None:
        self._table = table
        self._kind_column = table.header.column("kind")
        self._value_column = table.header.column("value")
        self._duration_column = table.header.column("duration(min|minutes)?")
        self._known_at_column = table.header.column("knownat")
        self._withdrawn_column = table.header.column("withdrawn")
        glucose_rows = (row for row in table.rows if keyword(row.cells[self._kind_column]) == "glucose")
        readings = (row.cells[self._value_column] for row in glucose_rows)
        self._parse_mg_dl = table.glucose_parser(self._value_column, MG_DL, readings)

    def convert(self, cells: list[str], when: When) -> Iterator[Event]:
        kind = _KINDS.get(keyword(cells[self._kind_column]))
        if kind is None:
            raise BadRow(f"unknown kind {quoted(cells[self._kind_column])}; the kinds are {', '.join(Kind)}")
        if kind is Kind.TEMP_BASAL and not cells[self._duration_column]:
            raise BadRow("a temp_basal needs a duration_min; 0 cancels")
        duration_min = self._table.parse_number(cells[self._duration_column] or "0")
        value = self._parse_value(cells[self._value_column], kind, duration_min)

        known_at = None
        if cells[self._known_at_column]:
            stamp = self._table.parse_stamp(cells[self._known_at_column])
            known_at = place_stamp(stamp, self._table.request.zone).time
        withdrawn = _parse_flag(cells[self._withdrawn_column])
        if withdrawn is None:
            raise BadRow("withdrawn is neither 1 nor empty", cells[self._withdrawn_column])
        yield Event(when.time, kind, value, duration_min, when.utc_offset_min, known_at=known_at, withdrawn=withdrawn)

    def _parse_value(self, cell: str, kind: Kind, duration_min: float) -> float:
        if kind in (Kind.GLUCOSE, Kind.FINGER_STICK):
            return self._parse_mg_dl(cell)
        cancels_temp = kind is Kind.TEMP_BASAL and not duration_min
        if not cell and (kind in VALUELESS_KINDS or cancels_temp):
            return 0.0
        return self._table.parse_number(cell)


def _parse_flag(cell: str) -> bool | None:
    return _FLAGS.get(cell.lower().removesuffix(".0"))
