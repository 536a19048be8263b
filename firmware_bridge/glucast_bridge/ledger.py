"""A count and a checksum by which a device can tell that the daemon holds just what was sent."""

from __future__ import annotations

from dataclasses import dataclass, field
from zlib import crc32

from glucast.events import Event
from glucast_bridge.records import pack_event


@dataclass(frozen=True)
class Ledger:
    count: int = 0
    checksum: int = 0  # the CRC-32 of the events' records, joined in order
    last: bytes = field(default=b"", compare=False, repr=False)  # the last record; not sent

    def after(self, event: Event) -> Ledger:
        """A repeat of the last event gives this very ledger: after a restart, nobody can tell it from a resend."""
        record = pack_event(event)
        return self if record == self.last else Ledger(self.count + 1, crc32(record, self.checksum), record)
