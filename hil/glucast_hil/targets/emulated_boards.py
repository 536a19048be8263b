"""ARM boards without the hardware: Debian's ARM Python and the real ARM wheels, under QEMU's user mode.

A board holds only what the daemon imports. So it lacks the libraries for reports, workbooks and training.
"""

from __future__ import annotations

import fcntl
import importlib.metadata
import shutil
import zlib
from pathlib import Path

from glucast.errors import GlucastError
from glucast_convert.packing.folder import find_package
from glucast_convert.packing.ports import OWN_PACKAGES
from glucast_hil.targets.board_root import SITE_FOLDER, EmulatedBoard, build_root

CACHE = Path(".cache/boards")

BOARDS = {
    # The processor of a Pi 3 or Zero 2 W.
    "aarch64": EmulatedBoard(
        machine="aarch64",
        qemu="qemu-aarch64-static",
        cpu="cortex-a53",
        arm_version=8,
        cpu_part=0xD03,
        debian_architecture="arm64",
        convert_target="pi64",
        debs=(),
        wheels=("numpy", "ai-edge-litert"),
    ),
    # The processor of a Pi 2. PyPI has no numpy for it.
    "armv7l": EmulatedBoard(
        machine="armv7l",
        qemu="qemu-arm-static",
        cpu="cortex-a7",
        arm_version=7,
        cpu_part=0xC07,
        debian_architecture="armhf",
        convert_target="pi32",
        debs=("python3-numpy",),
        wheels=("tflite-runtime",),
    ),
}

_COMMON_WHEELS = ("click", "pyserial", "tabulate")  # enough for the daemon and `status`
# These describe the host's Python or processor, or would have the board compile every module at each start.
_HOST_ONLY_VARIABLES = ("PYTHONHOME", "PYTHONDONTWRITEBYTECODE", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def prepare_board(name: str, cache: Path = CACHE) -> tuple[str, ...]:
    """Make an emulated board ready to run this very copy of glucast.

    The first call downloads the board's files. That needs a Debian host, but not its root user.

    Args:
        name: A key of `BOARDS`.
        cache: The folder that keeps each board's files between calls.

    Returns:
        The command that starts the board's Python.

    Raises:
        GlucastError: If there is no such board, QEMU is missing, or the download fails.
    """
    if name not in BOARDS:
        raise GlucastError(f"there is no emulated board {name!r}; there are {', '.join(BOARDS)}")
    board = BOARDS[name]
    qemu = shutil.which(board.qemu)
    if not qemu:
        raise GlucastError(f"the emulated board {name} needs {board.qemu}: run apt-get install qemu-user-static")

    requirements = [_pin_to_installed_version(wheel) for wheel in board.wheels + _COMMON_WHEELS]
    checksum = zlib.crc32(repr((board, requirements)).encode())  # a change to either builds the board anew
    root = cache.resolve() / f"{name}-{checksum:08x}"
    root.parent.mkdir(parents=True, exist_ok=True)
    with root.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # tests may ask for one board at the same time
        if not root.is_dir():
            build_root(board, requirements, root)
        _link_own_packages(root / SITE_FOLDER)
    return _python_command(qemu, board, root)


def _pin_to_installed_version(wheel: str) -> str:
    """Ask for the workstation's version where it has one, so that only the processor differs."""
    try:
        return f"{wheel}=={importlib.metadata.version(wheel)}"
    except importlib.metadata.PackageNotFoundError:
        return wheel


def _link_own_packages(site: Path) -> None:
    """Link each package by itself, because the folder that holds them may hold the workstation's numpy too."""
    for package in OWN_PACKAGES:
        folder = find_package(package)
        link = site / package
        if link.resolve() != folder:
            link.unlink(missing_ok=True)
            link.symlink_to(folder)


def _python_command(qemu: str, board: EmulatedBoard, root: Path) -> tuple[str, ...]:
    # Debian's installer would have linked these libraries into the usual path.
    libraries = [*root.glob("usr/lib/*/blas"), *root.glob("usr/lib/*/lapack")]
    command = [qemu, "-cpu", board.cpu, "-L", str(root)]
    command += ["-E", f"PYTHONPATH={root / SITE_FOLDER}"]
    command += ["-E", f"LD_LIBRARY_PATH={':'.join(map(str, libraries))}"]
    command += ["-U", ",".join(_HOST_ONLY_VARIABLES)]
    command += [str(root / "usr/bin/python3"), "-s"]
    return tuple(command)
