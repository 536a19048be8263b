"""A count and a checksum by which a device can tell that the daemon holds exactly what was sent."""

from __future__ import annotations

from dataclasses import dataclass, field
from zlib import crc32

from glucast.events import Event
from glucast_bridge.records import pack_event


@dataclass(frozen=True)
class Ledger:
    """A running summary of a series of events. `Ledger()` is that of no events.

    The daemon keeps one for each replay id, and sends it in reply to a query. A device that keeps its own can compare
    the two. If the daemon's count is lower, an event was lost. If it is higher, one counted twice. If only the
    checksum differs, one was altered.

    Attributes:
        count: The number of events.
        checksum: The CRC-32 of the events' records, joined in order.
        last: The record of the last event. It is not sent, and is left out when ledgers are compared.
    """

    count: int = 0
    checksum: int = 0
    last: bytes = field(default=b"", compare=False, repr=False)

    def after(self, event: Event) -> Ledger:
        """Give the ledger with one more event in it.

        Args:
            event: The next event of the series.

        Returns:
            A new ledger, or this very one if the event equals the last in every field. Such an event is not counted,
            because after a restart nobody can tell it from a request that was sent again.
        """
        record = pack_event(event)
        if record == self.last:
            return self
        return Ledger(count=self.count + 1, checksum=crc32(record, self.checksum), last=record)
