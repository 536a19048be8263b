"""Polls a Dexcom receiver for the readings that are new.

A poll asks for the receiver's clock, for its range of glucose pages, and then for pages from the newest backwards.
It stops at the newest record of the previous poll. It looks for that very record and not for a time, so a misdated
record hides no later one, and an erased or swapped receiver is read afresh.

Neither of the receiver's clocks is UTC, so a reading is dated by its age:

    time = host's time - (receiver's system time now - record's system time)
"""

from __future__ import annotations

from struct import Struct
from typing import Callable

from glucast.events import DAY, MINUTE, Event, Kind
from glucast_bridge.dexcom.packets import ACK, Command, ReceiverError, read_packet, request
from glucast_bridge.dexcom.pages import GLUCOSE_PAGE, PAGE_BYTES, Page, Reading, parse_page, readings

_CLOCK_REPLY = Struct("<I")  # the system time in seconds
_PAGE_RANGE_REPLY = Struct("<ii")  # the first and the last page, or -1 twice
_PAGES_REQUEST = Struct("<BIB")  # page type, first page, number of pages

_SHORTEST_PAGE_S = 20 * 5 * MINUTE  # the largest records fit 20 to a page
_SPARE_PAGES = 3  # beyond those that the backfill fills, since its ends lie within pages
_REFUSALS = {
    2: "not acknowledged",
    3: "bad command",
    4: "bad parameter",
    5: "incomplete packet",
    6: "receiver error",
    7: "bad mode",
}


class Receiver:
    """A Dexcom receiver behind a port that the caller has opened. It remembers which readings it has given.

    Args:
        write: Called as `write(data)` to send all of a request.
        read: Called as `read(count)`. It gives up to `count` bytes, and none once the port's timeout has passed.
    """

    def __init__(self, write: Callable[[bytes], object], read: Callable[[int], bytes]) -> None:
        self._write = write
        self._read = read
        self._newest: Reading | None = None  # of the previous polls
        self._damaged_by_page: dict[int, int] = {}

    @property
    def damaged(self) -> int:
        """How many records were skipped because they failed their CRC. Each counts once, however often it is read."""
        return sum(self._damaged_by_page.values())

    def poll(self, now: int, utc_offset_min: int = 0, backfill_s: float = DAY) -> list[Event]:
        """Fetch the readings that no earlier poll gave.

        Args:
            now: The host's time, in seconds since 1970 UTC. The readings are dated from it, and known at it.
            utc_offset_min: The offset of the person's local time, which is put into the events.
            backfill_s: The age in seconds beyond which a reading is left out.

        Returns:
            Glucose events in mg/dL, oldest first. The sensor's error codes are among them, for the forecaster to refuse
            by name. Display-only readings and damaged records are not.

        Raises:
            ReceiverError: If the receiver is silent, refuses, or sends something unusable. The next poll then gives
                the readings that this one would have. Errors of `write` and `read` pass through.
        """
        (clock_s,) = _CLOCK_REPLY.unpack(self._ask(Command.SYSTEM_TIME, b"", _CLOCK_REPLY.size))
        events = []
        for reading in self._fetch_new_readings(clock_s, backfill_s):
            age_s = clock_s - reading.system_s
            if age_s <= backfill_s and not reading.display_only:
                event = Event(now - age_s, Kind.GLUCOSE, reading.glucose, utc_offset_min=utc_offset_min, known_at=now)
                events.append(event)
        return events

    def _fetch_new_readings(self, clock_s: int, backfill_s: float) -> list[Reading]:
        """Read pages backwards until one holds the previous poll's newest record, or only readings that are too old."""
        page_numbers = self._fetch_page_numbers(backfill_s)
        new: list[Reading] = []
        for number in page_numbers:
            on_page = self._fetch_readings(number, is_newest_page=number == page_numbers[0])
            if self._newest is not None and self._newest in on_page:
                new = on_page[on_page.index(self._newest) + 1 :] + new
                break
            new = on_page + new
            if on_page and all(clock_s - reading.system_s > backfill_s for reading in on_page):
                break
        if new:
            self._newest = new[-1]
        return new

    def _fetch_page_numbers(self, backfill_s: float) -> range:
        """Give the numbers of the glucose pages that the backfill can reach, newest first."""
        reply = self._ask(Command.PAGE_RANGE, bytes([GLUCOSE_PAGE]), _PAGE_RANGE_REPLY.size)
        first, last = _PAGE_RANGE_REPLY.unpack(reply)
        newest_first = range(last, max(first, 0) - 1, -1)
        most_pages = _SPARE_PAGES + int(max(backfill_s, 0) / _SHORTEST_PAGE_S)
        return newest_first[:most_pages]

    def _fetch_readings(self, number: int, is_newest_page: bool) -> list[Reading]:
        """Give a page's intact readings, and count its damaged ones."""
        page = self._fetch_page(number)
        intact = readings(page)
        if is_newest_page and page.count > 1 and not intact:  # one record alone may just be damaged
            raise ReceiverError(f"the receiver's records, of revision {page.revision}, have no known layout")
        if len(intact) < page.count:
            self._damaged_by_page[number] = page.count - len(intact)
        return intact

    def _fetch_page(self, number: int) -> Page:
        page = parse_page(self._ask(Command.PAGES, _PAGES_REQUEST.pack(GLUCOSE_PAGE, number, 1), PAGE_BYTES))
        if page.number != number:
            raise ReceiverError(f"the receiver sent page {page.number} in the place of page {number}")
        return page

    def _ask(self, command: Command, payload: bytes, reply_bytes: int) -> bytes:
        """Send a request, and give the payload of its reply, which must have the expected length."""
        self._write(request(command, payload))
        status, reply = read_packet(self._read)
        if status != ACK:
            reason = _REFUSALS.get(status, f"code {status}")
            raise ReceiverError(f"the receiver refuses {command.name}: {reason}")
        if len(reply) != reply_bytes:
            raise ReceiverError(f"the receiver answers {command.name} with {len(reply)} bytes, not {reply_bytes}")
        return reply
