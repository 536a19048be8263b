"""The pages of a receiver's database, and the glucose records in them.

A page is a header and then records of one size, oldest first. The header and each record have a CRC of their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from struct import Struct
from typing import NamedTuple

from glucast_bridge.dexcom.packets import ReceiverError, is_intact

PAGE_BYTES = 528
GLUCOSE_PAGE = 4  # the type of the pages that hold the sensor's readings

_HEADER = Struct("<IIBBI14x")  # first index, count, type, revision, number; then 12 unused bytes and the CRC
_RECORD_START = Struct("<IIH")  # system time, display time, glucose and its flags
_GLUCOSE_MASK = 0x03FF
_DISPLAY_ONLY_FLAG = 0x8000
_TREND_MASK = 0x0F


class RecordLayout(NamedTuple):
    """What differs between the glucose records of the generations of receiver."""

    record_bytes: int
    trend_offset: int


LAYOUTS = {
    "G4": RecordLayout(record_bytes=13, trend_offset=10),
    "G5": RecordLayout(record_bytes=23, trend_offset=19),  # untested on real captures
    "G6": RecordLayout(record_bytes=25, trend_offset=19),  # untested on real captures
}


@dataclass(frozen=True)
class Page:
    """One page of the receiver's database, whose records are not yet decoded.

    Attributes:
        type: Which kind of record it holds; 4 is glucose.
        revision: The receiver's version number for the records' layout.
        number: Its place among the pages of its type.
        first_index: The place of its first record among the records of its type.
        count: How many records it holds.
        data: The 500 bytes after the header: the records, and then padding.
    """

    type: int
    revision: int
    number: int
    first_index: int
    count: int
    data: bytes


@dataclass(frozen=True)
class Reading:
    """One glucose record, as the receiver holds it.

    Attributes:
        index: Its place among the receiver's glucose records.
        system_s: Its time in seconds, by a clock that the user cannot set and that is not UTC.
        display_s: Its time in seconds since 2009, by the clock on the screen.
        glucose: The reading in mg/dL, or an error code if it is 38 or less.
        display_only: Whether it was only shown after a calibration, between the regular readings.
        trend: The arrow, from 1 (rising fastest) to 7 (falling fastest); 8 and 9 stand for none.
    """

    index: int
    system_s: int
    display_s: int
    glucose: int
    display_only: bool
    trend: int


def parse_page(raw: bytes) -> Page:
    """Read the header of a page of any type.

    Args:
        raw: The page's 528 bytes.

    Returns:
        The header's fields, with the records as bytes.

    Raises:
        ReceiverError: If the length is wrong, or the header fails its CRC.
    """
    if len(raw) != PAGE_BYTES:
        raise ReceiverError(f"a page of the receiver has {PAGE_BYTES} bytes, not {len(raw)}")
    if not is_intact(raw[: _HEADER.size]):
        raise ReceiverError("the header of a page of the receiver fails its CRC")
    first_index, count, page_type, revision, number = _HEADER.unpack_from(raw)
    return Page(
        type=page_type,
        revision=revision,
        number=number,
        first_index=first_index,
        count=count,
        data=raw[_HEADER.size :],
    )


def readings(page: Page) -> list[Reading]:
    """Decode the records of a glucose page.

    The page's revision is not known to tell a G5 from a G4, so every layout is tried, and the one under which most
    CRCs hold is taken.

    Args:
        page: A page from `parse_page`.

    Returns:
        The intact records, oldest first. There are fewer than `page.count` if some are damaged, and none if no layout
        fits.

    Raises:
        ReceiverError: If it is not a glucose page.
    """
    if page.type != GLUCOSE_PAGE:
        raise ReceiverError(f"page {page.number} of the receiver has the type {page.type}, which is not glucose")
    candidates = [_decode_records(page, layout) for layout in LAYOUTS.values()]
    return max(candidates, key=len)


def _decode_records(page: Page, layout: RecordLayout) -> list[Reading]:
    size = layout.record_bytes
    if page.count * size > len(page.data):
        return []
    intact = []
    for position in range(page.count):
        record = page.data[position * size : (position + 1) * size]
        if not any(record) or not is_intact(record):  # a run of zeros would pass this CRC
            continue
        system_s, display_s, glucose_and_flags = _RECORD_START.unpack_from(record)
        reading = Reading(
            index=page.first_index + position,
            system_s=system_s,
            display_s=display_s,
            glucose=glucose_and_flags & _GLUCOSE_MASK,
            display_only=bool(glucose_and_flags & _DISPLAY_ONLY_FLAG),
            trend=record[layout.trend_offset] & _TREND_MASK,
        )
        intact.append(reading)
    return intact
