"""Downloading pinned wheels with the workstation's pip, and so from the index that its settings name."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from glucast.errors import GlucastError
from glucast.formats.archive_format import sha256_of
from glucast_convert.packing.ports import PYTHON_VERSION, Wheel
from glucast_convert.packing.tools import locked_cache, run_tool


def download_wheels(wheels: Sequence[Wheel]) -> dict[Wheel, Path]:
    """Give the file of each wheel in the cache, after downloading those that are missing or damaged.

    Raises:
        GlucastError: There is no pip, or a download fails or has another SHA-256 than the pinned one.
    """
    with locked_cache("wheels") as folder:
        paths = {wheel: folder / wheel.file for wheel in wheels}
        missing = [wheel for wheel, path in paths.items() if not path.is_file() or sha256_of(path) != wheel.sha256]
        for wheel in missing:
            paths[wheel].unlink(missing_ok=True)
        if missing:
            _run_pip(missing, folder)
        return paths


def _run_pip(wheels: Sequence[Wheel], folder: Path) -> None:
    if not importlib.util.find_spec("pip"):
        raise GlucastError(f"this needs pip, to download wheels, and {sys.executable} has none: use a PC's own Python")
    requirements = folder / "requirements.txt"
    requirements.write_text("".join(f"{each.name}=={each.version} --hash=sha256:{each.sha256}\n" for each in wheels))
    pip = [sys.executable, "-m", "pip", "download", "--require-hashes", "--no-deps", "--only-binary=:all:"]
    pip += [f"--python-version={PYTHON_VERSION}", *{f"--platform={wheel.platform}" for wheel in wheels}]
    run_tool("download the wheels", *pip, "--dest", folder, "--requirement", requirements)
