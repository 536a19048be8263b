"""The sheets of an Excel workbook, each as if it had been saved as CSV.

openpyxl reads the workbook, in read-only mode. It trusts its input, so this module puts limits around it:

- Every part of the zip is first scanned for a DOCTYPE, for deep nesting and for too many elements.
- A sheet whose rows are numbered out of order is refused, as openpyxl would leave some of them out in silence.
- The file may be read only a few times over, so that many sheets cannot all name one large part.
- The size that a sheet declares is ignored. Its rows and cells are counted as they come.

Dates are written as the serial numbers that the workbook stores, whether or not their cells are formatted as dates.
Each sheet's `InputFile.serial_of_1970` says whether those count from 1900 or from 1904.
"""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, time, timedelta
from functools import cache, partial
from typing import Any
from xml.etree.ElementTree import ParseError

import openpyxl
from openpyxl.utils.datetime import to_excel

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import InputFile, explain_read_errors
from glucast.readers.parsing.limits import MOST_CELLS
from glucast.readers.parsing.markup import XmlSyntaxError, walk_xml
from glucast.readers.parsing.notes import printable, quoted

_MOST_SHEET_ROWS = 2**20  # Excel's own limit
_LAST_COLUMN = 26 * 27  # ZZ, which is further than any header that is recognised can reach
_ALLOWED_BYTES_PER_ELEMENT = 32  # a workbook may have one XML element for this much of its allowance
_MOST_PASSES = 4  # over the file; openpyxl reads a sheet once for its size and once for its rows

# Undoes openpyxl's conversion of a cell that is formatted as a date or a time, given the workbook's epoch.
_to_serial: Callable[[object, datetime], float] = to_excel


def open_sheets(book: InputFile, data: bytes) -> list[InputFile]:
    """Open a workbook. Each sheet is converted when it is first read.

    Args:
        book: The workbook's file, which gives its name and the most that it may unpack to.
        data: The content of that file.

    Returns:
        A file of CSV for each sheet. An only sheet has the workbook's name, and others are `NAME/sheet1` and so on.

    Raises:
        GlucastError: The workbook is damaged, or it is beyond one of the limits.
    """
    _check_parts(book, data)
    with _explain_openpyxl_errors(book.name):
        stream = _MeteredStream(data, book.name)
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    if not workbook.worksheets:
        raise GlucastError(f"{book.name}: the workbook has no sheet that can be read: save it as CSV")

    converter = _SheetConverter(book, workbook.epoch)
    sheets = []
    for position, worksheet in enumerate(workbook.worksheets, 1):
        name = book.name if len(workbook.worksheets) == 1 else f"{book.name}/sheet{position}"
        sheets.append(converter.to_input_file(worksheet, name))
    return sorted(sheets, key=lambda sheet: sheet.name)


def _check_parts(book: InputFile, data: bytes) -> None:
    """Scan every part, whatever its name, since a workbook itself says which of its parts are XML."""
    most_elements = book.allowed_bytes // _ALLOWED_BYTES_PER_ELEMENT
    elements = 0
    last_row = 0

    def check_element(tags: list[str], attributes: dict[str, str], line: int) -> None:
        nonlocal elements, last_row
        elements += 1
        if elements > most_elements:
            raise GlucastError(f"{book.name}: has more than the limit of {most_elements:,} XML elements for its size")
        if tags[-1] == "sheetdata":
            last_row = 0
        elif tags[-2:] == ["sheetdata", "row"]:
            number = attributes.get("r", "")
            row = int(number) if number.isdecimal() else last_row + 1
            if row <= last_row:
                raise GlucastError(f"{book.name}: the rows of a sheet are numbered out of order: save it as CSV")
            last_row = row

    archive = zipfile.ZipFile(io.BytesIO(data))
    for member in archive.infolist():
        name = f"{book.name}/{printable(member.filename)}"
        with explain_read_errors(name):
            content = archive.read(member)
        # A part may be a picture, or name an unknown encoding. If openpyxl needs it, it stops at the same fault.
        with suppress(XmlSyntaxError, LookupError, ValueError):
            walk_xml(content, name, check_element)


class _MeteredStream(io.BytesIO):
    """A workbook's bytes, which may be read only `_MOST_PASSES` times over."""

    def __init__(self, data: bytes, book_name: str) -> None:
        super().__init__(data)
        self._book_name = book_name
        self._bytes_left = _MOST_PASSES * len(data)

    def read(self, size: int | None = -1, /) -> bytes:
        chunk = super().read(size)
        self._bytes_left -= len(chunk)
        if self._bytes_left < 0:
            raise GlucastError(f"{self._book_name}: the workbook uses the same parts over and over: save it as CSV")
        return chunk


class _SheetConverter:
    """Writes the sheets of one workbook as CSV. They share its limits, so that many sheets cannot multiply them."""

    def __init__(self, book: InputFile, epoch: datetime) -> None:
        self._book = book
        self._epoch = epoch
        self._cells = 0
        self._characters = 0

    def to_input_file(self, worksheet: Any, name: str) -> InputFile:
        convert_once = cache(partial(self._convert, worksheet, name))
        return InputFile(
            name,
            lambda: io.BytesIO(convert_once()),
            self._book.allowed_bytes,
            serial_of_1970=round(_to_serial(datetime(1970, 1, 1), self._epoch)),
        )

    def _convert(self, worksheet: Any, name: str) -> bytes:
        output = io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        worksheet.reset_dimensions()
        with _explain_openpyxl_errors(name):
            # Empty rows are kept, so that the line in a message is the sheet's row.
            for row_number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
                self._cells += len(values)
                if row_number > _MOST_SHEET_ROWS or self._cells > MOST_CELLS:
                    limit = f"{_MOST_SHEET_ROWS:,} rows or {MOST_CELLS:,} cells"
                    raise GlucastError(f"{name}: has more than the limit of {limit}")
                cells = [self._format_cell(value) for value in values[:_LAST_COLUMN]]
                # Checked before the row is written, as each of its cells may repeat one very long text.
                self._characters += sum(map(len, cells)) + max(len(cells), 1)
                self._book.check_size(self._characters)
                writer.writerow(cell.replace("\n", " ") for cell in cells)
        return output.getvalue().encode()

    def _format_cell(self, value: object) -> str:
        if value is None:
            return ""
        if isinstance(value, bool):
            return str(int(value))
        if isinstance(value, (datetime, time, timedelta)):
            return str(_to_serial(value, self._epoch))
        return str(value)


@contextmanager
def _explain_openpyxl_errors(name: str) -> Iterator[None]:
    """openpyxl raises errors of every type for a damaged workbook, and warns of each feature that it leaves out."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (GlucastError, MemoryError):
        raise
    except ParseError as error:
        line, _ = error.position
        raise XmlSyntaxError(name, line, error.code) from None
    except Exception as error:
        cause = quoted(str(error.__cause__ or error))
        raise GlucastError(f"{name}: the workbook is damaged or unusual ({cause}): save it as CSV") from error
