"""AZT1D (Khamesian et al., 2025): one CSV for each person on a closed-loop pump, with a row every five minutes.

The reader allows for these faults of the data:

- `Basal` appears to be the whole hour's delivery, which would tell the future. It is known 65 minutes after the hour.
- Basal is empty before a person's last weeks, and is left unknown there. Across a later hole, the last rate stands.
- Some rates have lost their decimal point, so one above 10, or a whole one above 6, is divided by 1,000.
- Repeated rows repeat boluses, and may disagree on glucose. Each bolus counts once, and the first reading is kept.
- The total bolus includes the correction and food columns, so only the total is read.
- Times have no zone, and are read as Arizona's. Subject 14's glucose column has another name.

Nothing can repair subject 8's glucose, which is smoothed, or subject 23's lack of carbs.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta, timezone

from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.glucose import drop_codes_and_repeats
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import Notes, counted
from glucast.readers.parsing.request import MG_DL, ReadRequest
from glucast.readers.parsing.times import When
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_TIME = "eventdatetime"
_GLUCOSE = "cgm|readingscgmbgm"
_BOLUS = "totalbolusinsulindelivered"  # the sum of the correction and food columns, which are both insulin
_CARBS = "carbsize"
_BASAL = "basal"
_COLUMNS = (_TIME, _GLUCOSE, _BOLUS, _CARBS, _BASAL)

_ARIZONA = timezone(timedelta(hours=-7))
_BASAL_KNOWN_AFTER_MIN = 65  # it is the whole hour's delivery, so any earlier it would tell the future
_HALF_ROW_S = 150  # an hour's value starts on the row nearest to the hour, which may come just before it
_HIGHEST_TRUE_RATE = 6  # U/h, in the whole data set
_HIGHEST_PLAUSIBLE_RATE = 10  # U/h, of a rate that has kept some decimals


class Azt1dReader(Reader):
    """Reads glucose, boluses, carbs and hourly basal. `Subject 3.csv` is the person 3."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        if not find_header(source, *_COLUMNS):
            return []
        return [re.sub(r"(?i)^subject[ _]*(?=\d)", "", source.stem)]

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        (source,) = sources
        table = EventTable(source, _COLUMNS, request)
        header = table.header
        glucose_column = header.column(_GLUCOSE)
        parse_mg_dl = table.glucose_parser(glucose_column, MG_DL)
        basal = _HourlyBasal(table)

        def convert_glucose(cells: list[str], when: When) -> Iterable[Event]:
            return [when.event(Kind.GLUCOSE, parse_mg_dl(cells[glucose_column]))]

        converters = [
            table.column_converter(Kind.BOLUS, header.column(_BOLUS)),
            table.column_converter(Kind.CARBS, header.column(_CARBS)),
            basal.collect,
            convert_glucose,
        ]
        events = table.read_events(table.cells(header.column(_TIME)), converters, zone=_ARIZONA)
        events = drop_codes_and_repeats(events, request.notes)
        events += basal.to_events(request.notes)
        return Trace(tuple(events), format="azt1d")


class _HourlyBasal:
    """Every row of an hour repeats that hour's basal. This gathers the rows, and makes one event of each hour."""

    def __init__(self, table: EventTable) -> None:
        self._table = table
        self._column = table.header.column(_BASAL)
        self._rates_by_hour: defaultdict[When, dict[int, float]] = defaultdict(dict)  # U/h, by each row's time

    def collect(self, cells: list[str], when: When) -> Iterable[Event]:
        """Keep a row's rate. This is a row converter that gives no event."""
        if cells[self._column]:
            written = self._table.parse_number(cells[self._column])
            rate = when.event(Kind.BASAL, _restore_decimal_point(written)).value  # checked and rounded as any event's
            local_s = when.time + when.utc_offset_min * MINUTE
            past_hour_s = (local_s + _HALF_ROW_S) % HOUR - _HALF_ROW_S
            hour = When(when.time - past_hour_s, when.utc_offset_min)
            self._rates_by_hour[hour].setdefault(when.time, rate)
        return ()

    def to_events(self, notes: Notes) -> list[Event]:
        """Give each hour the rate that most of its rows have."""
        if not self._rates_by_hour:
            return []
        notes.say(f"each hour's basal is its delivered total, and counts as known {_BASAL_KNOWN_AFTER_MIN} minutes on")
        span_s = max(self._rates_by_hour).time - min(self._rates_by_hour).time
        missing_hours = span_s // HOUR + 1 - len(self._rates_by_hour)
        if missing_hours:
            hours = counted(missing_hours, "hour")
            notes.say(f"basal is missing for {hours} after its start; the last known rate stands")
        events = []
        for hour, rates in self._rates_by_hour.items():
            rate, _ = Counter(rates.values()).most_common(1)[0]
            events.append(hour.event(Kind.BASAL, rate, known_after_min=_BASAL_KNOWN_AFTER_MIN))
        return events


def _restore_decimal_point(written: float) -> float:
    """Some rates have lost their decimal point: 895 is 0.895, and 9 is 0.009."""
    is_whole = not written % 1
    if written > _HIGHEST_PLAUSIBLE_RATE or (is_whole and written > _HIGHEST_TRUE_RATE):
        return written / 1000
    return written
