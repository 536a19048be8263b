"""LibreView's CSV export, in English or German. Each kind of value has a column of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable, RowConverter
from glucast.readers.parsing.glucose import drop_codes_and_repeats
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.times import When
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_TIME = "(device|meter)timestamp|ger.?tezeitstempel"
_HISTORIC_GLUCOSE = "historicglucose.*|glukosewertverlauf.*"
_RAPID_INSULIN = "rapidactinginsulin(value)?units|schnellwirkendesinsulineinheiten"
_CALCULATOR_PARTS = "(meal|correction|userchange)insulinunits"  # of a rapid dose that the device worked out
_WITHOUT_AMOUNT = "nonnumeric.*|nichtnumerische.*|carbohydratesservings|kohlenhydrateportionen"
_GLUCOSE_COLUMNS = {
    _HISTORIC_GLUCOSE: Kind.GLUCOSE,
    "scanglucose.*|glukosescan.*": Kind.GLUCOSE,
    "stripglucose.*|teststreifen.*": Kind.FINGER_STICK,
}
_AMOUNT_COLUMNS = {
    "carbohydratesgrams|kohlenhydrategramm": Kind.CARBS,
    "longactinginsulin(value)?units|depotinsulineinheiten": Kind.LONG_ACTING,
    _RAPID_INSULIN: Kind.BOLUS,
}


class LibreViewReader(Reader):
    """Reads the sensor's history, scans and test strips, and the insulin and carbs that were logged."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        return [source.stem] if find_header(source, _TIME, _HISTORIC_GLUCOSE) else []

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        (source,) = sources
        table = EventTable(source, (_TIME, _HISTORIC_GLUCOSE), request)
        converters = []
        for pattern, kind in _GLUCOSE_COLUMNS.items():
            for column in table.header.columns(pattern):
                converters.append(table.column_converter(kind, column, table.glucose_parser(column)))
        for pattern, kind in _AMOUNT_COLUMNS.items():
            for column in table.header.columns(pattern):
                converters.append(table.column_converter(kind, column))
        converters.append(_other_doses_converter(table))
        events = table.read_events(table.cells(table.header.column(_TIME)), converters)
        return Trace(tuple(drop_codes_and_repeats(events, request.notes)), format="libreview")


def _other_doses_converter(table: EventTable) -> RowConverter:
    """Sum a dose that is given only in the calculator's parts, and count the doses and meals that have no amount."""
    rapid_column = table.header.column(_RAPID_INSULIN)
    part_columns = table.header.columns(_CALCULATOR_PARTS)
    amount_columns = table.header.columns("|".join(_AMOUNT_COLUMNS))
    no_amount_columns = table.header.columns(_WITHOUT_AMOUNT)

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        if not cells[rapid_column] and _any_filled(cells, part_columns):
            dose_u = sum(table.parse_number(cells[column] or "0") for column in part_columns)
            yield when.event(Kind.BOLUS, round(dose_u, 4))
        elif _any_filled(cells, no_amount_columns) and not _any_filled(cells, amount_columns):
            table.request.notes.skip("a dose or meal with no amount in units or grams")

    return convert


def _any_filled(cells: list[str], columns: list[int]) -> bool:
    return any(cells[column] for column in columns)
