"""The USB protocol of a Dexcom receiver, for reading only, and with no I/O of its own.

`Receiver.poll` gives the new readings as events. It asks by the packets of packets.py for the database pages of
pages.py. DEXCOM.md describes the bytes, and says which layouts have been tested on real captures.
"""

from glucast_bridge.dexcom.packets import ACK, BAUD, Command, ReceiverError, packet, read_packet, request
from glucast_bridge.dexcom.pages import Page, Reading, parse_page, readings
from glucast_bridge.dexcom.receiver import Receiver

__all__ = [
    "ACK",
    "BAUD",
    "Command",
    "Page",
    "Reading",
    "Receiver",
    "ReceiverError",
    "packet",
    "parse_page",
    "read_packet",
    "readings",
    "request",
]
