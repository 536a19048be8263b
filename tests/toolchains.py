"""Tests that need a compiler or an emulator skip without it."""

import shutil
import subprocess
from pathlib import Path

import pytest

# A program or a file from each of Debian's packages.
_EVIDENCE = {
    "make": "make",
    "gcc": "cc",
    "gcc-avr": "avr-gcc",
    "avr-libc": "/usr/lib/avr/include/avr/io.h",
    "arduino-core-avr": "/usr/share/arduino/hardware/arduino/avr",
    "arduino-builder": "arduino-builder",
    "libsimavr-dev": "/usr/include/simavr",
    "libelf-dev": "/usr/include/libelf.h",
    "qemu-user-static": "qemu-aarch64-static",
    "qemu-system-arm": "qemu-system-arm",
    "qemu-system-x86": "qemu-system-i386",
    "openssl": "openssl",
    "cpio": "cpio",
    "e2fsprogs": "/sbin/mke2fs",
    "fakeroot": "fakeroot",
    "chromium": "chromium",
}


def need(*packages):
    """Skip the test unless all these Debian packages are installed."""
    missing = [name for name in packages if not _exists(_EVIDENCE[name])]
    if missing:
        pytest.skip(f"needs Debian's packages: apt-get install {' '.join(missing)}")


def _exists(program_or_file):
    return shutil.which(program_or_file) or Path("/", program_or_file).exists()


def make_certificate(folder, name):
    """Write NAME.pem, which vouches for itself as 127.0.0.1, and its key."""
    need("openssl")
    request = f"req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -out {name}.pem -keyout {name}.key"
    names = f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), *names.split()], cwd=folder, check=True, capture_output=True)
