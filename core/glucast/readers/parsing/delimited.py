"""Delimited text as spreadsheets save it: with any separator, with titles above the header, and with empty rows.

A column is found by a pattern: a regular expression that must match the whole `keyword` of the column's name.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.limits import MOST_CELLS, MOST_ROWS
from glucast.readers.parsing.values import keyword

ABSENT = -1  # the index of a column that is not there: every row ends with an extra, empty cell
_SEPARATORS = ",;\t|"
_LAST_HEADER_LINE = 40
_MOST_COLUMNS = 500
_END_MARK = "\uffff"  # Unicode has no such character, so no real cell holds it


class TableHeader(NamedTuple):
    """The line that names a table's columns.

    Attributes:
        line: Its number in the file, from 1.
        separator: The character between cells.
        names: The columns' names as they were written.
        keys: The same names as keywords.
    """

    line: int
    separator: str
    names: tuple[str, ...]
    keys: tuple[str, ...]

    def column(self, pattern: str) -> int:
        """Give the index of the first column that matches, or `ABSENT`."""
        matching = self.columns(pattern)
        return matching[0] if matching else ABSENT

    def columns(self, pattern: str) -> list[int]:
        """Give the index of every column that matches."""
        return [index for index, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def has(self, *patterns: str) -> bool:
        """Tell whether there is a column for each pattern."""
        return all(self.columns(pattern) for pattern in patterns)


class TableRow(NamedTuple):
    """One row under a header.

    Attributes:
        line: The line on which it starts, from 1.
        cells: A trimmed cell for each of the header's columns, and an empty one for `ABSENT`.
        fault: What is wrong with the row's shape, or "" if nothing is.
    """

    line: int
    cells: list[str]
    fault: str = ""


def find_header(source: InputFile, *patterns: str) -> TableHeader | None:
    """Find the first line that has a column for each pattern, or give None if no line near the top has."""
    return next((header for header in possible_headers(source.head) if header.has(*patterns)), None)


@lru_cache(maxsize=1)  # each reader in turn asks about the same file
def possible_headers(head: str) -> tuple[TableHeader, ...]:
    """List the lines at the top of a text that could be a header: those with several cells and no time of day."""
    headers = []
    top_lines = head.split("\n", _LAST_HEADER_LINE)[:_LAST_HEADER_LINE]
    for line_number, line in enumerate(top_lines, 1):
        outside_quotes = re.sub(r'"[^"]*"', "", line)
        separator = max(_SEPARATORS, key=outside_quotes.count)
        if 0 < line.count(separator) < _MOST_COLUMNS and not re.search(r"\d:\d\d", line):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            names = tuple(cell.strip() for cell in cells)
            headers.append(TableHeader(line_number, separator, names, keys=tuple(map(keyword, names))))
    return tuple(headers)


def read_rows(header: TableHeader, source: InputFile) -> Iterator[TableRow]:
    """Read the rows under a header. Empty rows and repeats of the header are passed over.

    Raises:
        GlucastError: The table is too large, or one of its quotes is never closed.
    """
    text = source.read_text()
    names = list(header.names)
    width = len(names)
    line_ends = text.count("\n")
    if line_ends > MOST_ROWS or line_ends * width > MOST_CELLS:
        raise GlucastError(f"{source.name}: has more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")

    full_rows = 0
    short_rows = 0
    for line, written in _split_rows(text, header, source.name):
        cells = [cell.strip() for cell in written]
        if not any(cells) or cells == names:
            continue
        fault = "more cells than the header has columns" if any(cells[width:]) else ""
        if len(cells) >= width:
            full_rows += 1
        elif line > line_ends and full_rows > 1 and not short_rows:  # the only short row is last, and has no line end
            fault = "the file is cut off"
        else:
            short_rows += 1
        padding = [""] * (max(width - len(cells), 0) + 1)
        yield TableRow(line, cells[:width] + padding, fault)


def _split_rows(text: str, header: TableHeader, name: str) -> Iterator[tuple[int, list[str]]]:
    """Give each row's first line and its cells."""
    lines = (match[0] for match in re.finditer(r".+\n?|\n", text))
    body = islice(lines, header.line, None)
    # The csv module lets an open quote run to the end in silence. Such a cell then swallows the mark.
    reader = csv.reader(chain(body, [_END_MARK]), delimiter=header.separator, skipinitialspace=True)
    line = header.line + 1
    try:
        for cells in reader:
            if cells == [_END_MARK]:
                continue
            if cells and cells[-1].endswith(_END_MARK):
                raise csv.Error
            yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise GlucastError(f"{name}, line {line}: a quote is never closed, or a cell is far too long") from None
