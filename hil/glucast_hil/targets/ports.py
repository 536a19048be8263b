"""The device's end of a cable: a pty of our own, or a port that leads to a board."""

from __future__ import annotations

import os
import select
import time
import tty
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from glucast.errors import GlucastError
from glucast_edge.port import is_gone_for_good, open_port, send

_CHUNK_BYTES = 4096
_EXCHANGE_BITS = 4000  # the longest request and its reply, with start and stop bits
_STALL_S = 1.0  # a port that takes no bytes for this long has failed
_P = TypeVar("_P", bound="Port")


class Port:
    """Neither call raises or waits for long. What does not get through is lost, as on a wire."""

    resend_s: float  # how long a reply may take before the request is sent again

    def write(self, data: bytes) -> int:
        """The number of bytes that the line took."""
        raise NotImplementedError

    def read(self, timeout_s: float, most: int = _CHUNK_BYTES) -> bytes:
        raise NotImplementedError

    def plug(self) -> None:
        raise NotImplementedError

    def unplug(self) -> None:
        raise NotImplementedError

    def replug(self, pause_s: float) -> None:
        self.unplug()
        time.sleep(pause_s)
        with suppress(GlucastError):  # a port that stays away shows as a daemon that does not answer
            self.plug()

    def __enter__(self: _P) -> _P:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()


class Pty(Port):
    """`path` is a link to the daemon's end. Like a USB adapter, that end vanishes when it is unplugged."""

    resend_s = 0.05

    def __init__(self, path: Path) -> None:
        self.path = path
        self._ends: tuple[int, ...] = ()

    def plug(self) -> None:
        try:
            # Holding the daemon's end open too keeps the line up while the daemon is down.
            self._ends = ours, theirs = os.openpty()
        except OSError as error:
            raise GlucastError(f"cannot open a pty ({error}); replay to a running daemon with --port") from error
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self.path.symlink_to(os.ttyname(theirs))

    def unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._ends[0], data) if self._ends else 0
        except BlockingIOError:
            return 0

    def read(self, timeout_s: float, most: int = _CHUNK_BYTES) -> bytes:
        if select.select(self._ends[:1], (), (), timeout_s)[0]:
            with suppress(BlockingIOError):  # the daemon flushed the line as it opened it
                return os.read(self._ends[0], most)
        return b""


class SerialPort(Port):
    """A device or a socket:// URL. One that fails in use is opened again by the next write."""

    def __init__(self, url: str, baud: int) -> None:
        self._url, self._baud = url, baud
        self._serial: Any = None
        self.resend_s = 0.25 + 2 * _EXCHANGE_BITS / baud

    def plug(self) -> None:
        self._serial = open_port(self._url, self._baud, 0)

    def unplug(self) -> None:
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
        self._serial = None

    def write(self, data: bytes) -> int:
        try:
            if self._serial is None and not is_gone_for_good(self._url):
                self.plug()
            if self._serial is None:
                return 0
            send(self._serial, data, _STALL_S)
            return len(data)
        except (OSError, GlucastError):
            self.unplug()
            return 0

    def read(self, timeout_s: float, most: int = _CHUNK_BYTES) -> bytes:
        try:
            if select.select([self._serial] if self._serial else [], (), (), timeout_s)[0]:
                return self._serial.read(most)
        except OSError:
            self.unplug()
        return b""
