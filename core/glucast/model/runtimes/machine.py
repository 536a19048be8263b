"""The name of the kind of machine code that this Python can load."""

from __future__ import annotations

import platform
import sys

# A 32-bit system on a 64-bit kernel, as Raspberry Pi OS often is, reports the kernel's processor.
_AS_32_BIT = {"aarch64": "armv7", "x86_64": "x86"}
_SPELLINGS = {
    "armv6l": "armv6",
    "armv7l": "armv7",
    "armv8l": "armv7",
    "i386": "x86",
    "i586": "x86",
    "i686": "x86",
    "arm64": "aarch64",
    "amd64": "x86_64",
}
# Debian's armel, which a Pi Zero's archive is from, passes floats in integer registers on any processor.
SOFT_FLOAT = "linux-armel"
# The machines that also run the trees which were compiled for another.
_ALSO_RUNS = {
    "linux-armv7": "linux-armv6",
    SOFT_FLOAT: "linux-armv6",
}
_TARGET_OF_MACHINE = {
    "linux-aarch64": "pi64",
    "linux-armv7": "pi32",
    "linux-armv6": "pi-zero",
    SOFT_FLOAT: "pi-zero",
    "linux-x86": "edison",
}


def this_machine() -> str:
    """Name the system and the processor, such as `linux-armv6`."""
    if getattr(sys.implementation, "_multiarch", None) == "arm-linux-gnueabi":
        return SOFT_FLOAT
    reported = platform.machine().lower()
    processor = _SPELLINGS.get(reported, reported)
    is_32_bit_python = sys.maxsize < 2**32
    if is_32_bit_python:
        processor = _AS_32_BIT.get(processor, processor)
    return f"{sys.platform}-{processor}"


def this_target() -> str:
    """Name the `--target` of `glucast convert` whose code runs here."""
    return _TARGET_OF_MACHINE.get(this_machine(), "host")


def runs_here(machine: str) -> bool:
    """Tell whether trees that were compiled for a machine, named as `this_machine` names one, run here."""
    return runs_on(machine, this_machine())


def runs_on(machine: str, board: str) -> bool:
    """Tell whether trees that were compiled for one machine run on another."""
    return machine in (board, _ALSO_RUNS.get(board))
