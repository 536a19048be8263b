"""The device's end of a cable: a pty of our own, or a port that leads to a board."""

from __future__ import annotations

import os
import select
import time
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from glucast.errors import GlucastError
from glucast_edge.port import is_gone_for_good, open_port, send

_CHUNK_BYTES = 4096
_EXCHANGE_BITS = 4000  # the longest request and its reply, with start and stop bits
_BOARD_ANSWER_S = 0.25  # what a board may take to work out its reply
_WRITE_TIMEOUT_S = 1.0  # a port that takes no bytes for this long has failed

_Self = TypeVar("_Self", bound="DevicePort")


class DevicePort(ABC):
    """A port that is plugged in for the length of a `with` block.

    Reading and writing neither raise nor wait for long. What does not get through is lost, as on a wire.

    Attributes:
        resend_s: How long a reply may take before the request is sent again.
    """

    resend_s: float

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Send bytes, and return how many of them the line took."""

    @abstractmethod
    def read(self, timeout_s: float, most_bytes: int = _CHUNK_BYTES) -> bytes:
        """Return the bytes that have arrived, or none if the timeout passes first."""

    @abstractmethod
    def plug(self) -> None:
        """Open the port, or raise `GlucastError`."""

    @abstractmethod
    def unplug(self) -> None:
        """Close the port, if it is open."""

    def replug(self, pause_s: float) -> None:
        """Pull the cable, and put it back after a pause."""
        self.unplug()
        time.sleep(pause_s)
        with suppress(GlucastError):  # a port that stays away shows as a daemon that does not answer
            self.plug()

    def __enter__(self: _Self) -> _Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()


class _PtyDescriptors(NamedTuple):
    device_end: int
    daemon_end: int  # held open here too, which keeps the line up while the daemon is down


class Pty(DevicePort):
    """A pseudo-terminal in place of a cable.

    Attributes:
        path: A link to the daemon's end. Like a USB adapter's device, it vanishes while the cable is unplugged.
    """

    resend_s = 0.05

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptors: _PtyDescriptors | None = None

    def plug(self) -> None:
        try:
            self._descriptors = _PtyDescriptors(*os.openpty())
        except OSError as error:
            raise GlucastError(f"cannot open a pty ({error}); replay to a running daemon with --port") from error
        tty.setraw(self._descriptors.daemon_end)
        os.set_blocking(self._descriptors.device_end, False)
        self.path.symlink_to(os.ttyname(self._descriptors.daemon_end))

    def unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        for descriptor in self._descriptors or ():
            os.close(descriptor)
        self._descriptors = None

    def write(self, data: bytes) -> int:
        if self._descriptors is None:
            return 0
        try:
            return os.write(self._descriptors.device_end, data)
        except BlockingIOError:
            return 0

    def read(self, timeout_s: float, most_bytes: int = _CHUNK_BYTES) -> bytes:
        if self._descriptors is None:
            time.sleep(timeout_s)
        elif _wait_until_readable(self._descriptors.device_end, timeout_s):
            with suppress(BlockingIOError):  # the daemon flushed the line as it opened it
                return os.read(self._descriptors.device_end, most_bytes)
        return b""


class SerialPort(DevicePort):
    """A serial device or a socket:// URL. If it fails in use, the next write opens it again."""

    def __init__(self, url: str, baud: int) -> None:
        self.resend_s = _BOARD_ANSWER_S + 2 * _EXCHANGE_BITS / baud
        self._url = url
        self._baud = baud
        self._serial: Any = None

    def plug(self) -> None:
        self._serial = open_port(self._url, self._baud, 0)

    def unplug(self) -> None:
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
        self._serial = None

    def write(self, data: bytes) -> int:
        try:
            if self._serial is None:
                if is_gone_for_good(self._url):
                    return 0
                self.plug()
            send(self._serial, data, _WRITE_TIMEOUT_S)
            return len(data)
        except (OSError, GlucastError):
            self.unplug()
            return 0

    def read(self, timeout_s: float, most_bytes: int = _CHUNK_BYTES) -> bytes:
        try:
            if self._serial is None:
                time.sleep(timeout_s)
            elif _wait_until_readable(self._serial.fileno(), timeout_s):
                return self._serial.read(most_bytes)
        except OSError:
            self.unplug()
        return b""


def _wait_until_readable(descriptor: int, timeout_s: float) -> bool:
    readable, _, _ = select.select([descriptor], [], [], timeout_s)
    return bool(readable)
