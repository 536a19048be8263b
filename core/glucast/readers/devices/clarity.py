"""Dexcom Clarity's CSV export."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import MINUTE, Event, Kind
from glucast.readers.parsing.delimited import Row, find_header
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import Request
from glucast.readers.parsing.times import When, time_of_day
from glucast.readers.parsing.values import keyword, without_faults
from glucast.trace import Trace

_NEEDED = ("timestamp.*", "eventtype", "glucosevalue.*")
_OTHERS = ("eventsubtype", "insulinvalue.*", "carbvalue.*", "duration.*", "transmittertime.*", "transmitterid")
_NOT_EVENTS = ("firstname", "lastname", "dateofbirth", "device", "alert")  # alerts have numbers in the glucose column
_INSULINS = {"fastacting": Kind.BOLUS, "longacting": Kind.LONG_ACTING}
_INTENSITIES = {"light": 3, "medium": 5, "heavy": 8}
_HEALTH = {"illness": Kind.ILLNESS, "stress": Kind.STRESS, "lowsymptoms": Kind.HYPO_EVENT}


def people(source: InputFile, request: Request) -> Sequence[str]:
    return [source.stem] if find_header(source, *_NEEDED) else []


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    table = EventTable(sources[0], _NEEDED, request)
    time, what, glucose, subtype, insulin, carbs, duration, sensor_s, sensor = map(
        table.header.column, _NEEDED + _OTHERS
    )
    table.rows = _in_sensor_order(
        [row for row in table.rows if keyword(row.cells[what]) not in _NOT_EVENTS], sensor, sensor_s
    )
    mg_dl = table.glucose_parser(glucose)

    def convert(cells: list[str], when: When) -> Iterator[Event]:
        event_type, detail = keyword(cells[what]), keyword(cells[subtype])
        if event_type in ("egv", "calibration"):
            yield when.event(
                Kind.GLUCOSE if event_type == "egv" else Kind.FINGER_STICK, mg_dl(cells[glucose] or cells[subtype])
            )
        elif event_type == "insulin" and (detail or "fastacting") in _INSULINS:
            yield when.event(_INSULINS[detail or "fastacting"], table.number(cells[insulin]))
        elif event_type == "carbs":
            yield when.event(Kind.CARBS, table.number(cells[carbs]))
        elif event_type in ("exercise", "activity"):
            yield when.event(
                Kind.EXERCISE, _INTENSITIES.get(detail, 0), time_of_day(cells[duration] or "0:00") / MINUTE
            )
        elif event_type == "health" and detail in _HEALTH:
            yield when.event(_HEALTH[detail])
        else:
            raise BadRow("an event that glucast has no kind for", f"{cells[what]} {cells[subtype]}".strip())

    return Trace(tuple(without_faults(table.events(table.cells(time), convert), request.notes)), format="clarity")


def _in_sensor_order(rows: list[Row], sensor: int, sensor_s: int) -> list[Row]:
    """Clarity sorts by local time, which interleaves the hour that comes twice. A sensor's own clock runs on."""
    ranks: dict[str, int] = {}

    def order(row: Row) -> tuple[float, int]:
        if not row.cells[sensor_s].isdecimal():
            return float("inf"), 0
        return ranks.setdefault(row.cells[sensor], len(ranks)), int(row.cells[sensor_s][:12])

    return sorted(rows, key=order)
