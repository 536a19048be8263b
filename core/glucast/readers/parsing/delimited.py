"""Delimited text as spreadsheets save it: any separator, titles above the header, empty rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import MOST_CELLS, MOST_ROWS, InputFile
from glucast.readers.parsing.values import keyword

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
    fault: str = ""  # of its shape


def find_header(source: InputFile, *patterns: str) -> Header | None:
    """The first line that has a column for each pattern."""
    return next((header for header in possible_headers(source.head) if header.has(*patterns)), None)


@lru_cache(maxsize=1)
def possible_headers(head: str) -> tuple[Header, ...]:
    headers = []
    for line_number, line in enumerate(head.split("\n", _TITLE_LINES)[:_TITLE_LINES], 1):
        separator = max(",;\t|", key=re.sub(r'"[^"]*"', "", line).count)
        if 0 < line.count(separator) < _MOST_COLUMNS and not re.search(r"\d:\d\d", line):
            names = tuple(name.strip() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            headers.append(Header(line_number, separator, names, tuple(map(keyword, names))))
    return tuple(headers)


def rows_under(header: Header, source: InputFile) -> Iterator[Row]:
    """Trimmed, and padded to the header's width. Empty rows and repeats of the header are passed over."""
    text, width = source.text(), len(header.names)
    line_ends = text.count("\n")
    if line_ends > MOST_ROWS or line_ends * width > MOST_CELLS:
        raise GlucastError(f"{source.name}: has more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
    names, full_rows, short_rows = list(header.names), 0, 0
    for line, written in _split(text, header, source.name):
        cells = [cell.strip() for cell in written]
        if not any(cells) or cells == names:
            continue
        fault = "more cells than the header has columns" if any(cells[width:]) else ""
        if len(cells) >= width:
            full_rows += 1
        elif line > line_ends and full_rows > 1 and not short_rows:
            fault = "the file is cut off"
        else:
            short_rows += 1
        yield Row(line, cells[:width] + [""] * (max(width - len(cells), 0) + 1), fault)


def _split(text: str, header: Header, name: str) -> Iterator[tuple[int, list[str]]]:
    lines = islice((match[0] for match in re.finditer(r".+\n?|\n", text)), header.line, None)
    end = "\uffff"  # no character, so a cell that holds it has run on to the end of the file
    reader = csv.reader(chain(lines, [end]), delimiter=header.separator, skipinitialspace=True)
    start = header.line + 1
    try:
        for cells in reader:
            if cells == [end]:
                continue
            if cells and cells[-1].endswith(end):
                raise csv.Error
            yield start, cells
            start = header.line + reader.line_num + 1
    except csv.Error:
        raise GlucastError(f"{name}, line {start}: a quote is never closed, or a cell is far too long") from None
