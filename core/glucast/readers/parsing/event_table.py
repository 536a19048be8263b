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
from glucast.readers.parsing.dates import find_date_order, parse_stamp, parse_stamp_in_column
from glucast.readers.parsing.delimited import TableRow, find_header, read_rows
from glucast.readers.parsing.glucose import SENSOR_LIMITS_MG_DL, decide_glucose_unit, to_mg_dl, unit_in
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import BadRow, counted
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.times import NO_ZONE, Stamp, When, place_stamps
from glucast.readers.parsing.values import keyword, parse_number

# Gives the events in a row's cells at the row's time, or raises a `GlucastError`.
RowConverter = Callable[[list[str], When], Iterable[Event]]

_SURELY_DECIMAL = re.compile(r"\d{1,3}([.,])\d\d?|0([.,])\d{3}")  # such as 5,5 or 0.025
_DECIMAL_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # such as 1,125
_ZERO_MEANS_NONE = (Kind.BOLUS, Kind.CARBS, Kind.LONG_ACTING)

# What the end of daylight saving looks like in a column of times.
_SUNDAY = 3  # as days since 1970, modulo 7
_LATEST_CLOCK_CHANGE_S = 4 * HOUR  # after midnight
_LONGEST_SENSOR_STEP_S = 15 * MINUTE
_SHORTEST_STEP_BACK_S = 40 * MINUTE  # an hour, less a sensor's step and some slack


