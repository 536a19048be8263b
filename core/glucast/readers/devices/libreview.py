"""LibreView's CSV export, in English or German."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.request import Request
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import without_faults
from glucast.trace import Trace

_NEEDED = ("(device|meter)timestamp|ger.?tezeitstempel", "historicglucose.*|glukosewertverlauf.*")
_GLUCOSE = (
    (Kind.GLUCOSE, _NEEDED[1]),
    (Kind.GLUCOSE, "scanglucose.*|glukosescan.*"),
    (Kind.FINGER_STICK, "stripglucose.*|teststreifen.*"),
)
_RAPID = "rapidactinginsulin(value)?units|schnellwirkendesinsulineinheiten"
_PARTS = "(meal|correction|userchange)insulinunits"  # of a rapid dose that the reader's calculator worked out
_AMOUNTS = (
    (Kind.CARBS, "carbohydratesgrams|kohlenhydrategramm"),
    (Kind.LONG_ACTING, "longactinginsulin(value)?units|depotinsulineinheiten"),
    (Kind.BOLUS, _RAPID),
)
_NO_AMOUNT = "nonnumeric.*|nichtnumerische.*|carbohydratesservings|kohlenhydrateportionen"


def people(source: InputFile, request: Request) -> Sequence[str]:
    return [source.stem] if find_header(source, *_NEEDED) else []


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    table = EventTable(sources[0], _NEEDED, request)
    header = table.header
    converts = [
        table.column_of(kind, column, table.glucose_parser(column))
        for kind, name in _GLUCOSE
        for column in header.columns(name)
    ]
    amounts = [(kind, column) for kind, name in _AMOUNTS for column in header.columns(name)]
    converts += [table.column_of(kind, column) for kind, column in amounts]
    rapid, parts, no_amount = header.column(_RAPID), header.columns(_PARTS), header.columns(_NO_AMOUNT)

    def other_doses(cells: list[str], when: When) -> Iterator[Event]:
        if not cells[rapid] and any(cells[part] for part in parts):
            yield when.event(Kind.BOLUS, round(sum(table.number(cells[part] or "0") for part in parts), 4))
        elif any(cells[column] for column in no_amount) and not any(cells[column] for _, column in amounts):
            request.notes.skip("a dose or meal with no amount in units or grams")

    events = table.events(table.cells(header.column(_NEEDED[0])), *converts, other_doses)
    return Trace(tuple(without_faults(events, request.notes)), format="libreview")
