"""The sheets of an Excel workbook, each as if it had been saved as CSV. Dates stay serial numbers."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from functools import cache, partial
from typing import IO

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.markup import parse_xml

_LAST_COLUMN, _LAST_ROW = 26 * 27, 2**20  # ZZ; Excel's own limit


def sheets(book: InputFile, members: Sequence[InputFile]) -> list[InputFile]:
    parts = {member.name.removeprefix(f"{book.name}/xl/"): member for member in members}
    if re.search('date1904="(1|true)"', parts["workbook.xml"].head):
        raise GlucastError(f"{book.name}: counts its dates from 1904: save it as CSV")
    strings = _shared_strings(parts["sharedStrings.xml"]) if "sharedStrings.xml" in parts else []
    found = [part for name, part in parts.items() if re.fullmatch(r"worksheets/[^/]+\.xml", name)]
    return [_as_source(book.name if len(found) == 1 else f"{book.name}/{part.stem}", part, strings) for part in found]


def _as_source(name: str, sheet: InputFile, strings: Sequence[str]) -> InputFile:
    converted = cache(partial(_as_csv, sheet, strings))

    def opener() -> IO[bytes]:
        return io.BytesIO(converted())

    return InputFile(name, opener, sheet.allowed_bytes)


def _shared_strings(part: InputFile) -> list[str]:
    strings: list[list[str]] = []

    def visit(path: list[str], attributes: dict[str, str], line: int) -> None:
        if path[-1] == "si":
            strings.append([])

    def visit_text(path: list[str], text: str) -> None:
        if strings and path[-1] == "t" and "rph" not in path:
            strings[-1].append(text)

    parse_xml(part, visit, visit_text)
    return ["".join(pieces) for pieces in strings]


def _as_csv(sheet: InputFile, strings: Sequence[str]) -> bytes:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    row: list[str] = []
    shared: list[int] = []
    rows_written = 0

    def end_row() -> None:
        for column in shared:
            index = int(row[column][:9]) if row[column].isdecimal() else -1
            row[column] = strings[index] if 0 <= index < len(strings) else ""
        writer.writerow(cell.replace("\n", " ") for cell in row)
        sheet.check_size(output.tell())
        row.clear()
        shared.clear()

    def visit(path: list[str], attributes: dict[str, str], line: int) -> None:
        nonlocal rows_written
        if path[-1] == "row":
            number = attributes.get("r", "")[:7]
            # Empty rows are kept, so that a message's line is the sheet's row.
            for _ in range(max(min(int(number), _LAST_ROW) - rows_written, 1) if number.isdecimal() else 1):
                if rows_written:
                    end_row()
                rows_written += 1
        elif path[-1] == "c":
            column = 0
            for letter in re.sub("[^A-Z]", "", attributes.get("r", ""))[:3]:
                column = column * 26 + ord(letter) - ord("A") + 1
            row.extend([""] * max(min(column, _LAST_COLUMN) - len(row), 1))
            if attributes.get("t") == "s":
                shared.append(len(row) - 1)

    def visit_text(path: list[str], text: str) -> None:
        if row and path[-1] in ("v", "t") and "c" in path:
            row[-1] += text

    parse_xml(sheet, visit, visit_text)
    end_row()
    return output.getvalue().encode()
