"""Building the root folder of an emulated board, from Debian's packages and PyPI's wheels."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from glucast_convert.packing.debian import download_packages, unpack_packages
from glucast_convert.packing.tools import run_tool

SITE_FOLDER = "site"  # under the root; it holds the wheels

_GLIBC_MINOR_VERSIONS = range(17, 37)  # from manylinux2014 to Debian 12


class EmulatedBoard(NamedTuple):
    """A board's processor, and the packages that it needs.

    Attributes:
        machine: What `platform.machine()` gives there, and so the end of its wheels' platform tags.
        qemu: The emulator's program.
        cpu: The emulator's name for the processor.
        arm_version: The architecture's version in /proc/cpuinfo.
        cpu_part: The part number in /proc/cpuinfo.
        debian_architecture: Debian's name for the architecture.
        convert_target: The board's name for `glucast convert --target`.
        debs: The Debian packages that it needs besides Python.
        wheels: The wheels that only this board needs.
    """

    machine: str
    qemu: str
    cpu: str
    arm_version: int
    cpu_part: int
    debian_architecture: str
    convert_target: str
    debs: tuple[str, ...]
    wheels: tuple[str, ...]


def build_root(board: EmulatedBoard, requirements: Sequence[str], root: Path) -> None:
    """Download and unpack a board's Python and pip's `requirements`. `root` appears only once it is complete."""
    scratch = root.with_suffix(".partial")
    shutil.rmtree(scratch, ignore_errors=True)
    unpacked = scratch / "root"
    unpack_packages(download_packages(board.debian_architecture, ["python3", "libstdc++6", *board.debs]), unpacked)

    python_version = (unpacked / "usr/bin/python3").resolve().name.removeprefix("python")
    _install_wheels(board, requirements, python_version, unpacked / SITE_FOLDER)
    if python_version == f"{sys.version_info.major}.{sys.version_info.minor}":
        # Bytecode is portable, and compiling it under emulation is slow.
        compile_all = [sys.executable, "-m", "compileall", "-q", "-x", "/tests?/"]
        run_tool("compile the board's Python modules", *compile_all, *unpacked.glob("usr/lib/python3*"))
    _describe_processor(board, unpacked)
    unpacked.rename(root)
    shutil.rmtree(scratch)


def _install_wheels(board: EmulatedBoard, requirements: Sequence[str], python_version: str, site: Path) -> None:
    pip = [sys.executable, "-m", "pip", "install", "--only-binary=:all:", f"--python-version={python_version}"]
    pip.append("--no-deps")  # what else the TFLite wheels ask for serves their tools, not their interpreter
    pip.append(f"--platform=manylinux2014_{board.machine}")
    pip += [f"--platform=manylinux_2_{minor}_{board.machine}" for minor in _GLIBC_MINOR_VERSIONS]
    run_tool("install the board's wheels", *pip, "--target", site, *requirements)


def _describe_processor(board: EmulatedBoard, root: Path) -> None:
    """Write the files by which TFLite picks its kernels. QEMU would show it the host's, on which it can crash."""
    cpuinfo = [
        "processor: 0",
        "CPU implementer: 0x41",  # Arm
        f"CPU architecture: {board.arm_version}",
        "CPU variant: 0x0",
        f"CPU part: {board.cpu_part:#x}",
        "CPU revision: 4",
    ]
    cpus = root / "sys/devices/system/cpu"
    files = {
        root / "proc/cpuinfo": "\n".join(cpuinfo),
        cpus / "possible": "0",
        cpus / "present": "0",
        cpus / "online": "0",
        cpus / "cpu0/topology/physical_package_id": "0",
        cpus / "cpu0/topology/cluster_cpus_list": "0",
        cpus / "cpu0/cache/index2/shared_cpu_list": "0",
        cpus / "cpu0/cache/index2/level": "2",
        cpus / "cpu0/cache/index2/size": "512K",
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
