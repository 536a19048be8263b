"""Serial ports: opening one safely, and the link's port, which never blocks and reopens after its cable is pulled."""

from __future__ import annotations

import errno
import grp
import math
import os
import pwd
import select
import shlex
import stat
import termios
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial

from glucast.errors import GlucastError
from glucast_edge.health import Health

_FIRST_RETRY_S = 0.05  # the wait doubles after each failure
_LONGEST_RETRY_S = 2.0
_READ_BYTES = 4096
_GROUP_ACCESS = stat.S_IRGRP | stat.S_IWGRP
_FIND_PORT = "find its name with `ls /dev/serial/by-id`"
_TCP_OPTIONS = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class PortUnavailable(GlucastError):
    """A port cannot be opened now, but may be later."""


def open_port(url: str, baud: int, timeout_s: float) -> Any:
    """Open a port for this process alone.

    Args:
        url: A device, a pty or `socket://HOST:PORT`.
        baud: The port's speed.
        timeout_s: How long a read waits.

    Returns:
        A pyserial port. Write to it with `send`, never with its own `write`.

    Raises:
        PortUnavailable: If it is missing, in use, or not a serial port.
        GlucastError: If it is another kind of URL, or the pump's radio.
    """
    if "://" in url and not url.lower().startswith("socket://"):
        raise GlucastError(f"{url}: a port is a device, a pty or socket://HOST:PORT")
    if "spidev" in os.path.realpath(url):
        raise GlucastError(f"{url}: that is the pump's radio, which belongs to the loop; glucast never opens it")
    try:
        return serial.serial_for_url(url, baud, timeout=timeout_s, exclusive=True)
    except Exception as error:  # pyserial lets the errors of termios and of its URL parser through
        raise PortUnavailable(f"{url}: cannot open the port: {_explain(error, url)}") from error


def send(port: Any, data: bytes, timeout_s: float) -> None:
    """Write all of `data` to a port from `open_port`.

    While a port is full, pyserial's own `write` tries again without a pause, whatever its `write_timeout`.

    Raises:
        TimeoutError: If the port has not taken all the bytes in `timeout_s`.
    """
    deadline_s = time.monotonic() + timeout_s
    while data:
        if not _wait_until_writable(port, deadline_s):
            with suppress(termios.error):
                port.reset_output_buffer()  # or closing the port would wait for these bytes too
            raise TimeoutError("the port takes no bytes")
        with suppress(BlockingIOError):
            written = os.write(port.fileno(), data)
            data = data[written:]


def is_gone_for_good(url: str) -> bool:
    """Tell whether a lost port must not be reopened: a closed pty's number goes to the next terminal, anyone's."""
    return url.startswith("/dev/pts/")


class LinkPort:
    """The port of the serial link. Once it is lost, the caller calls `retry` at `retry_at_s`.

    pyserial opens and sets up the port. Bytes go straight through its descriptor, which saves two selects each.

    Args:
        url: A device, a pty or `socket://HOST:PORT`.
        baud: The port's speed.
        health: Where the loss of the port is reported.
        wait: Whether a port that is unavailable at the start is waited for. If not, `PortUnavailable` is raised.

    Attributes:
        descriptor: What to wait on for input, or None while the port is lost.
        retry_at_s: When to try opening it again, on the monotonic clock. It is infinite while the port is open.
    """

    def __init__(self, url: str, baud: int, health: Health, wait: bool = False) -> None:
        self.descriptor: int | None = None
        self.retry_at_s = math.inf
        self._url = url
        self._baud = baud
        self._health = health
        self._retry_wait_s = _FIRST_RETRY_S
        self._serial: Any = None
        try:
            self._open()
        except PortUnavailable as error:
            if not wait:
                raise
            self._mark_lost(str(error))

    def read(self) -> bytes:
        """Give the bytes that are waiting. Call this only when the descriptor is readable."""
        if self.descriptor is None:
            return b""
        try:
            data = os.read(self.descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if data:
            self._retry_wait_s = _FIRST_RETRY_S
        else:
            self._mark_lost(f"{self._url} is disconnected")
        return data

    def write(self, data: bytes) -> None:
        """Write what there is room for. The rest is dropped, and the device asks again."""
        if not data or self.descriptor is None:
            return
        try:
            os.write(self.descriptor, data)
        except BlockingIOError:
            pass
        except OSError:
            self._mark_lost(f"{self._url} is disconnected")

    def retry(self) -> None:
        """Try to open a lost port again."""
        try:
            self._open()
        except GlucastError as error:
            self._mark_lost(str(error))  # the cause may be another by now
        else:
            self._health.report("serial", None)

    def close(self) -> None:
        """Close the port, if it is open."""
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
        self._serial = None
        self.descriptor = None

    def _open(self) -> None:
        self._serial = open_port(self._url, self._baud, timeout_s=0)
        self.descriptor = self._serial.fileno()
        self.retry_at_s = math.inf
        if "://" in self._url:
            _enable_keepalive(self._serial.fileno())

    def _mark_lost(self, problem: str) -> None:
        self.close()
        if is_gone_for_good(self._url):
            self._health.report("serial", f"{problem}; a pty is opened again only if it is named by a symbolic link")
        else:
            self._health.report("serial", f"{problem}. glucast is waiting for it")
            self._schedule_retry()

    def _schedule_retry(self) -> None:
        self.retry_at_s = time.monotonic() + self._retry_wait_s
        self._retry_wait_s = min(2 * self._retry_wait_s, _LONGEST_RETRY_S)


def _wait_until_writable(port: Any, deadline_s: float) -> bool:
    left_s = deadline_s - time.monotonic()
    if left_s < 0:
        return False
    _, writable, _ = select.select([], [port], [], left_s)
    return bool(writable)


def _explain(error: BaseException, url: str) -> str:
    """Put pyserial's failure to open a port into a user's words, with its cure."""
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
        return f"another program is using it. Stop the one that `sudo fuser -v {shlex.quote(url)}` names"
    if number == errno.EACCES:
        return f"{os.strerror(number)}. {_permission_cure(url)}"
    if number == errno.ENOENT:
        return f"{os.strerror(number)}. It is disconnected or has another name: plug it in, or {_FIND_PORT}"
    if "Could not configure port" in str(error):
        return f"it is not a serial port; {_FIND_PORT}"
    if number:
        return os.strerror(number)
    cause = error.__context__
    if cause is None:
        return str(error)
    if isinstance(cause, OSError):
        return cause.strerror or str(cause)
    return "the form is socket://HOST:PORT"  # pyserial's parser of URLs has failed


def _permission_cure(path: str) -> str:
    """Say how the user of this process can get to use a device."""
    try:
        device = Path(path).stat()
        group = grp.getgrgid(device.st_gid).gr_name
        user = shlex.quote(pwd.getpwuid(os.geteuid()).pw_name)
    except (OSError, KeyError):
        return f"See who may use it with `sudo ls -lL {shlex.quote(path)}`"
    is_open_to_group = device.st_mode & _GROUP_ACCESS == _GROUP_ACCESS
    # Nobody should join root's group for a port.
    if not is_open_to_group or device.st_gid == 0:
        return f"Only its owner may use it, as when a login console runs on it: see `ls -lL {shlex.quote(path)}`"
    return f"It belongs to the group {group}: type `sudo usermod -aG {shlex.quote(group)} {user}`, and reboot"


def _enable_keepalive(descriptor: int) -> None:
    """A pulled network cable closes nothing, and the daemon only listens, so it would never find out."""
    import socket  # a daemon on a cable does without it

    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _TCP_OPTIONS.items():
            if hasattr(socket, name):  # not every system has each option
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
