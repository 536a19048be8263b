"""A disk with a write cache, which a power cut empties.

QEMU reaches it on a pair of local sockets, by the few parts of the Network Block Device protocol that it needs.
Each write is lost or kept whole, and no flush is a lie, so a real SD card may do worse.
"""

from __future__ import annotations

import socket
import struct
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import NamedTuple

_GREETING = struct.Struct(">8sQQI124x")  # of the protocol's old handshake: two magic numbers, the size and flags
_GREETING_MAGIC = (b"NBDMAGIC", 0x420281861253)
_TAKES_FLUSHES = 0b101
_REQUEST = struct.Struct(">6xH8sQI")  # the command, its handle, an offset and a length
_SUCCESS = struct.pack(">II", 0x67446698, 0)  # a reply's magic number, and no error

_READ = 0
_WRITE = 1
_FLUSH = 3


class _Write(NamedTuple):
    offset: int
    data: bytes


class LossyDisk:
    """A disk whose image gets each write only at the next flush. Offsets and lengths are in bytes.

    Attributes:
        flushes_left: How many flushes it carries out before its power fails in the next, or None for all of them.
    """

    def __init__(self, image: Path) -> None:
        self.flushes_left: int | None = None
        self._image = image
        self._cache: list[_Write] = []

    def read(self, offset: int, length: int) -> bytes:
        """Give what was last written to a range, whether or not it has been flushed."""
        with self._image.open("rb") as file:
            file.seek(offset)
            content = bytearray(file.read(length))
        for write in self._cache:
            start = max(offset, write.offset)
            stop = min(offset + length, write.offset + len(write.data))
            if start < stop:
                content[start - offset : stop - offset] = write.data[start - write.offset : stop - write.offset]
        return bytes(content)

    def write(self, offset: int, data: bytes) -> None:
        """Put a write into the cache."""
        self._cache.append(_Write(offset, data))

    def flush(self) -> None:
        """Move every write from the cache to the image."""
        with self._image.open("r+b") as file:
            for write in self._cache:
                file.seek(write.offset)
                file.write(write.data)
        self._cache = []

    def lose_power(self, rng: Random | None = None) -> int:
        """Drop all writes in the cache, or with `rng` each by the toss of a coin. Return how many were dropped."""
        cached = len(self._cache)
        self._cache = [write for write in self._cache if rng and rng.random() < 0.5]
        dropped = cached - len(self._cache)
        self.flush()
        self.flushes_left = None
        return dropped

    def serve(self, connection: socket.socket) -> None:
        """Answer QEMU's requests, until it is gone or the disk's power fails."""
        with suppress(ConnectionError), connection.makefile("rb") as requests:
            connection.sendall(_GREETING.pack(*_GREETING_MAGIC, self._image.stat().st_size, _TAKES_FLUSHES))
            while len(request := requests.read(_REQUEST.size)) == _REQUEST.size:
                command, handle, offset, length = _REQUEST.unpack(request)
                content = b""
                if command == _READ:
                    content = self.read(offset, length)
                elif command == _WRITE and len(data := requests.read(length)) == length:
                    self.write(offset, data)
                elif command == _FLUSH and self._has_power_for_a_flush():
                    self.flush()
                else:
                    return
                connection.sendall(_SUCCESS + handle + content)

    def _has_power_for_a_flush(self) -> bool:
        if self.flushes_left is None:
            return True
        self.flushes_left -= 1
        return self.flushes_left >= 0
