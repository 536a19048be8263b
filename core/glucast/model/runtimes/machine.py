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


def this_machine() -> str:
    """Name the system and the processor, such as `linux-armv6`."""
    reported = platform.machine().lower()
    processor = _SPELLINGS.get(reported, reported)
    is_32_bit_python = sys.maxsize < 2**32
    if is_32_bit_python:
        processor = _AS_32_BIT.get(processor, processor)
    return f"{sys.platform}-{processor}"


def runs_here(machine: str) -> bool:
    """Tell whether code for a machine, named as `this_machine` names one, runs here. ARMv7 runs ARMv6 code too."""
    here = this_machine()
    return machine == here or (machine == "linux-armv6" and here == "linux-armv7")
