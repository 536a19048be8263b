"""From a table's rows to events: numbers, units, times, and the count of what cannot be read."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo
from functools import cached_property, lru_cache
from pathlib import PurePath

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, Event, Kind, local_datetime
from glucast.readers.parsing.delimited import Row, find_header, rows_under
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, counted
from glucast.readers.parsing.request import Request
from glucast.readers.parsing.times import NO_ZONE, Stamp, When, find_date_order, place_stamps, stamp_among
from glucast.readers.parsing.values import SENSOR_LIMITS_MG_DL, glucose_unit, in_mg_dl, keyword, number, unit_in

Convert = Callable[[list[str], When], Iterable[Event]]

_DECIMALS = re.compile(r"\d{1,3}([.,])\d\d?|0([.,])\d{3}")
_DECIMALS_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_NEVER_ZERO = (Kind.BOLUS, Kind.CARBS, Kind.LONG_ACTING)


class EventTable:
    """The rows under a header, or some of them. One that cannot be read is counted, or with `strict` is an error."""

    def __init__(
        self,
        source: InputFile,
        patterns: Sequence[str],
        request: Request,
        strict: bool = False,
        rows: Iterable[Row] | None = None,
    ) -> None:
        header = find_header(source, *patterns)
        if header is None:
            raise GlucastError(f"{source.name}: a column is missing")
        self.source, self.header, self.request, self._strict = source, header, request, strict
        self.date_order = request.date_order
        self._first_fault, self._bad_rows = "", 0
        self.rows: list[Row] = []
        for row in rows_under(header, source) if rows is None else rows:
            if row.fault:
                self._refuse(BadRow(row.fault), row.line)
            else:
                self.rows.append(row)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def number(self, cell: str) -> float:
        either = _DECIMALS_OR_THOUSANDS.fullmatch(cell)
        if either and either[1] != self._decimal_mark:
            raise BadRow(f"a {either[1]!r} that could mark decimals or thousands (save numbers ungrouped)", cell)
        return number(cell)

    @cached_property
    def _decimal_mark(self) -> str:
        """That of most numbers that leave no doubt. With none, semicolons go with decimal commas."""
        cells = (cell for row in self.rows for cell in row.cells)
        marks = Counter(match[1] or match[2] for match in map(_DECIMALS.fullmatch, cells) if match)
        if marks or self.header.separator != ";":
            return "," if marks[","] > marks["."] else "."
        return "," if any(re.fullmatch(r"\d+,\d+", cell) for row in self.rows for cell in row.cells) else "."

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

    def column_of(self, kind: Kind, column: int, parse: Callable[[str], float] | None = None) -> Convert:
        """What makes an event of each cell in a column that is neither empty nor a dose of zero."""

        def convert(cells: list[str], when: When) -> Iterator[Event]:
            if cells[column]:
                value = (parse or self.number)(cells[column])
                if value or kind not in _NEVER_ZERO:
                    yield when.event(kind, value)

        return convert

    def events(
        self, times: Sequence[str], *converts: Convert, zone: tzinfo | None = None, date_order: str | None = None
    ) -> list[Event]:
        """Convert each row at its time. Each of `converts` fails alone, so a bad cell leaves the rest of its row.

        `zone` and `date_order` are the format's own; the user's outrank them.
        """
        events: list[Event] = []
        for row, when in self._timed(times, self.request.zone or zone, self.request.date_order or date_order):
            fault = None
            for convert in converts:
                try:
                    events += map(self._placed, convert(row.cells, when)) if when.doubtful else convert(row.cells, when)
                except GlucastError as error:
                    fault = fault or error
            if fault:
                self._refuse(fault, row.line)
        if self._bad_rows > max(len(self.rows) / 2, len(events)):
            raise GlucastError(f"{self._first_fault}; {counted(self._bad_rows, 'row')} cannot be read")
        return events

    def _placed(self, doubtful: Event) -> Event:
        if doubtful.kind is Kind.GLUCOSE:
            raise BadRow("a reading in the hour that came twice as daylight saving ended")
        day = local_datetime(doubtful.time, doubtful.utc_offset_min).date()
        self.request.notes.say(f"an hour came twice on {day}; its other events are put in the first")
        return doubtful

    def _timed(self, times: Sequence[str], zone: tzinfo | None, order: str | None) -> Iterable[tuple[Row, When]]:
        self.date_order = order = order or find_date_order(times, self.source.name)
        rows, stamps = [], []
        for index, row in enumerate(self.rows):
            try:
                stamps.append(stamp_among(times, index, order))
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
        self._first_fault, self._bad_rows = self._first_fault or fault, self._bad_rows + 1
        self.request.notes.skip_for(error, f"{PurePath(self.source.name).name}, line {line}")
