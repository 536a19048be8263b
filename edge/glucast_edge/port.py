"""The serial link's port. It never blocks, and opens itself again after its cable is pulled."""

from __future__ import annotations

import errno
import math
import os
import select
import termios
import time
from contextlib import suppress
from typing import Any

import serial

from glucast.errors import GlucastError
from glucast_edge.health import Health

_FIRST_RETRY_S, _LAST_RETRY_S = 0.05, 2.0
_KEEPALIVE = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class Absent(GlucastError):
    """A port or a folder cannot be opened now, but may be later."""


def open_port(url: str, baud: int, timeout_s: float) -> Any:
    """Open a pyserial port whose reads wait for `timeout_s`. Write to it with `send`, never with its own `write`."""
    if "://" in url and not url.lower().startswith("socket://"):
        raise GlucastError(f"{url}: a port is a device, a pty or socket://HOST:PORT")
    if "spidev" in os.path.realpath(url):
        raise GlucastError(f"{url}: that is the pump's radio, which belongs to the loop; glucast never opens it")
    try:
        return serial.serial_for_url(url, baud, timeout=timeout_s, exclusive=True)
    except Exception as error:  # pyserial lets the errors of termios and of its URL parser through
        raise Absent(f"{url}: cannot open the port: {_cause(error)}") from error


def send(port: Any, data: bytes, timeout_s: float) -> None:
    """Write all of `data` to an open port, or raise TimeoutError if it has not taken them in `timeout_s`.

    While a port is full, pyserial's own `write` tries again without a pause, whatever its `write_timeout`.
    """
    deadline_s = time.monotonic() + timeout_s
    while data:
        left_s = deadline_s - time.monotonic()
        if left_s < 0 or not select.select([], [port], [], left_s)[1]:
            with suppress(termios.error):
                port.reset_output_buffer()  # or closing the port would wait for these bytes too
            raise TimeoutError("the port takes no bytes")
        with suppress(BlockingIOError):
            data = data[os.write(port.fileno(), data) :]


def is_gone_for_good(url: str) -> bool:
    """The number of a pty that has closed is given to the next terminal, whoever's that is."""
    return url.startswith("/dev/pts/")


def _cause(error: BaseException) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EAGAIN:
        return "another program is using it"
    if "Could not configure port" in str(error):
        return "it is not a serial port"
    if number:
        return os.strerror(number)
    reason = error.__context__
    if reason is None or isinstance(reason, OSError):
        return getattr(reason, "strerror", None) or str(reason or error)
    return "the form is socket://HOST:PORT"


class Port:
    """pyserial opens and sets up the port. Bytes go straight through its descriptor, which saves two selects each."""

    def __init__(self, url: str, baud: int, health: Health, wait: bool = False) -> None:
        self.descriptor: int | None = None
        self.retry_at_s = math.inf  # on the monotonic clock
        self._url, self._baud, self._health = url, baud, health
        self._retry_s = _FIRST_RETRY_S
        self._serial: Any = None
        try:
            self._open()
        except Absent as error:
            if not wait:
                raise
            self._lose(str(error))

    def read(self) -> bytes:
        """Call this when the descriptor is readable."""
        if self.descriptor is None:
            return b""
        try:
            data = os.read(self.descriptor, 4096)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if data:
            self._retry_s = _FIRST_RETRY_S
        else:
            self._lose(f"{self._url} is disconnected")
        return data

    def write(self, data: bytes) -> None:
        """What a stalled reader leaves no room for is dropped: the device asks again."""
        try:
            if data and self.descriptor is not None:
                os.write(self.descriptor, data)
        except BlockingIOError:
            pass
        except OSError:
            self._lose(f"{self._url} is disconnected")

    def retry(self) -> None:
        try:
            self._open()
        except GlucastError:
            self._wait()
        else:
            self._health.report("serial", None)

    def close(self) -> None:
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
        self._serial = self.descriptor = None

    def _open(self) -> None:
        self._serial = open_port(self._url, self._baud, 0)
        self.descriptor, self.retry_at_s = self._serial.fileno(), math.inf
        if "://" in self._url:
            _keep_alive(self._serial.fileno())

    def _lose(self, problem: str) -> None:
        self.close()
        if is_gone_for_good(self._url):
            self._health.report("serial", f"{problem}; a pty is opened again only if it is named by a symbolic link")
        else:
            self._health.report("serial", f"{problem}; waiting for it")
            self._wait()

    def _wait(self) -> None:
        self.retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)


def _keep_alive(descriptor: int) -> None:
    """A pulled network cable closes nothing, and the daemon only listens, so it would never find out."""
    import socket

    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
