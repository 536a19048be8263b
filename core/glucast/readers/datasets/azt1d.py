"""AZT1D (Khamesian et al., 2025): one CSV for each person on a closed-loop pump."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta, timezone

from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.readers.parsing.delimited import find_header
from glucast.readers.parsing.event_table import EventTable
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import Notes, counted
from glucast.readers.parsing.request import MG_DL, Request
from glucast.readers.parsing.times import When
from glucast.readers.parsing.values import without_faults
from glucast.trace import Trace

_COLUMNS = ("eventdatetime", "cgm|readingscgmbgm", "totalbolusinsulindelivered", "carbsize", "basal")
_ARIZONA = timezone(timedelta(hours=-7))
_BASAL_KNOWN_AFTER_MIN = 65  # it is the whole hour's delivery, so any earlier it would tell the future
_HALF_ROW_S = 150  # an hour's value starts on the row nearest to the hour, which may come just before it


def people(source: InputFile, request: Request) -> Sequence[str]:
    return [re.sub(r"(?i)^subject[ _]*(?=\d)", "", source.stem)] if find_header(source, *_COLUMNS) else []


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    (source,) = sources
    table = EventTable(source, _COLUMNS, request)
    time, cgm, bolus, carbs, basal = map(table.header.column, _COLUMNS)
    mg_dl = table.glucose_parser(cgm, MG_DL)
    rates_by_hour: defaultdict[When, dict[int, float]] = defaultdict(dict)

    def collect_rate(cells: list[str], when: When) -> Iterable[Event]:
        if cells[basal]:
            rate = when.event(Kind.BASAL, _rate(table.number(cells[basal]))).value
            past_hour_s = (when.time + when.utc_offset_min * MINUTE + _HALF_ROW_S) % HOUR - _HALF_ROW_S
            rates_by_hour[When(when.time - past_hour_s, when.utc_offset_min)].setdefault(when.time, rate)
        return ()

    events = table.events(
        table.cells(time),
        table.column_of(Kind.BOLUS, bolus),  # it already holds the correction and food columns, which are both insulin
        table.column_of(Kind.CARBS, carbs),
        collect_rate,
        lambda cells, when: [when.event(Kind.GLUCOSE, mg_dl(cells[cgm]))],
        zone=_ARIZONA,
    )
    events = without_faults(events, request.notes)
    return Trace((*events, *_hourly_basal(rates_by_hour, request.notes)), format="azt1d")


def _rate(written: float) -> float:
    """Some rates have lost their decimal point: 895 is 0.895, and 9 is 0.009. The highest true one is under 6."""
    return written / 1000 if written > 10 or (written > 6 and not written % 1) else written


def _hourly_basal(rates_by_hour: dict[When, dict[int, float]], notes: Notes) -> list[Event]:
    if not rates_by_hour:
        return []
    notes.say(f"each hour's basal is its delivered total, and counts as known {_BASAL_KNOWN_AFTER_MIN} minutes on")
    unknown = (max(rates_by_hour).time - min(rates_by_hour).time) // HOUR + 1 - len(rates_by_hour)
    if unknown:
        notes.say(f"basal is missing for {counted(unknown, 'hour')} after its start; the last known rate stands")
    return [
        hour.event(Kind.BASAL, Counter(rates.values()).most_common(1)[0][0], 0, _BASAL_KNOWN_AFTER_MIN)
        for hour, rates in rates_by_hour.items()
    ]
