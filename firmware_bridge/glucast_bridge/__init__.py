"""The wire protocols, with no I/O: bytes in, messages out. PROTOCOL.md specifies glucast's own."""

from glucast_bridge.codes import LIVE, Outcome
from glucast_bridge.ledger import Ledger
from glucast_bridge.link import Answer, DaemonLink, DeviceLink, Info

__all__ = ["LIVE", "Answer", "DaemonLink", "DeviceLink", "Info", "Ledger", "Outcome"]
