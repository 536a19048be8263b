"""Compiling the archive's modules, which would cost a Pi Zero minutes at every start.

Bytecode suits every processor, but only one version of Python. So Debian's own Python compiles it, in its build for
the workstation's processor. The result is then the same whichever Python runs glucast.
"""

from __future__ import annotations

from pathlib import Path

from glucast_convert.packing.debian import download_packages, unpack_packages
from glucast_convert.packing.ports import PYTHON_VERSION
from glucast_convert.packing.tools import run_tool


def compile_modules(top: Path, root: Path, mirror: str | None) -> None:
    """Compile every module under `top`, with a Python that is unpacked into the empty folder `root`."""
    architecture = run_tool("name this computer's processor", "dpkg", "--print-architecture").strip()
    unpack_packages(download_packages(architecture, [f"python{PYTHON_VERSION}-minimal"], mirror), root)
    [loader] = root.glob("lib/*-linux-*/ld*.so.*")
    python = [loader, "--library-path", loader.parent, root / f"usr/bin/python{PYTHON_VERSION}", "-I", "-S"]
    # Unchecked bytecode needs no file times, which a copy loses. -s leaves this computer's path out of it.
    compile_all = ["-m", "compileall", "-q", "--invalidation-mode=unchecked-hash", "-s", top, top]
    run_tool("compile the archive's Python modules", *python, *compile_all)
