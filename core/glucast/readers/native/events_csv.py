"""glucast's own events CSV. It is an exact record, so nothing in it is skipped: a bad row is an error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import Event, Kind
from glucast.formats.trace_writers import VALUELESS
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, quoted
from glucast.readers.parsing.request import MG_DL, Request
from glucast.readers.parsing.times import When, parse_stamp, place_stamp
from glucast.readers.parsing.values import keyword
from glucast.trace import Trace

_NEEDED = ("time", "kind", "value")
_KINDS = {keyword(kind.value): kind for kind in Kind}
_FLAGS = {"": False, "0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


def people(source: InputFile, request: Request) -> Sequence[str]:
    return [source.stem] if find_header(source, *_NEEDED) else []


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    (source,) = sources
    table = EventTable(source, _NEEDED, request, strict=True)
    time, kind, value, duration, known_at, withdrawn, simulated = map(
        table.header.column, (*_NEEDED, "duration(min|minutes)?", "knownat", "withdrawn", "simulated")
    )
    readings = (row.cells[value] for row in table.rows if keyword(row.cells[kind]) == "glucose")
    mg_dl = table.glucose_parser(value, MG_DL, readings)

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        what = _KINDS.get(keyword(cells[kind]))
        if what is None:
            raise BadRow(f"unknown kind {quoted(cells[kind])}; the kinds are {', '.join(Kind)}")
        if what is Kind.TEMP_BASAL and not cells[duration]:
            raise BadRow("a temp_basal needs a duration_min; 0 cancels")
        duration_min = table.number(cells[duration] or "0")
        if what in (Kind.GLUCOSE, Kind.FINGER_STICK):
            amount = mg_dl(cells[value])
        else:
            may_be_empty = what in VALUELESS or (what is Kind.TEMP_BASAL and not duration_min)
            amount = table.number(cells[value] or "0" * may_be_empty)
        learned = None
        if cells[known_at]:
            stamp = parse_stamp(cells[known_at], table.date_order)
            learned = place_stamp(stamp, request.zone).time
        yield Event(when.time, what, amount, duration_min, when.utc_offset_min, learned, _flag(cells[withdrawn]))

    events = table.events(table.cells(time), convert)
    return Trace(
        tuple(events), simulated=any(_FLAGS.get(_flag_word(cell), True) for cell in set(table.cells(simulated)))
    )


def _flag_word(cell: str) -> str:
    return cell.lower().removesuffix(".0")


def _flag(cell: str) -> bool:
    try:
        return _FLAGS[_flag_word(cell)]
    except KeyError:
        raise BadRow("withdrawn is neither 1 nor empty", cell) from None
