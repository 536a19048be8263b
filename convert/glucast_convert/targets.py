"""The boards that a bundle can be converted for."""

from __future__ import annotations

from typing import NamedTuple

from glucast.model.runtimes.machine import this_machine


class BoardTarget(NamedTuple):
    """A choice of `--target`.

    Attributes:
        description: What a message calls the board.
        machine: Its system and processor, as `this_machine` names them.
    """

    description: str
    machine: str


TARGETS = {
    "host": BoardTarget("this computer", this_machine()),
    "pi64": BoardTarget("a Raspberry Pi with a 64-bit system", "linux-aarch64"),
    "jetson": BoardTarget("an NVIDIA Jetson", "linux-aarch64"),
    "pi32": BoardTarget("a Raspberry Pi 2 or later with a 32-bit system", "linux-armv7"),
    "pi-zero": BoardTarget("a Raspberry Pi Zero W", "linux-armv6"),
    "edison": BoardTarget("an Intel Edison", "linux-x86"),
}


class Processor(NamedTuple):
    """What the cross-compiler is told about a machine.

    Attributes:
        system: The value of zig's `-target`, which ends in the version of glibc.
        cpu: The value of `-mcpu`: the oldest processor of the kind.
    """

    system: str
    cpu: str


PROCESSORS = {
    "linux-x86_64": Processor("x86_64-linux-gnu.2.17", "x86_64"),
    "linux-aarch64": Processor("aarch64-linux-gnu.2.17", "generic"),
    "linux-armv7": Processor("arm-linux-gnueabihf.2.28", "cortex_a7"),
    "linux-armv6": Processor("arm-linux-gnueabihf.2.28", "arm1176jzf_s"),
    "linux-x86": Processor("x86-linux-gnu.2.19", "pentium4"),  # with SSE2, 32-bit x86 rounds as the others do
}
