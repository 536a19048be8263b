"""A Dexcom receiver's records, as the Go tools that oref0 installs decode them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import Event, Kind
from glucast.readers.parsing.documents import Row, each_row, inner_object, keys_in, parse_json, rows_in, when_of
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import Request
from glucast.readers.parsing.values import number, without_faults
from glucast.trace import Trace


def people(source: InputFile, request: Request) -> Sequence[str]:
    return [source.stem] if {"Timestamp", "SystemTime", "DisplayTime"} <= keys_in(source.head) else []


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    (source,) = sources

    def convert(row: Row) -> Iterator[Event]:
        reading = inner_object(row, "EGV")
        if not reading or reading.get("DisplayOnly") is True:
            raise BadRow("a record that is not a sensor's reading")
        when = when_of(inner_object(row, "Timestamp"), ["DisplayTime"], request.zone, request.notes)
        yield when.event(Kind.GLUCOSE, number(reading.get("Glucose")))

    events = each_row(list(rows_in(parse_json(source.text(), source.name))), convert, request.notes, "record")
    return Trace(tuple(without_faults(events, request.notes)), format="dexcom-receiver")
