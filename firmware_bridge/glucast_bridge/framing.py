"""Finds where each message starts and ends in a stream of bytes, and whether it arrived intact.

Theory of operation
-------------------

A serial line has no boundaries, and may damage, drop or add bytes. So a message is wrapped twice:

    payload   the message itself, which link.py builds
    packet    the payload, followed by its CRC-32                 (`append_crc`)
    frame     the packet, escaped, between two delimiters `C0`    (`encode_frame`)

The escaping is SLIP's (RFC 1055): `C0` becomes `DB DC`, and `DB` becomes `DB DD`. A delimiter thus never occurs inside
a frame, and the receiver needs neither a length field nor a timeout. It cuts the stream at every delimiter, undoes the
escapes, and keeps the pieces that have a possible length and a correct CRC.

Every other piece is dropped and counted. Nothing here asks for it again: the device gets no reply, and repeats its
request (see link.py). A frame also starts with a delimiter, which ends any noise before it, so the first whole frame
after noise, a reboot or a replugged cable is always read.
"""

from __future__ import annotations

from zlib import crc32

CRC_BYTES = 4
LONGEST_PACKET = 352  # version 1 needs 336 bytes; the rest is room for fields to come
_SHORTEST_PACKET = 12  # a header and a CRC
_LONGEST_ESCAPED_PACKET = 2 * LONGEST_PACKET  # an escape doubles a byte

END = b"\xc0"  # SLIP's name for the delimiter
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"

_RESIDUE = 0x2144DF1C  # the CRC-32 of any payload followed by its own CRC-32


def append_crc(payload: bytes) -> bytes:
    """Make a packet of a payload, by adding its CRC-32 in little-endian order."""
    return payload + crc32(payload).to_bytes(CRC_BYTES, "little")


def encode_frame(packet: bytes) -> bytes:
    """Make a frame of a packet.

    Args:
        packet: A payload that already ends with its CRC.

    Returns:
        The bytes to write to the line: the escaped packet between two delimiters.
    """
    escaped = packet.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END)
    return END + escaped + END


class Deframer:
    """Turns the bytes from a line back into packets. Its memory is bounded, whatever the line sends.

    Attributes:
        damaged: How many frames and runs of noise it has dropped.
    """

    def __init__(self) -> None:
        self.damaged = 0
        self._unfinished = b""  # the bytes since the last delimiter

    def feed(self, data: bytes) -> list[bytes]:
        """Take the next bytes from the line. No bytes can make this raise an error.

        Args:
            data: A piece of any size. The packets do not depend on how the stream is cut into pieces.

        Returns:
            The intact packets that these bytes complete, in order. Each still ends with its CRC.
        """
        *frames, unfinished = (self._unfinished + data).split(END)
        # One byte over the limit is enough to have the frame dropped once it ends.
        self._unfinished = unfinished[: _LONGEST_ESCAPED_PACKET + 1]
        packets = []
        for frame in frames:
            if not frame:  # between one frame's last delimiter and the next frame's first
                continue
            packet = _unescape(frame) if _ESCAPE in frame else frame
            if _SHORTEST_PACKET <= len(packet) <= LONGEST_PACKET and crc32(packet) == _RESIDUE:
                packets.append(packet)
            else:
                self.damaged += 1
        return packets


def _unescape(frame: bytes) -> bytes:
    """Undo the escapes, or give no bytes if one of them is invalid."""
    packet = frame.replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    valid_escapes = len(frame) - len(packet)  # each one shortens the frame by a byte
    return packet if valid_escapes == frame.count(_ESCAPE) else b""
