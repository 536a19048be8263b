"""ARM boards without the board: Debian's ARM Python and the real ARM wheels, under QEMU's user mode.

`python -m glucast_hil.boards NAME ARGUMENT...` runs that Python.
"""

from __future__ import annotations

import fcntl
import importlib.metadata
import importlib.util
import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError

CACHE = Path(".cache/boards")
_PACKAGES = ("glucast", "glucast_bridge", "glucast_edge", "glucast_evaluate", "glucast_hil", "glucast_cli")
_APT_SOURCES = Path("/etc/apt")


class Board(NamedTuple):
    qemu: str
    cpu: str
    cpu_id: tuple[int, int]  # its architecture and part number
    debian_architecture: str
    target: str  # for `glucast convert --target`
    debs: tuple[str, ...]
    wheels: tuple[str, ...]


BOARDS = {
    # The processor of a Pi 3 or Zero 2 W
    "aarch64": Board("qemu-aarch64-static", "cortex-a53", (8, 0xD03), "arm64", "pi64", (), ("numpy", "ai-edge-litert")),
    # The processor of a Pi 2. PyPI has no numpy for it.
    "armv7l": Board(
        "qemu-arm-static", "cortex-a7", (7, 0xC07), "armhf", "pi32", ("python3-numpy",), ("tflite-runtime",)
    ),
}


class Emulated(NamedTuple):
    python: tuple[str, ...]  # the words that start its Python, which imports this very glucast
    root: Path


def emulated(name: str, cache: Path = CACHE) -> Emulated:
    """The first call builds the board's root folder in `cache`. That needs a Debian host, but not its root user."""
    if name not in BOARDS:
        raise GlucastError(f"there is no emulated board {name!r}; there are {', '.join(BOARDS)}")
    board = BOARDS[name]
    qemu = shutil.which(board.qemu)
    if not qemu:
        raise GlucastError(f"the emulated board {name} needs {board.qemu}: run apt-get install qemu-user-static")
    wheels = [_as_installed(wheel) for wheel in (*board.wheels, "click", "pyserial")]
    root = cache.resolve() / f"{name}-{zlib.crc32(repr((board, wheels)).encode()):08x}"
    root.parent.mkdir(parents=True, exist_ok=True)
    with root.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not root.is_dir():
            _build(name, wheels, root)
        _link_glucast(root / "site")
    # Debian's installer would have made links to these.
    libraries = [str(folder) for library in ("blas", "lapack") for folder in root.glob(f"usr/lib/*/{library}")]
    words = (
        *(qemu, "-cpu", board.cpu, "-L", str(root)),
        *("-E", f"PYTHONPATH={root / 'site'}", "-E", f"LD_LIBRARY_PATH={':'.join(libraries)}"),
        *("-U", "PYTHONHOME,PYTHONDONTWRITEBYTECODE,OPENBLAS_CORETYPE,OPENBLAS_L2_SIZE"),
        *(str(root / "usr/bin/python3"), "-s"),
    )
    return Emulated(words, root)


def _as_installed(wheel: str) -> str:
    """The workstation's version where it has one, so that only the processor differs."""
    try:
        return f"{wheel}=={importlib.metadata.version(wheel)}"
    except importlib.metadata.PackageNotFoundError:
        return wheel


def _build(name: str, wheels: list[str], root: Path) -> None:
    """The root gets its name only once it is complete."""
    scratch = root.with_suffix(".partial")
    shutil.rmtree(scratch, ignore_errors=True)
    unpacked = scratch / "root"
    for deb in _download_debs(BOARDS[name], scratch / "apt"):
        _run("dpkg", "-x", deb, unpacked)
    version = (unpacked / "usr/bin/python3").resolve().name.removeprefix("python")
    platforms = [f"--platform=manylinux{glibc}_{name}" for glibc in ("2014", *(f"_2_{n}" for n in range(17, 37)))]
    # What else the TFLite wheels ask for serves their tools, not their interpreter.
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--only-binary=:all:", f"--python-version={version}")
    _run(*pip, *platforms, "--target", unpacked / "site", *wheels)
    if version == f"{sys.version_info.major}.{sys.version_info.minor}":  # bytecode is portable, and slow to emulate
        _run(sys.executable, "-m", "compileall", "-q", "-x", "/tests?/", *unpacked.glob("usr/lib/python3*"))
    _describe_processor(BOARDS[name], unpacked)
    unpacked.rename(root)
    shutil.rmtree(scratch)


def _describe_processor(board: Board, root: Path) -> None:
    """QEMU shows the host's file where the root has none. TFLite picks its kernels by these, and can crash on x86's."""
    architecture, part = board.cpu_id
    cpu = {
        **dict.fromkeys(("possible", "present", "online", "cpu0/cache/index2/shared_cpu_list"), "0"),
        **dict.fromkeys(("cpu0/topology/physical_package_id", "cpu0/topology/cluster_cpus_list"), "0"),
        "cpu0/cache/index2/level": "2",
        "cpu0/cache/index2/size": "512K",
    }
    files = {f"sys/devices/system/cpu/{name}": text for name, text in cpu.items()}
    files["proc/cpuinfo"] = (
        f"processor: 0\nCPU implementer: 0x41\nCPU architecture: {architecture}\n"
        f"CPU variant: 0x0\nCPU part: {part:#x}\nCPU revision: 4"
    )
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


def _download_debs(board: Board, folder: Path) -> list[Path]:
    """With a state of its own, so that the host's packages and lists stay as they are."""
    for part in ("lists/partial", "archives/partial", "sources"):
        (folder / part).mkdir(parents=True)
    (folder / "status").touch()
    sources = [_APT_SOURCES / "sources.list", *_APT_SOURCES.glob("sources.list.d/debian*")]
    for source in filter(Path.is_file, sources):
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
    apt = ["apt-get", "-q", "-y", *(f"-o{name}={value}" for name, value in settings.items())]
    _run(*apt, "update")
    _run(*apt, "install", "--download-only", "python3", "libstdc++6", *board.debs)
    return sorted(folder.glob("archives/*.deb"))


def _link_glucast(site: Path) -> None:
    """Links, as the folder that holds these packages may hold the workstation's numpy too."""
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        link, folder = site / package, Path(spec.origin).resolve().parent
        if link.resolve() != folder:
            link.unlink(missing_ok=True)
            link.symlink_to(folder)


def _run(*words: object) -> None:
    command = [str(word) for word in words]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except FileNotFoundError:
        raise GlucastError(f"an emulated board is built with {command[0]}, so it needs a Debian host") from None
    if done.returncode:
        raise GlucastError(f"cannot build the emulated board: {command[0]} says: {(done.stderr or done.stdout)[-800:]}")


if __name__ == "__main__":
    try:
        python = emulated(sys.argv[1] if sys.argv[1:] else "").python
    except GlucastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    os.execv(python[0], [*python, *sys.argv[2:]])
