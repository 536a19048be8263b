"""Pages of the receiver's database, and the glucose records in them."""

from __future__ import annotations

from dataclasses import dataclass
from struct import Struct
from typing import NamedTuple

from glucast_bridge.dexcom.packets import ReceiverError, is_intact

PAGE_BYTES = 528
GLUCOSE_PAGE = 4

_HEADER = Struct("<IIBBI14x")
_RECORD_START = Struct("<IIH")
_GLUCOSE_BITS, _DISPLAY_ONLY, _TREND_BITS = 0x03FF, 0x8000, 0x0F


class Layout(NamedTuple):
    record_bytes: int
    trend_at: int


LAYOUTS = {
    "G4": Layout(13, 10),
    "G5": Layout(23, 19),  # untested on real captures
    "G6": Layout(25, 19),  # untested on real captures
}


@dataclass(frozen=True)
class Page:
    type: int
    revision: int
    number: int
    first_index: int
    count: int  # of records
    data: bytes


@dataclass(frozen=True)
class Reading:
    index: int  # counts the receiver's glucose records
    system_s: int  # by a clock that the user cannot set, and that is not UTC
    display_s: int  # by the clock on the screen, since 2009
    glucose: int  # mg/dL, or an error code up to 38
    display_only: bool  # shown after a calibration, between the regular readings
    trend: int  # 1 (rising fastest) to 7 (falling fastest); 8 and 9 for none


def parse_page(raw: bytes) -> Page:
    if len(raw) != PAGE_BYTES:
        raise ReceiverError(f"a page of the receiver has {PAGE_BYTES} bytes, not {len(raw)}")
    if not is_intact(raw[: _HEADER.size]):
        raise ReceiverError("the header of a page of the receiver fails its CRC")
    first_index, count, page_type, revision, number = _HEADER.unpack_from(raw)
    return Page(page_type, revision, number, first_index, count, raw[_HEADER.size :])


def readings(page: Page) -> list[Reading]:
    """A glucose page's intact records, oldest first.

    The revision is not known to tell a G5 from a G4, so the layout is the one under which most CRCs hold.
    """
    if page.type != GLUCOSE_PAGE:
        raise ReceiverError(f"page {page.number} of the receiver has the type {page.type}, which is not glucose")
    return max((_intact_records(page, layout) for layout in LAYOUTS.values()), key=len)


def _intact_records(page: Page, layout: Layout) -> list[Reading]:
    size, found = layout.record_bytes, []
    for position in range(page.count if page.count * size <= len(page.data) else 0):
        record = page.data[position * size : (position + 1) * size]
        if any(record) and is_intact(record):  # zeros would pass this CRC
            system_s, display_s, word = _RECORD_START.unpack_from(record)
            index, trend = page.first_index + position, record[layout.trend_at] & _TREND_BITS
            found.append(Reading(index, system_s, display_s, word & _GLUCOSE_BITS, bool(word & _DISPLAY_ONLY), trend))
    return found
