"""Asking a receiver for the readings that are new."""

from __future__ import annotations

from struct import Struct
from typing import Callable

from glucast.events import DAY, MINUTE, Event, Kind
from glucast_bridge.dexcom.packets import ACK, Command, ReceiverError, read_packet, request
from glucast_bridge.dexcom.pages import GLUCOSE_PAGE, PAGE_BYTES, Page, Reading, parse_page, readings

_CLOCK, _PAGE_RANGE, _PAGES = Struct("<I"), Struct("<ii"), Struct("<BIB")
_SHORTEST_PAGE_S = 20 * 5 * MINUTE  # the largest records fit 20 to a page
_REFUSALS = {
    2: "not acknowledged",
    3: "bad command",
    4: "bad parameter",
    5: "incomplete packet",
    6: "receiver error",
    7: "bad mode",
}


class Receiver:
    """`write` and `read` are a port's; `read(count)` gives nothing once its time is up."""

    def __init__(self, write: Callable[[bytes], object], read: Callable[[int], bytes]) -> None:
        self._write, self._read = write, read
        self._newest: Reading | None = None
        self._damaged_of_page: dict[int, int] = {}

    @property
    def damaged(self) -> int:
        """Records that failed their CRC, each counted once."""
        return sum(self._damaged_of_page.values())

    def poll(self, now: int, utc_offset_min: int = 0, backfill_s: float = DAY) -> list[Event]:
        """The readings that no earlier poll gave, oldest first, and dated by their age on the receiver's own clock."""
        (clock_s,) = _CLOCK.unpack(self._ask(Command.SYSTEM_TIME, b"", _CLOCK.size))
        return [
            Event(now - (clock_s - reading.system_s), Kind.GLUCOSE, reading.glucose, 0, utc_offset_min, now)
            for reading in self._new_readings(clock_s, backfill_s)
            if clock_s - reading.system_s <= backfill_s and not reading.display_only
        ]

    def _new_readings(self, clock_s: int, backfill_s: float) -> list[Reading]:
        """Go back until the newest record of the last poll turns up. In an erased or new receiver, it never does."""
        first, last = _PAGE_RANGE.unpack(self._ask(Command.PAGE_RANGE, bytes([GLUCOSE_PAGE]), _PAGE_RANGE.size))
        numbers = range(last, max(first, 0) - 1, -1)[: 3 + int(max(backfill_s, 0) / _SHORTEST_PAGE_S)]
        new: list[Reading] = []
        for number in numbers:
            page = self._page(number)
            found = readings(page)
            if page.count > 1 and not found and number == last:  # one record alone may just be damaged
                raise ReceiverError(f"the receiver's records, of revision {page.revision}, have no known layout")
            if len(found) < page.count:
                self._damaged_of_page[number] = page.count - len(found)
            if self._newest is not None and self._newest in found:
                new[:0] = found[found.index(self._newest) + 1 :]
                break
            new[:0] = found
            if found and all(clock_s - reading.system_s > backfill_s for reading in found):
                break
        if new:
            self._newest = new[-1]
        return new

    def _page(self, number: int) -> Page:
        page = parse_page(self._ask(Command.PAGES, _PAGES.pack(GLUCOSE_PAGE, number, 1), PAGE_BYTES))
        if page.number != number:
            raise ReceiverError(f"the receiver sent page {page.number} in the place of page {number}")
        return page

    def _ask(self, command: Command, payload: bytes, reply_bytes: int) -> bytes:
        self._write(request(command, payload))
        code, reply = read_packet(self._read)
        if code != ACK:
            raise ReceiverError(f"the receiver refuses {command.name}: {_REFUSALS.get(code, f'code {code}')}")
        if len(reply) != reply_bytes:
            raise ReceiverError(f"the receiver answers {command.name} with {len(reply)} bytes, not {reply_bytes}")
        return reply
