"""Compiling the archive's modules, which would cost a Pi Zero minutes at every start.

Bytecode suits every processor, but only one version of Python. So Debian's own Python compiles it, in its build for
the workstation's processor. The result is then the same whichever Python runs glucast.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from glucast_convert.packing.debian import DebianPackage, unpack_packages
from glucast_convert.packing.ports import PYTHON_VERSION
from glucast_convert.packing.tools import run_tool

COMPILER_PACKAGE = f"python{PYTHON_VERSION}-minimal"


def compile_modules(top: Path, packages: Sequence[DebianPackage], root: Path) -> None:
    """Compile every module of an archive.

    Args:
        top: The archive's folder.
        packages: `COMPILER_PACKAGE` for this computer's processor, with all that it depends on.
        root: An empty folder to unpack those in.
    """
    unpack_packages(packages, root)
    [loader] = root.glob("lib/*-linux-*/ld*.so.*")
    python = [loader, "--library-path", loader.parent, root / f"usr/bin/python{PYTHON_VERSION}", "-I", "-S"]
    # Unchecked bytecode needs no file times, which a copy loses. -s leaves this computer's path out of it.
    compile_all = ["-m", "compileall", "-q", "--invalidation-mode=unchecked-hash", "-s", top, top]
    run_tool("compile the archive's Python modules", *python, *compile_all)
