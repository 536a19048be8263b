"""Requests and replies: a start byte, the length, a code, a payload and a CRC-16."""

from __future__ import annotations

from binascii import crc_hqx
from enum import IntEnum
from struct import Struct
from typing import Callable

from glucast.errors import GlucastError

BAUD = 115200
ACK = 1

_HEAD = Struct("<BHB")
_START = 1
_SHORTEST, _LONGEST = 6, 1590


class ReceiverError(GlucastError):
    """The receiver is silent, or what it said cannot be used. Asking again later is safe."""


class Command(IntEnum):
    """The allow-list. Commands that are not here can set the receiver's clock, erase it or shut it down."""

    PING = 10
    PAGE_RANGE = 16
    PAGES = 17
    SYSTEM_TIME = 34


def with_crc(data: bytes) -> bytes:
    return data + crc_hqx(data, 0).to_bytes(2, "little")


def is_intact(data: bytes) -> bool:
    """Packets, page headers and records all end with the CRC of what precedes it."""
    return with_crc(data[:-2]) == data


def packet(code: int, payload: bytes = b"") -> bytes:
    return with_crc(_HEAD.pack(_START, _SHORTEST + len(payload), code) + payload)


def request(command: int, payload: bytes = b"") -> bytes:
    if command not in tuple(Command):
        raise ValueError(f"the command {command} is not on the allow-list of reads")
    return packet(command, payload)


def read_packet(read: Callable[[int], bytes]) -> tuple[int, bytes]:
    """The next packet's code and payload. `read(count)` gives nothing once its time is up."""
    head = _exactly(read, _HEAD.size)
    start, length, code = _HEAD.unpack(head)
    if start != _START or not _SHORTEST <= length <= _LONGEST:
        raise ReceiverError(f"no packet of a Dexcom receiver starts with {head.hex(' ')}")
    rest = _exactly(read, length - _HEAD.size)
    if not is_intact(head + rest):
        raise ReceiverError("a packet from the receiver fails its CRC")
    return code, rest[:-2]


def _exactly(read: Callable[[int], bytes], count: int) -> bytes:
    data = b""
    while len(data) < count:
        piece = read(count - len(data))
        if not piece:
            raise ReceiverError("the receiver does not answer, or stops halfway")
        data += piece
    return data
