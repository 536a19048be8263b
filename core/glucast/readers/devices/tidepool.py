"""Tidepool's data: the JSON of its API, and the JSON or Excel workbook that its site exports."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from glucast.events import MINUTE, Event, Kind
from glucast.readers.loops.nightscout import finger_stick
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.documents import Row, each_row, inner_object, keys_in, parse_json, rows_in, when_of
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import Request
from glucast.readers.parsing.times import When, parse_stamp
from glucast.readers.parsing.values import (
    glucose_unit,
    in_mg_dl,
    keyword,
    number,
    optional_number,
    unit_in,
    without_faults,
)
from glucast.trace import Trace

_TYPES = ("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin")
_SHEET = ("zulutime", "tidepool.*type")
_FIELDS = ("deliveryType", "timezoneOffset", "carbInput", "carbUnits")
_FIELD_OF_COLUMN = {**{keyword(field): field for field in _FIELDS}, "durationmins": "duration"}
_LONGEST_MIN = 10 * 24 * 60  # the API gives durations in milliseconds, and the site's export in minutes


def people(source: InputFile, request: Request) -> Sequence[str]:
    keys = keys_in(source.head)
    is_json = {"type", "time"} <= keys and keys & {"uploadId", "deviceId", "deviceTime", "timezoneOffset", "units"}
    return (
        [PurePath(joined_by(source)).stem] if (is_json and "store" not in keys) or find_header(source, *_SHEET) else []
    )


def joined_by(source: InputFile) -> str:
    """The sheets of one workbook."""
    return re.sub(r"(?i)(?<=\.xlsx)/[^/]+$|\.gz$", "", source.name)


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    rows = [row for source in sources for row in _rows(source, request)]
    by_type: dict[str, list[Row]] = {name: [] for name in _TYPES}
    for row in rows:
        if isinstance(row, dict):
            by_type.get(keyword(row.get("type")), []).append(row)
    per_minute = {
        name: 1000 * MINUTE if max(_numbers(by_type[name], "duration"), default=0) > _LONGEST_MIN else 1
        for name in _TYPES
    }
    units = {
        stated: glucose_unit(
            _numbers([row for row in by_type["cbg"] if unit_in(row.get("units")) == stated], "value"),
            stated,
            request,
            sources[0].name,
        )
        for stated in {unit_in(row.get("units")) for row in by_type["cbg"]}
    }

    def convert(row: Row) -> Iterator[Event]:
        data_type = keyword(row.get("type"))
        if data_type not in _TYPES:
            raise BadRow("a type that holds no glucose, insulin or carbs", row.get("type"))
        when = when_of(
            row, ["time" if row.get("time") else "deviceTime"], request.zone, request.notes, "timezoneOffset"
        )
        if data_type == "cbg":
            yield when.event(Kind.GLUCOSE, in_mg_dl(number(row.get("value")), units[unit_in(row.get("units"))]))
        elif data_type == "smbg":
            yield finger_stick(when, row.get("value"), row.get("units"))
        elif data_type == "basal":
            yield from _basal(row, when, optional_number(row.get("duration")) / per_minute["basal"])
        else:
            yield from (event for event in _amounts(row, when, per_minute["bolus"]) if event.value)

    events = each_row(rows, convert, request.notes, "row")
    # Of two settings at one instant the last stands, so a temp that ends comes before one that starts.
    events.sort(key=lambda event: (event.time, event.kind.value, event.duration_min, event.value))
    return Trace(tuple(without_faults(events, request.notes)), format="tidepool")


def _rows(source: InputFile, request: Request) -> Iterator[Any]:
    if keys_in(source.head):
        yield from rows_in(parse_json(source.text(), source.name))
        return
    table = EventTable(source, _SHEET, request)
    time, data_type = map(table.header.column, _SHEET)
    for _, cells, _ in table.rows:
        row: Row = {_FIELD_OF_COLUMN.get(key, key): cell for key, cell in zip(table.header.keys, cells)}
        with suppress(BadRow):
            row["time"] = parse_stamp(cells[time], request.date_order).wall_s
        yield {**row, "type": cells[data_type], "suppressed": {"rate": row.get("suppressedrate")}}


def _numbers(rows: Sequence[Row], field: str) -> list[float]:
    found = []
    for row in rows:
        with suppress(BadRow):
            found.append(number(row.get(field)))
    return found


def _basal(row: Row, when: When, duration_min: float) -> Iterator[Event]:
    delivery = keyword(row.get("deliveryType"))
    if delivery == "scheduled":
        yield when.event(Kind.BASAL, number(row.get("rate")))
        return
    if delivery not in ("temp", "automated", "suspend"):
        raise BadRow("an unknown deliveryType", row.get("deliveryType"))
    yield when.event(Kind.TEMP_BASAL, 0 if delivery == "suspend" else number(row.get("rate")), duration_min)
    if isinstance(row.get("suppressed"), str):  # some exports print it as Python does
        row = {"suppressed": row["suppressed"].replace("'", '"')}
    # What the schedule would have given; two levels down, where a suspend interrupts a temp.
    scheduled = inner_object(row, "suppressed", "suppressed") or inner_object(row, "suppressed")
    if scheduled.get("rate") not in (None, "") and keyword(scheduled.get("deliveryType")) in ("scheduled", ""):
        yield when.event(Kind.BASAL, number(scheduled["rate"]))


def _amounts(row: Row, when: When, per_minute: int) -> Iterator[Event]:
    data_type = keyword(row["type"])
    if data_type == "bolus":
        later_u = optional_number(row.get("extended"))
        yield when.event(Kind.BOLUS, optional_number(row.get("normal")) if later_u else number(row.get("normal")))
        yield when.event(Kind.BOLUS, later_u, optional_number(row.get("duration")) / per_minute)
    elif data_type == "wizard":
        if row.get("carbInput") in (None, "") or keyword(row.get("carbUnits")) == "exchanges":
            raise BadRow("a bolus calculation with no carbInput in grams")
        yield when.event(Kind.CARBS, number(row["carbInput"]))
    elif data_type == "food":
        yield when.event(Kind.CARBS, number(inner_object(row, "nutrition", "carbohydrate").get("net")))
    else:
        acting = keyword(inner_object(row, "formulation", "simple").get("actingType"))
        kind = Kind.LONG_ACTING if acting in ("long", "intermediate") else Kind.BOLUS
        yield when.event(kind, number(inner_object(row, "dose").get("total")))
