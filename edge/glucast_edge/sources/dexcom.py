"""A Dexcom receiver on USB. `glucast_bridge.dexcom` can spell only commands that read."""

from __future__ import annotations

import termios
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from glucast.errors import GlucastError
from glucast.events import DAY, MINUTE, Event
from glucast.readers.parsing.request import find_zone
from glucast.readers.parsing.times import offset_at
from glucast_bridge import dexcom
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.port import PortUnavailable, is_gone_for_good, open_port, send
from glucast_edge.sources.common import back_off_s, board_zone
from glucast_edge.sources.protocol import SourceSnapshot

TIMEOUT_S = 5.0


class DexcomSource:
    """Polls a receiver, which gives each reading once. The first poll reaches back up to a day.

    Args:
        config: The settings, with `dexcom` set.
        stored_until: The time of the newest reading that the store has from the receiver, if any.
    """

    def __init__(self, config: Config, stored_until: int | None) -> None:
        assert config.dexcom
        self.problem: str | None = None
        self._url = config.dexcom
        self._poll_s = config.poll
        self._zone = find_zone(config.tz) if config.tz else None
        self._stored_until = stored_until
        self._receiver = dexcom.Receiver(self._write, self._read)
        self._port: Any = None
        try:
            self._port = open_port(self._url, dexcom.BAUD, TIMEOUT_S)
        except PortUnavailable:
            if not config.unattended:
                raise

    def poll(self) -> SourceSnapshot | None:
        """Give the readings that are new, or None if there are none."""
        now = clock.now()
        if now < clock.SET_SINCE:
            raise GlucastError("a receiver's readings are dated by this board's clock; they wait until it is set")
        readings = self._fetch_readings(now)
        self._stored_until = None
        self.problem = "records that fail their checksum are skipped" if self._receiver.damaged else None
        zone = self._zone or board_zone()
        events = [replace(reading, utc_offset_min=offset_at(reading.time, zone), known_at=None) for reading in readings]
        return SourceSnapshot(events) if events else None

    def wait(self, failures: int) -> None:
        """Sleep until the next poll. Failures never lengthen the wait, as asking a cable costs nobody anything."""
        time.sleep(min(back_off_s(self._poll_s, failures), self._poll_s))

    def _fetch_readings(self, now: int) -> list[Event]:
        # The dates of one reading can differ by seconds between two runs, so the first poll stops short of the store.
        backfill_s = DAY if self._stored_until is None else min(now - self._stored_until - MINUTE, DAY)
        if self._port is None:
            if is_gone_for_good(self._url):
                raise GlucastError(f"{self._url} is disconnected")
            self._port = open_port(self._url, dexcom.BAUD, TIMEOUT_S)
        try:
            self._port.reset_input_buffer()
            return self._receiver.poll(now, backfill_s=backfill_s)
        except dexcom.ReceiverError as error:
            cure = "Check that this is the receiver, that it is on, and that oref0 does not poll it too"
            raise dexcom.ReceiverError(f"{self._url}: {error}. {cure}") from error
        except (OSError, termios.error) as error:
            with suppress(OSError):
                self._port.close()
            self._port = None
            cause = "takes no bytes" if isinstance(error, TimeoutError) else "is disconnected"
            raise GlucastError(f"{self._url} {cause}; waiting for it") from error

    def _write(self, data: bytes) -> None:
        send(self._port, data, TIMEOUT_S)

    def _read(self, count: int) -> bytes:
        return self._port.read(count)
