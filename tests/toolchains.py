"""Tests that need a compiler or an emulator skip without it."""

import shutil
from pathlib import Path

import pytest

# A program or a file from each of Debian's packages.
SIGNS = {
    "make": "make",
    "gcc": "cc",
    "gcc-avr": "avr-gcc",
    "avr-libc": "/usr/lib/avr/include/avr/io.h",
    "arduino-core-avr": "/usr/share/arduino/hardware/arduino/avr",
    "arduino-builder": "arduino-builder",
    "libsimavr-dev": "/usr/include/simavr",
    "libelf-dev": "/usr/include/libelf.h",
    "qemu-user-static": "qemu-aarch64-static",
}


def need(*packages):
    missing = [name for name in packages if not (shutil.which(SIGNS[name]) or Path("/", SIGNS[name]).exists())]
    if missing:
        pytest.skip(f"needs Debian's packages: apt-get install {' '.join(missing)}")
