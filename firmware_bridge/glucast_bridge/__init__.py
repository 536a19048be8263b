"""The serial protocol between a device and the daemon, with no I/O: bytes go in, and messages come out.

A reading passes through these modules on its way to a forecast, and the forecast returns through them in reverse:

    bytes from a port
      -> framing.py   finds the frames, and drops those that fail their CRC
      -> link.py      reads the header, recognises a repeated request, and builds the reply
      -> records.py   turns the body into a `glucast.Event`, with the numbers in codes.py
      -> the `take` function that the daemon gave to its `DaemonLink`

`DaemonLink` is the daemon's end and `DeviceLink` is a device's. The caller owns the port and the clock, so the same
code serves a UART, a pty, a socket and a test. PROTOCOL.md specifies the bytes. The subpackage `dexcom` speaks a
different protocol, that of a Dexcom receiver.
"""

from glucast_bridge.codes import LIVE, Outcome
from glucast_bridge.ledger import Ledger
from glucast_bridge.link import Answer, DaemonLink, DeviceLink, Info

__all__ = ["LIVE", "Answer", "DaemonLink", "DeviceLink", "Info", "Ledger", "Outcome"]
