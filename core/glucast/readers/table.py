"""Delimited text as spreadsheets save it: any separator, titles above the header, empty rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.readers.notes import BadRow, counted
from glucast.readers.request import Request
from glucast.readers.sources import MOST_ROWS, Source
from glucast.readers.times import NO_ZONE, Stamp, When, find_date_order, parse_stamp, place_stamps
from glucast.readers.values import SENSOR_LIMITS_MG_DL, glucose_unit, in_mg_dl, keyword, number, unit_in

ABSENT = -1  # as a column: every row ends with an empty cell
_TITLE_LINES = 40
_MOST_COLUMNS = 500


class Header(NamedTuple):
    line: int
    separator: str
    names: tuple[str, ...]
    keys: tuple[str, ...]  # the names as keywords

    def column(self, pattern: str) -> int:
        """The first column whose keyword matches."""
        return next(iter(self.columns(pattern)), ABSENT)

    def columns(self, pattern: str) -> list[int]:
        return [index for index, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def has(self, *patterns: str) -> bool:
        return all(self.columns(pattern) for pattern in patterns)


class Row(NamedTuple):
    line: int
    cells: list[str]


def find_header(source: Source, *patterns: str) -> Header | None:
    """The first line that has a column for each pattern."""
    return next((header for header in possible_headers(source) if header.has(*patterns)), None)


@lru_cache(maxsize=1)
def _possible_headers(head: str) -> tuple[Header, ...]:
    headers = []
    for line_number, line in enumerate(head.split("\n", _TITLE_LINES)[:_TITLE_LINES], 1):
        separator = max(",;\t|", key=re.sub(r'"[^"]*"', "", line).count)
        if 0 < line.count(separator) < _MOST_COLUMNS and not re.search(r"\d:\d\d", line):
            names = tuple(name.strip() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            headers.append(Header(line_number, separator, names, tuple(map(keyword, names))))
    return tuple(headers)


def possible_headers(source: Source) -> tuple[Header, ...]:
    return _possible_headers(source.head)


class Table:
    """The rows under a header. A row that cannot be read is counted, or with `strict` is an error."""

    def __init__(self, source: Source, patterns: Sequence[str], request: Request, strict: bool = False) -> None:
        header = find_header(source, *patterns)
        if header is None:
            raise GlucastError(f"{source.name}: a column is missing")
        self.source, self.header, self.request, self._strict = source, header, request, strict
        self.date_order = request.date_order
        self._faults: list[str] = []
        self.rows = list(self._read(source.text()))
        # The mark that is not this file's usual one for decimals.
        commas = header.separator != "," and any(re.fullmatch(r"\d+,\d+", c) for _, cells in self.rows for c in cells)
        self._grouping = "." if commas else ","

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def number(self, cell: str) -> float:
        if self._grouping in cell and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
            raise BadRow(f"a number whose {self._grouping!r} could mark decimals or thousands", cell)
        return number(cell)

    def glucose_parser(
        self, column: int, stated_unit: str | None = None, cells: Iterable[str] | None = None
    ) -> Callable[[str], float]:
        """What turns a column's cells into mg/dL, `Low` and `High` included."""
        values = []
        for cell in self.cells(column) if cells is None else cells:
            with suppress(BadRow):
                values.append(self.number(cell))
        unit = glucose_unit(values, unit_in(self.header.names[column]) or stated_unit, self.request, self.source.name)

        @lru_cache(maxsize=1024)
        def mg_dl(cell: str) -> float:
            return SENSOR_LIMITS_MG_DL.get(keyword(cell)) or in_mg_dl(self.number(cell), unit)

        return mg_dl

    def events(
        self,
        times: Sequence[str],
        convert: Callable[[list[str], When], Iterable[Event]],
        zone: tzinfo | None = None,
        date_order: str | None = None,
    ) -> list[Event]:
        """Convert each row at its time. `zone` and `date_order` are the format's own; the user's outrank them."""
        events: list[Event] = []
        for row, when in self._timed(times, self.request.zone or zone, self.request.date_order or date_order):
            try:
                for event in convert(row.cells, when):
                    if when.doubtful and event.kind is Kind.GLUCOSE:
                        raise BadRow("a reading in the hour that came twice as daylight saving ended")
                    if when.doubtful:
                        day = local_datetime(when.time, when.utc_offset_min).date()
                        self.request.notes.say(f"an hour came twice on {day}; its other events are put in the first")
                    events.append(event)
            except GlucastError as error:
                self._refuse(error, row.line)
        if len(self._faults) > max(len(self.rows) / 2, len(events)):
            raise GlucastError(f"{self._faults[0]}; {counted(len(self._faults), 'row')} cannot be read")
        return events

    def _timed(self, times: Sequence[str], zone: tzinfo | None, order: str | None) -> Iterable[tuple[Row, When]]:
        self.date_order = order = order or find_date_order(times, self.source.name)
        rows, stamps = [], []
        for row, cell in zip(self.rows, times):
            try:
                stamps.append(parse_stamp(cell, order))
                rows.append(row)
            except BadRow as error:
                self._refuse(error, row.line)
        if zone is None and any(stamp.utc_offset_min is None for stamp in stamps):
            self._check_for_clock_change(rows, stamps)
            self.request.notes.say(NO_ZONE)
        return zip(rows, place_stamps(stamps, zone))

    def _check_for_clock_change(self, rows: Sequence[Row], stamps: Sequence[Stamp]) -> None:
        """Daylight saving ends early on a Sunday. With no zone, the two passes of that hour would interleave."""
        for index in range(2, len(stamps)):
            (before, _), (last, _), (now, offset_min) = stamps[index - 2 : index + 1]
            turns = (last - before) * (now - last) < 0 and abs(last - before) <= 15 * MINUTE
            on_sunday_night = (now // DAY) % 7 == 3 and now % DAY < 4 * HOUR and now // HOUR == last // HOUR
            if turns and on_sunday_night and offset_min is None and abs(now - last) >= 40 * MINUTE:
                raise GlucastError(
                    f"{self.source.name}, line {rows[index].line}: an hour comes twice, as when daylight saving ends, "
                    "and the times carry no zone: give --tz, such as --tz Europe/London"
                )

    def _refuse(self, error: GlucastError, line: int) -> None:
        fault = f"{self.source.name}, line {line}: {error}"
        if self._strict:
            raise GlucastError(fault) from error
        self._faults.append("" if self._faults else fault)
        self.request.notes.skip_for(error, f"{PurePath(self.source.name).name}, line {line}")

    def _read(self, text: str) -> Iterator[Row]:
        width = len(self.header.names)
        if text.count("\n") > MOST_ROWS:
            raise GlucastError(f"{self.source.name}: has more than the limit of {MOST_ROWS} rows")
        lines = text.split("\n")[self.header.line :]
        last_line, full_rows = self.header.line + len(lines), 0
        for line, raw in self._split(lines):
            cells = [cell.strip() for cell in raw]
            if not any(cells) or tuple(cells) == self.header.names:
                continue
            if any(cells[width:]):
                self._refuse(BadRow("more cells than the header has columns"), line)
            elif line == last_line and len(cells) < width and full_rows > 1:
                self._refuse(BadRow("the file is cut off"), line)
            else:
                full_rows = full_rows + 1 if len(cells) >= width else -MOST_ROWS
                yield Row(line, cells + [""] * (max(width - len(cells), 0) + 1))

    def _split(self, lines: list[str]) -> Iterator[Row]:
        reader = csv.reader([*lines, ""], delimiter=self.header.separator, skipinitialspace=True)
        start = 1
        try:
            for cells in reader:
                if reader.line_num > len(lines) and cells:
                    raise csv.Error
                yield Row(self.header.line + start, cells)
                start = reader.line_num + 1
        except csv.Error:
            place = f"{self.source.name}, line {self.header.line + start}"
            raise GlucastError(f"{place}: a quote is never closed, or a cell is far too long") from None
