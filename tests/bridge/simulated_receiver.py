"""A Dexcom receiver, written from firmware_bridge/DEXCOM.md. It uses none of glucast, so the two check each other."""

import json
from datetime import datetime
from typing import NamedTuple

PAGE_RANGE = 16
PAGES = 17
SYSTEM_TIME = 34
ACKNOWLEDGED = 1
GLUCOSE_TYPE = 4
DISPLAY_ONLY = 0x8000


class Generation(NamedTuple):
    record_bytes: int
    trend_offset: int


GENERATIONS = {"G4": Generation(13, 10), "G5": Generation(23, 19), "G6": Generation(25, 19)}


def crc16(data):
    """Divide by the polynomial 0x1021 bit by bit, starting from 0."""
    remainder = 0
    for byte in data:
        remainder ^= byte << 8
        for _ in range(8):
            remainder <<= 1
            if remainder & 0x10000:
                remainder ^= 0x11021
    return remainder


def u16(number):
    return number.to_bytes(2, "little")


def u32(number):
    return number.to_bytes(4, "little")


def i32(number):
    return number.to_bytes(4, "little", signed=True)


def append_crc(data):
    return data + u16(crc16(data))


def build_packet(code, payload=b""):
    return append_crc(b"\x01" + u16(6 + len(payload)) + bytes([code]) + payload)


def build_record(system_s, glucose_and_flags, generation="G4", display_s=1):
    """The arrow is flat (4), with other bits set beside it. Bytes that have no known meaning hold 7."""
    layout = GENERATIONS[generation]
    body = bytearray(u32(system_s) + u32(display_s) + u16(glucose_and_flags))
    body = body.ljust(layout.record_bytes - 2, b"\x07")
    body[layout.trend_offset] = 0x14
    return append_crc(bytes(body))


def build_page(number, records, per_page=20, page_type=GLUCOSE_TYPE):
    revision = 2
    header = u32(number * per_page) + u32(len(records)) + bytes([page_type, revision]) + u32(number) + bytes(12)
    return (append_crc(header) + b"".join(records)).ljust(528, b"\xff")


def build_pages(records, per_page=20):
    """Fill pages with records, and give them by their numbers."""
    starts = range(0, len(records), per_page)
    return {number: build_page(number, records[at : at + per_page], per_page) for number, at in enumerate(starts)}


class SimulatedReceiver:
    """Answers the three requests of a poll, and fails the test at any other or at a malformed one."""

    def __init__(self, pages, clock_s):
        self.pages = pages  # by number
        self.clock_s = clock_s
        self.commands = []

    def answer(self, request):
        command = request[3]
        payload = request[4:-2]
        self.commands.append(command)
        assert request == build_packet(command, payload)
        if command == SYSTEM_TIME:
            assert payload == b""
            reply = u32(self.clock_s)
        elif command == PAGE_RANGE:
            assert payload == bytes([GLUCOSE_TYPE])
            reply = i32(min(self.pages, default=-1)) + i32(max(self.pages, default=-1))
        else:
            number = int.from_bytes(payload[1:5], "little")
            assert command == PAGES
            assert payload == bytes([GLUCOSE_TYPE]) + u32(number) + b"\x01"
            reply = self.pages[number]
        return build_packet(ACKNOWLEDGED, reply)


def load_capture(shared, name):
    """Give a page from a real receiver, and its records as their publisher decoded them, oldest first."""
    folder = shared / "formats/dexcom-receiver"
    newest_first = json.loads((folder / f"{name}.json").read_text())
    return bytes.fromhex((folder / f"{name}.data").read_text()), newest_first[::-1]


def receiver_seconds(text):
    """Convert a capture's time to a receiver's count of seconds, which knows no zone."""
    return int((datetime.fromisoformat(text[:19]) - datetime(2009, 1, 1)).total_seconds())
