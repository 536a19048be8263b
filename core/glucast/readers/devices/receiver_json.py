"""A Dexcom receiver's records, as the Go tools that oref0 installs decode them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import Event, Kind
from glucast.readers.parsing.documents import Row, convert_rows, inner_object, keys_in, parse_json, read_time, rows_in
from glucast.readers.parsing.glucose import drop_codes_and_repeats
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.values import parse_number
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_REQUIRED_KEYS = {"Timestamp", "SystemTime", "DisplayTime"}


class ReceiverJsonReader(Reader):
    """Reads the records that hold an EGV, which is Dexcom's "estimated glucose value"."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        return [source.stem] if keys_in(source.head).issuperset(_REQUIRED_KEYS) else []

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        (source,) = sources

        def convert(row: Row) -> Iterator[Event]:
            reading = inner_object(row, "EGV")
            if not reading or reading.get("DisplayOnly") is True:
                raise BadRow("a record that is not a sensor's reading")
            when = read_time(inner_object(row, "Timestamp"), ["DisplayTime"], request.zone, request.notes)
            yield when.event(Kind.GLUCOSE, parse_number(reading.get("Glucose")))

        rows = list(rows_in(parse_json(source.read_text(), source.name)))
        events = convert_rows(rows, convert, request.notes, "record")
        return Trace(tuple(drop_codes_and_repeats(events, request.notes)), format="dexcom-receiver")
