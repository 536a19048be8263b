"""The packets that a host and a Dexcom receiver exchange. The host asks, and the receiver answers once.

Both directions have the same layout, with little-endian numbers:

    01 | length of the whole packet (u16) | command or status (u8) | payload | CRC-16 of all before it
"""

from __future__ import annotations

from binascii import crc_hqx
from enum import IntEnum
from struct import Struct
from typing import Callable

from glucast.errors import GlucastError

BAUD = 115200
ACK = 1  # the status of a reply that holds what was asked for
CRC_BYTES = 2

_HEADER = Struct("<BHB")  # start byte, length, command or status
_START_BYTE = 1
_SHORTEST_PACKET = _HEADER.size + CRC_BYTES
_LONGEST_PACKET = 1590  # with three pages


class ReceiverError(GlucastError):
    """The receiver is silent, or what it said cannot be used. Asking again later is safe."""


class Command(IntEnum):
    """The only commands that can be sent. Others can set the receiver's clock, erase it or shut it down."""

    PING = 10
    PAGE_RANGE = 16
    PAGES = 17
    SYSTEM_TIME = 34


def with_crc(data: bytes) -> bytes:
    """Give the data followed by its CRC-16 (polynomial 0x1021, starting from 0)."""
    return data + crc_hqx(data, 0).to_bytes(CRC_BYTES, "little")


def is_intact(data: bytes) -> bool:
    """Tell whether a packet, a page's header or a record ends with the CRC of what precedes it."""
    return with_crc(data[:-CRC_BYTES]) == data


def packet(code: int, payload: bytes = b"") -> bytes:
    """Build a packet with any code, as a simulated receiver does for its replies. A host uses `request`.

    Args:
        code: The command or the status.
        payload: The bytes that follow the code.

    Returns:
        The whole packet, with its CRC.
    """
    return with_crc(_HEADER.pack(_START_BYTE, _SHORTEST_PACKET + len(payload), code) + payload)


def request(command: int, payload: bytes = b"") -> bytes:
    """Build a request that only reads.

    Args:
        command: One of `Command`.
        payload: The command's arguments.

    Returns:
        The packet to write to the receiver.

    Raises:
        ValueError: If the command is not one of `Command`.
    """
    if command not in tuple(Command):
        raise ValueError(f"the command {command} is not on the allow-list of reads")
    return packet(command, payload)


def read_packet(read: Callable[[int], bytes]) -> tuple[int, bytes]:
    """Read one packet from a port, and no byte beyond it.

    Args:
        read: Called as `read(count)`. It gives up to `count` bytes, and none once the port's timeout has passed.

    Returns:
        The packet's command or status, and its payload.

    Raises:
        ReceiverError: If the bytes stop early, are not a packet, or fail their CRC.
    """
    header = _read_exactly(read, _HEADER.size)
    start_byte, length, code = _HEADER.unpack(header)
    if start_byte != _START_BYTE or not _SHORTEST_PACKET <= length <= _LONGEST_PACKET:
        raise ReceiverError(f"no packet of a Dexcom receiver starts with {header.hex(' ')}")
    rest = _read_exactly(read, length - _HEADER.size)
    if not is_intact(header + rest):
        raise ReceiverError("a packet from the receiver fails its CRC")
    return code, rest[:-CRC_BYTES]


def _read_exactly(read: Callable[[int], bytes], count: int) -> bytes:
    data = b""
    while len(data) < count:
        piece = read(count - len(data))
        if not piece:
            raise ReceiverError("the receiver does not answer, or stops halfway")
        data += piece
    return data
