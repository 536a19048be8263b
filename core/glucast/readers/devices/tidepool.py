"""Tidepool's data: the JSON of its API, and the JSON or the Excel workbook that its site exports.

Each row has a `type`: `cbg` is a sensor's reading, `smbg` a finger stick, `wizard` a bolus calculation, and `insulin`
an injection. A workbook has a sheet for each type, whose rows are turned into the form of the JSON.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from glucast.events import MINUTE, Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.documents import Row, convert_rows, inner_object, keys_in, parse_json, read_time, rows_in
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.glucose import (
    decide_glucose_unit,
    drop_codes_and_repeats,
    read_finger_stick,
    to_mg_dl,
    unit_in,
)
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import keyword, number_or_zero, parse_number
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_TYPES = ("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin")
_TELLTALE_KEYS = {"uploadId", "deviceId", "deviceTime", "timezoneOffset", "units"}  # its JSON has at least one
_TIME_COLUMN = "zulutime"
_TYPE_COLUMN = "tidepool.*type"
# The JSON field of each column of a sheet, where it is not simply the column's keyword.
_FIELD_OF_COLUMN = {
    "deliverytype": "deliveryType",
    "timezoneoffset": "timezoneOffset",
    "carbinput": "carbInput",
    "carbunits": "carbUnits",
    "durationmins": "duration",
}
_LONGEST_DURATION_MIN = 10 * 24 * 60  # a file with a larger duration gives them all in milliseconds


class TidepoolReader(Reader):
    """Reads glucose, basal, boluses, injections and carbs. The sheets of one workbook are read together."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        if _is_tidepool_json(source) or find_header(source, _TIME_COLUMN, _TYPE_COLUMN):
            return [PurePath(self.group_key(source)).stem]
        return []

    def group_key(self, source: InputFile) -> str:
        """Give the file's name without a sheet's name or a final `.gz`."""
        return re.sub(r"(?i)(?<=\.xlsx)/[^/]+$|\.gz$", "", source.name)

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        rows: list[Any] = []
        for source in sources:
            if keys_in(source.head):
                rows += rows_in(parse_json(source.read_text(), source.name))
            else:
                rows += _read_sheet(source, request)
        converter = _TidepoolConverter(rows, request, place=sources[0].name)
        events = convert_rows(rows, converter.convert, request.notes, "row")
        # Of two settings at one instant the last stands, so a temp that ends comes before one that starts.
        events.sort(key=lambda event: (event.time, event.kind.value, event.duration_min, event.value))
        return Trace(tuple(drop_codes_and_repeats(events, request.notes)), format="tidepool")


def _is_tidepool_json(source: InputFile) -> bool:
    keys = keys_in(source.head)
    if "store" in keys:  # a Nightscout profile, which has `time` and `units` too
        return False
    return "type" in keys and "time" in keys and not keys.isdisjoint(_TELLTALE_KEYS)


def _read_sheet(source: InputFile, request: ReadRequest) -> Iterator[Row]:
    table = EventTable(source, (_TIME_COLUMN, _TYPE_COLUMN), request)
    time_column = table.header.column(_TIME_COLUMN)
    type_column = table.header.column(_TYPE_COLUMN)
    fields = [_FIELD_OF_COLUMN.get(key, key) for key in table.header.keys]
    for table_row in table.rows:
        row: Row = dict(zip(fields, table_row.cells))
        with suppress(BadRow):
            row["time"] = table.parse_stamp(table_row.cells[time_column]).wall_s
        row["type"] = table_row.cells[type_column]
        row["suppressed"] = {"rate": row.get("suppressedrate")}
        yield row


