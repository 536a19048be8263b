"""Reading which shared libraries a program or a library needs, from its ELF file of either width."""

from __future__ import annotations

import struct
from typing import NamedTuple

_WIDTH_BYTE = 4  # of the file's header
_DYNAMIC_SECTION = 6  # SHT_DYNAMIC
_NEEDED = 1  # DT_NEEDED


class _Layout(NamedTuple):
    """The `struct` formats that pick out the fields that are needed. Every board is little-endian.

    Attributes:
        header: The offset of the table of sections, the size of one of its rows, and their number.
        section: A section's type, offset and size, and the index of the section that holds its strings.
        entry: The tag and the value of an entry in the dynamic section.
    """

    header: str
    section: str
    entry: str


_LAYOUTS = {
    1: _Layout("<32xI10xHH", "<4xI8xIII", "<iI"),  # 32 bits
    2: _Layout("<40xQ10xHH", "<4xI16xQQI", "<qQ"),  # 64 bits
}


def needed_libraries(code: bytes) -> list[str]:
    """Give the file names of the libraries that the loader must find for this code."""
    layout = _LAYOUTS[code[_WIDTH_BYTE]]
    table, row_bytes, rows = struct.unpack_from(layout.header, code)
    sections = [struct.unpack_from(layout.section, code, table + row * row_bytes) for row in range(rows)]
    names = []
    for kind, offset, size, link in sections:
        if kind == _DYNAMIC_SECTION:
            _, strings, _, _ = sections[link]
            entries = struct.iter_unpack(layout.entry, code[offset : offset + size])
            starts = [strings + value for tag, value in entries if tag == _NEEDED]
            names += [code[start : code.index(b"\0", start)].decode() for start in starts]
    return names