class EventTable:
    """A table that is being read as events. A row that cannot be read is counted in the request's notes.

    Attributes:
        source: The file.
        header: The line that names its columns.
        request: The user's options, and the notes.
        rows: The rows that have a sound shape. A reader may filter or sort them before it calls `read_events`.
    """

    def __init__(
        self,
        source: InputFile,
        patterns: Sequence[str],
        request: ReadRequest,
        *,
        strict: bool = False,
        rows: Iterable[TableRow] | None = None,
    ) -> None:
        """Find the header, and read the rows under it.

        Args:
            source: The file.
            patterns: A pattern for each column that the header must have.
            request: The user's options, and the notes.
            strict: Whether a row that cannot be read is an error.
            rows: The rows to use, such as one person's, in place of all that are in the file.
        """
        header = find_header(source, *patterns)
        if header is None:
            raise GlucastError(f"{source.name}: a column is missing")
        self.source = source
        self.header = header
        self.request = request
        self.rows: list[TableRow] = []
        self._strict = strict
        self._date_order = request.date_order
        self._bad_row_count = 0
        self._first_fault = ""

        if rows is None:
            rows = read_rows(header, source)
        for row in rows:
            if row.fault:
                self._refuse_row(BadRow(row.fault), row.line)
            else:
                self.rows.append(row)

    def cells(self, column: int) -> list[str]:
        """Give one column's cell of every row."""
        return [row.cells[column] for row in self.rows]

    def parse_number(self, cell: str) -> float:
        """Read a number, or raise `BadRow`. One such as 1,125 is read only if its mark is the table's decimal mark."""
        ambiguous = _DECIMAL_OR_THOUSANDS.fullmatch(cell)
        if ambiguous and ambiguous[1] != self._decimal_mark:
            raise BadRow(f"a {ambiguous[1]!r} that could mark decimals or thousands (save numbers ungrouped)", cell)
        return parse_number(cell)

    def parse_stamp(self, cell: str) -> Stamp:
        """Read a date and time, or raise `BadRow`. Its date order is the user's, or the one `read_events` found."""
        return parse_stamp(cell, self._date_order, self.source.serial_of_1970)

    def glucose_parser(
        self, column: int, stated_unit: str | None = None, readings: Iterable[str] | None = None
    ) -> Callable[[str], float]:
        """Decide the unit of a column of glucose.

        Args:
            column: The column's index.
            stated_unit: The format's unit, for a column whose name gives none.
            readings: The cells to judge the unit by, if the column holds other values too.

        Returns:
            A function that turns a cell into mg/dL, `Low` and `High` included.

        Raises:
            GlucastError: The unit is in doubt.
        """
        if readings is None:
            readings = self.cells(column)
        values = []
        for cell in readings:
            with suppress(BadRow):
                values.append(self.parse_number(cell))
        stated_unit = unit_in(self.header.names[column]) or stated_unit
        unit = decide_glucose_unit(values, stated_unit, self.request, self.source.name)

        @lru_cache(maxsize=1024)
        def parse_mg_dl(cell: str) -> float:
            return SENSOR_LIMITS_MG_DL.get(keyword(cell)) or to_mg_dl(self.parse_number(cell), unit)

        return parse_mg_dl

    def column_converter(self, kind: Kind, column: int, parse: Callable[[str], float] | None = None) -> RowConverter:
        """Make a converter that gives an event for each cell of a column that is neither empty nor a dose of zero.

        Args:
            kind: The kind of the events.
            column: The column's index.
            parse: Turns a cell into the event's value. The default is `parse_number`.
        """
        parse_value = parse or self.parse_number

        def convert(cells: list[str], when: When) -> Iterator[Event]:
            if cells[column]:
                value = parse_value(cells[column])
                if value or kind not in _ZERO_MEANS_NONE:
                    yield when.event(kind, value)

        return convert

    def read_events(
        self,
        times: Sequence[str],
        converters: Sequence[RowConverter],
        *,
        zone: tzinfo | None = None,
        date_order: str | None = None,
    ) -> list[Event]:
        """Convert each row at its time.

        Args:
            times: The date and time of each of `rows`, as text.
            converters: Each is given every row. Each fails alone, so a bad cell leaves the rest of its row.
            zone: The format's own zone, which the user's outranks.
            date_order: The format's own date order, which the user's outranks.

        Returns:
            The events, in the order of the rows.

        Raises:
            GlucastError: The date order or the zone is in doubt, or most of the rows cannot be read.
        """
        self._date_order = self.request.date_order or date_order or find_date_order(times, self.source.name)
        events: list[Event] = []
        for row, when in self._place_rows(times, self.request.zone or zone):
            first_fault = None
            for convert in converters:
                try:
                    row_events = convert(row.cells, when)
                    if when.is_ambiguous:
                        row_events = map(self._admit_in_repeated_hour, row_events)
                    events += row_events
                except GlucastError as error:
                    first_fault = first_fault or error
            if first_fault:
                self._refuse_row(first_fault, row.line)
        if self._bad_row_count > max(len(self.rows) / 2, len(events)):
            raise GlucastError(f"{self._first_fault}; {counted(self._bad_row_count, 'row')} cannot be read")
        return events

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark of most of the numbers that leave no doubt. With none, semicolons go with decimal commas."""
        matches = map(_SURELY_DECIMAL.fullmatch, self._all_cells())
        marks = Counter(match[1] or match[2] for match in matches if match)
        if not marks and self.header.separator == ";":
            uses_commas = any(re.fullmatch(r"\d+,\d+", cell) for cell in self._all_cells())
        else:
            uses_commas = marks[","] > marks["."]
        return "," if uses_commas else "."

    def _all_cells(self) -> Iterator[str]:
        for row in self.rows:
            yield from row.cells

    def _place_rows(self, times: Sequence[str], zone: tzinfo | None) -> Iterable[tuple[TableRow, When]]:
        """Pair each row with its instant, and refuse the rows whose times cannot be read."""
        dated_rows = []
        stamps = []
        for index, row in enumerate(self.rows):
            try:
                stamps.append(parse_stamp_in_column(times, index, self._date_order, self.source.serial_of_1970))
                dated_rows.append(row)
            except BadRow as error:
                self._refuse_row(error, row.line)
        if zone is None and any(stamp.utc_offset_min is None for stamp in stamps):
            self._check_no_hour_repeats(dated_rows, stamps)
            self.request.notes.say(NO_ZONE)
        return zip(dated_rows, place_stamps(stamps, zone))

    def _check_no_hour_repeats(self, rows: Sequence[TableRow], stamps: Sequence[Stamp]) -> None:
        """With no zone, the two passes of the hour that ends daylight saving would interleave."""
        for before, last, stamp, row in zip(stamps, stamps[1:], stamps[2:], rows[2:]):
            if stamp.utc_offset_min is None and _looks_like_clock_change(before.wall_s, last.wall_s, stamp.wall_s):
                raise GlucastError(
                    f"{self.source.name}, line {row.line}: an hour comes twice, as when daylight saving ends, "
                    "and the times carry no zone: give --tz, such as --tz Europe/London"
                )

    def _admit_in_repeated_hour(self, event: Event) -> Event:
        """A reading that may be an hour out is refused. A dose is kept, since to lose it would be worse."""
        if event.kind is Kind.GLUCOSE:
            raise BadRow("a reading in the hour that came twice as daylight saving ended")
        day = local_datetime(event.time, event.utc_offset_min).date()
        self.request.notes.say(f"an hour came twice on {day}; its other events are put in the first")
        return event

    def _refuse_row(self, error: GlucastError, line: int) -> None:
        fault = f"{self.source.name}, line {line}: {error}"
        if self._strict:
            raise GlucastError(fault) from error
        self._first_fault = self._first_fault or fault
        self._bad_row_count += 1
        self.request.notes.skip_for(error, f"{PurePath(self.source.name).name}, line {line}")


def _looks_like_clock_change(before_s: int, last_s: int, wall_s: int) -> bool:
    """Tell whether three times in a row take a sensor's step, and then jump back within an hour of a Sunday night."""
    step_s = last_s - before_s
    jump_s = wall_s - last_s
    if step_s * jump_s >= 0:  # the same direction, whether the file is oldest or newest first
        return False
    is_sunday_night = (wall_s // DAY) % 7 == _SUNDAY and wall_s % DAY < _LATEST_CLOCK_CHANGE_S
    is_same_hour = wall_s // HOUR == last_s // HOUR
    has_the_size = abs(step_s) <= _LONGEST_SENSOR_STEP_S and abs(jump_s) >= _SHORTEST_STEP_BACK_S
    return is_sunday_night and is_same_hour and has_the_size