class _TidepoolConverter:
    """Turns rows into events. The units of glucose and of durations are first decided from all the rows together."""

    def __init__(self, rows: Sequence[Any], request: ReadRequest, place: str) -> None:
        self._request = request
        rows_by_type: dict[str, list[Row]] = {}
        for row in rows:
            if isinstance(row, dict):
                rows_by_type.setdefault(keyword(row.get("type")), []).append(row)
        self._basal_units_per_min = _duration_units_per_min(rows_by_type.get("basal", []))
        self._bolus_units_per_min = _duration_units_per_min(rows_by_type.get("bolus", []))

        readings_by_stated_unit: dict[str | None, list[Row]] = {}
        for row in rows_by_type.get("cbg", []):
            readings_by_stated_unit.setdefault(unit_in(row.get("units")), []).append(row)
        self._true_units = {
            stated: decide_glucose_unit(_readable_numbers(readings, "value"), stated, request, place)
            for stated, readings in readings_by_stated_unit.items()
        }

    def convert(self, row: Row) -> Iterator[Event]:
        row_type = keyword(row.get("type"))
        if row_type not in _TYPES:
            raise BadRow("a type that holds no glucose, insulin or carbs", row.get("type"))
        time_field = "time" if row.get("time") else "deviceTime"
        when = read_time(row, [time_field], self._request.zone, self._request.notes, offset_field="timezoneOffset")
        if row_type == "cbg":
            unit = self._true_units[unit_in(row.get("units"))]
            yield when.event(Kind.GLUCOSE, to_mg_dl(parse_number(row.get("value")), unit))
        elif row_type == "smbg":
            yield read_finger_stick(when, row.get("value"), row.get("units"))
        elif row_type == "basal":
            yield from self._convert_basal(row, when)
        else:
            yield from (event for event in self._convert_dose(row_type, row, when) if event.value)

    def _convert_basal(self, row: Row, when: When) -> Iterator[Event]:
        duration_min = number_or_zero(row.get("duration")) / self._basal_units_per_min
        delivery = keyword(row.get("deliveryType"))
        if delivery == "scheduled":
            yield when.event(Kind.BASAL, parse_number(row.get("rate")))
            return
        if delivery not in ("temp", "automated", "suspend"):
            raise BadRow("an unknown deliveryType", row.get("deliveryType"))
        rate = 0 if delivery == "suspend" else parse_number(row.get("rate"))
        yield when.event(Kind.TEMP_BASAL, rate, duration_min)
        suppressed = _suppressed_basal(row)
        is_scheduled = keyword(suppressed.get("deliveryType")) in ("scheduled", "")
        if is_scheduled and suppressed.get("rate") not in (None, ""):
            yield when.event(Kind.BASAL, parse_number(suppressed["rate"]))

    def _convert_dose(self, row_type: str, row: Row, when: When) -> Iterator[Event]:
        if row_type == "bolus":
            extended_u = number_or_zero(row.get("extended"))
            parse_normal = number_or_zero if extended_u else parse_number  # a bolus has at least one of the two parts
            yield when.event(Kind.BOLUS, parse_normal(row.get("normal")))
            duration_min = number_or_zero(row.get("duration")) / self._bolus_units_per_min
            yield when.event(Kind.BOLUS, extended_u, duration_min)
        elif row_type == "wizard":
            if row.get("carbInput") in (None, "") or keyword(row.get("carbUnits")) == "exchanges":
                raise BadRow("a bolus calculation with no carbInput in grams")
            yield when.event(Kind.CARBS, parse_number(row["carbInput"]))
        elif row_type == "food":
            yield when.event(Kind.CARBS, parse_number(inner_object(row, "nutrition", "carbohydrate").get("net")))
        else:
            acting_type = keyword(inner_object(row, "formulation", "simple").get("actingType"))
            kind = Kind.LONG_ACTING if acting_type in ("long", "intermediate") else Kind.BOLUS
            yield when.event(kind, parse_number(inner_object(row, "dose").get("total")))


def _suppressed_basal(row: Row) -> Row:
    """Give the basal that a temp or a suspend replaced. It lies two levels down where a suspend interrupts a temp."""
    if isinstance(row.get("suppressed"), str):  # some exports print it as Python does
        row = {"suppressed": row["suppressed"].replace("'", '"')}
    return inner_object(row, "suppressed", "suppressed") or inner_object(row, "suppressed")


def _duration_units_per_min(rows: Sequence[Row]) -> int:
    """The API gives durations in milliseconds, and the site's export gives them in minutes."""
    longest = max(_readable_numbers(rows, "duration"), default=0)
    return 1000 * MINUTE if longest > _LONGEST_DURATION_MIN else 1


def _readable_numbers(rows: Sequence[Row], field: str) -> list[float]:
    numbers = []
    for row in rows:
        with suppress(BadRow):
            numbers.append(parse_number(row.get(field)))
    return numbers
