"""A Dexcom receiver on USB. `glucast_bridge.dexcom` can spell only commands that read."""

from __future__ import annotations

import termios
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from glucast.errors import GlucastError
from glucast.events import DAY, MINUTE
from glucast.readers.parsing.request import find_zone
from glucast.readers.parsing.times import offset_at
from glucast_bridge import dexcom
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.port import Absent, is_gone_for_good, open_port, send
from glucast_edge.sources import SourceSnapshot
from glucast_edge.sources.pace import back_off_s, board_zone

TIMEOUT_S = 5.0


class Dexcom:
    def __init__(self, config: Config, newest: Mapping[str, int]) -> None:
        assert config.dexcom
        self.problem: str | None = None
        self._url, self._poll_s = config.dexcom, config.poll
        self._zone = find_zone(config.tz) if config.tz else None
        self._stored_until = newest.get("glucose")
        self._receiver = dexcom.Receiver(
            lambda data: send(self._port, data, TIMEOUT_S), lambda count: self._port.read(count)
        )
        self._port: Any = None
        try:
            self._port = open_port(self._url, dexcom.BAUD, TIMEOUT_S)
        except Absent:
            if not config.unattended:
                raise

    def poll(self) -> SourceSnapshot | None:
        now = clock.now()
        if now < clock.SET_SINCE:
            raise GlucastError("a receiver's readings are dated by this board's clock; they wait until it is set")
        # The dates of one reading can differ by seconds between two runs, so the first poll stops short of the store.
        backfill_s = DAY if self._stored_until is None else min(now - self._stored_until - MINUTE, DAY)
        if self._port is None:
            if is_gone_for_good(self._url):
                raise GlucastError(f"{self._url} is disconnected")
            self._port = open_port(self._url, dexcom.BAUD, TIMEOUT_S)
        try:
            self._port.reset_input_buffer()
            readings = self._receiver.poll(now, 0, backfill_s)
        except (OSError, termios.error) as error:
            with suppress(OSError):
                self._port.close()
            self._port = None
            cause = "takes no bytes" if isinstance(error, TimeoutError) else "is disconnected"
            raise GlucastError(f"{self._url} {cause}; waiting for it") from error
        self._stored_until = None
        self.problem = "records that fail their checksum are skipped" if self._receiver.damaged else None
        zone = self._zone or board_zone()
        events = [replace(each, utc_offset_min=offset_at(each.time, zone), known_at=None) for each in readings]
        return SourceSnapshot(events) if events else None

    def wait(self, failures: int) -> None:
        time.sleep(min(back_off_s(self._poll_s, failures), self._poll_s))  # asking a cable costs nobody anything
