"""Frames: a payload and its CRC-32, between SLIP delimiters (RFC 1055)."""

from __future__ import annotations

from zlib import crc32

CRC_BYTES = 4
# With its CRC, before escaping. The longest of version 1 has 332 bytes; the rest is room for fields to come.
LONGEST_PACKET = 352
_SHORTEST_PACKET = 12  # a header and a CRC

END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_RESIDUE = 0x2144DF1C  # the CRC-32 of any payload followed by its own CRC-32


def sealed(payload: bytes) -> bytes:
    """A packet: the payload and its CRC."""
    return payload + crc32(payload).to_bytes(CRC_BYTES, "little")


def framed(packet: bytes) -> bytes:
    """The leading delimiter ends whatever noise came before."""
    return END + packet.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


class Deframer:
    """Takes bytes in pieces of any size, and gives the packets that arrived intact."""

    def __init__(self) -> None:
        self.damaged = 0  # frames and runs of noise that were dropped
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        *frames, rest = (self._unfinished + data).split(END)
        # What is cut off here is too long already, even if all of it is escapes.
        self._unfinished = rest[: 2 * LONGEST_PACKET + 1]
        packets = []
        for frame in frames:
            if not frame:
                continue
            packet = _unescaped(frame) if _ESCAPE in frame else frame
            if _SHORTEST_PACKET <= len(packet) <= LONGEST_PACKET and crc32(packet) == _RESIDUE:
                packets.append(packet)
            else:
                self.damaged += 1
        return packets


def _unescaped(frame: bytes) -> bytes:
    """Empty if an escape is followed by a byte that it cannot be."""
    packet = frame.replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    return packet if len(frame) - len(packet) == frame.count(_ESCAPE) else b""
