"""Building the root folder of an emulated board, from Debian's packages and PyPI's wheels."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError

SITE_FOLDER = "site"  # under the root; it holds the wheels

_APT_SETTINGS = Path("/etc/apt")
_GLIBC_MINOR_VERSIONS = range(17, 37)  # from manylinux2014 to Debian 12
_QUOTED_CHARACTERS = 800  # of a tool's error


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
    for deb in _download_debs(board, scratch / "apt"):
        _run("dpkg", "-x", deb, unpacked)

    python_version = (unpacked / "usr/bin/python3").resolve().name.removeprefix("python")
    _install_wheels(board, requirements, python_version, unpacked / SITE_FOLDER)
    if python_version == f"{sys.version_info.major}.{sys.version_info.minor}":
        # Bytecode is portable, and compiling it under emulation is slow.
        _run(sys.executable, "-m", "compileall", "-q", "-x", "/tests?/", *unpacked.glob("usr/lib/python3*"))
    _describe_processor(board, unpacked)
    unpacked.rename(root)
    shutil.rmtree(scratch)


def _download_debs(board: EmulatedBoard, folder: Path) -> list[Path]:
    """Run apt with its state in `folder`, so that the host's packages and lists stay as they are."""
    for part in ("lists/partial", "archives/partial", "sources"):
        (folder / part).mkdir(parents=True)
    (folder / "status").touch()
    for source in (_APT_SETTINGS / "sources.list", *_APT_SETTINGS.glob("sources.list.d/debian*")):
        if source.is_file():
            shutil.copy(source, folder / "sources")
    settings = {
        "APT::Architecture": board.debian_architecture,
        "APT::Architectures": board.debian_architecture,
        "APT::Install-Recommends": "false",
        "Acquire::Retries": 3,
        "Dir::Etc::SourceList": os.devnull,
        "Dir::Etc::SourceParts": folder / "sources",
        "Dir::State::Lists": folder / "lists",
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder,
        "Debug::NoLocking": "true",
    }
    apt = ["apt-get", "-q", "-y"]
    apt += [f"-o{name}={value}" for name, value in settings.items()]
    _run(*apt, "update")
    _run(*apt, "install", "--download-only", "python3", "libstdc++6", *board.debs)
    return sorted(folder.glob("archives/*.deb"))


def _install_wheels(board: EmulatedBoard, requirements: Sequence[str], python_version: str, site: Path) -> None:
    pip = [sys.executable, "-m", "pip", "install", "--only-binary=:all:", f"--python-version={python_version}"]
    pip.append("--no-deps")  # what else the TFLite wheels ask for serves their tools, not their interpreter
    pip.append(f"--platform=manylinux2014_{board.machine}")
    pip += [f"--platform=manylinux_2_{minor}_{board.machine}" for minor in _GLIBC_MINOR_VERSIONS]
    _run(*pip, "--target", site, *requirements)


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


def _run(*arguments: object) -> None:
    command = [str(argument) for argument in arguments]
    try:
        finished = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except FileNotFoundError:
        raise GlucastError(f"an emulated board is built with {command[0]}, so it needs a Debian host") from None
    if finished.returncode:
        message = (finished.stderr or finished.stdout)[-_QUOTED_CHARACTERS:]
        raise GlucastError(f"cannot build the emulated board: {command[0]} says: {message}")
