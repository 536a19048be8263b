"""Which machine code this Python can load."""

from __future__ import annotations

import platform
import sys

# A 32-bit system on a 64-bit kernel, as Raspberry Pi OS often is, reports the kernel's processor.
_AS_32_BIT = {"aarch64": "armv7", "x86_64": "x86"}
_SPELLINGS = {
    **dict.fromkeys(("armv7l", "armv8l"), "armv7"),
    **dict.fromkeys(("i386", "i586", "i686"), "x86"),
    "armv6l": "armv6",
    "arm64": "aarch64",
    "amd64": "x86_64",
}


def this_machine() -> str:
    """The system and the processor, such as `linux-armv6`."""
    reported = platform.machine().lower()
    processor = _SPELLINGS.get(reported, reported)
    if sys.maxsize < 2**32:
        processor = _AS_32_BIT.get(processor, processor)
    return f"{sys.platform}-{processor}"


def runs_here(machine: str) -> bool:
    here = this_machine()
    return machine == here or (machine, here) == ("linux-armv6", "linux-armv7")
