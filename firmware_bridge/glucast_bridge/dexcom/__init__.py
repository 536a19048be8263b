"""A Dexcom receiver's USB protocol, for reading only. DEXCOM.md describes it."""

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
