"""The cable to an emulated machine's second serial port."""

from __future__ import annotations

import select
import socket
from contextlib import suppress

from glucast_hil.machines.console import MachineDown
from glucast_hil.machines.machine import Machine
from glucast_hil.targets.ports import DevicePort

DEVICE = "/dev/ttyS1"  # as the i386 machine sees it


class UartPort(DevicePort):
    """The device's end of the cable, which stays plugged in through the machine's boots.

    Unlike a real cable, it knows when the power has gone: `read` raises `MachineDown`, but only after it has given
    every byte that the machine had sent by then.
    """

    resend_s = 2.0

    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def plug(self) -> None:
        pass

    def unplug(self) -> None:
        pass

    def write(self, data: bytes) -> int:
        with suppress(BlockingIOError, ConnectionError):
            return self._machine.uart.send(data, socket.MSG_DONTWAIT)
        return 0

    def read(self, timeout_s: float, most_bytes: int = 4096) -> bytes:
        readable, _, _ = select.select([self._machine.uart], [], [], timeout_s)
        if not readable:
            return b""
        with suppress(ConnectionError):
            if data := self._machine.uart.recv(most_bytes):
                return data
        raise MachineDown("the machine is off")
