"""Copying what a rig needs out of Debian's packages: Python, its libraries, the loader, certificates and time zones."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from glucast.errors import GlucastError
from glucast_convert.packing.debian import DebianPackage, unpack_packages
from glucast_convert.packing.elf import needed_libraries
from glucast_convert.packing.ports import DEBIAN_LIBRARIES, PYTHON_VERSION, DebianPort

# Naming the reference BLAS keeps apt from choosing OpenBLAS, which is larger and starts a thread for each core.
# base-files has the texts of the common licences.
BOARD_PACKAGES = ("python3", "libblas3", "liblapack3", "libstdc++6", "base-files", *DEBIAN_LIBRARIES)
DATA_PACKAGES = ("ca-certificates", "tzdata")  # the same files for every processor

SITE_FOLDER = "lib/python3/dist-packages"
LICENCE_FOLDER = "licenses"
LOADER = "libexec/glucast"  # a process is listed under its loader's name

_STANDARD_LIBRARY = f"lib/python{PYTHON_VERSION}"
# Patterns for the names of files and folders, at any depth.
_UNUSED_IN_STANDARD_LIBRARY = (
    *("test", "pydoc_data", "distutils", "venv", "curses", "dbm", "xmlrpc", "turtle.py", "EXTERNALLY-MANAGED"),
    *("_test*", "_xx*", "xx*", "_ctypes_test.*", "_codecs_*", "audioop.*", "ossaudiodev.*"),
    *("_curses*", "_dbm.*", "_crypt.*", "_uuid.*", "nis.*", "readline.*"),  # each would bring more libraries
    "sitecustomize.py",  # a link into /etc
)
_UNUSED_IN_LIBRARIES = (
    *("tests", "distutils", "f2py", "doc", "array_api", "_pyinstaller", "_examples", "include", "npy-pkg-config"),
    *("*.a", "*.pyi", "*.pxd"),
)
_UNUSED_TIME_ZONES = ("right", "posix", "localtime")
# These are opened as the program runs. The rig's own would be found instead, and they belong to another glibc.
_OPENED_LIBRARIES = (
    "libgcc_s.so.1",  # to end a thread
    "libnss_compat.so.2",  # to look up a user, on systems up to Debian 9
    *("libdl.so.2", "libpthread.so.0", "libresolv.so.2", "librt.so.1"),  # for the rig's other name services
)
_LIBRARY_FOLDERS = ("lib/*-linux-*", "usr/lib/*-linux-*", "usr/lib/*-linux-*/blas", "usr/lib/*-linux-*/lapack")
_PRELOAD_LIST = b"/etc/ld.so.preload\0"
_NO_PRELOAD_LIST = b"/dev/null/no-list!\0"  # as long, and a path that cannot exist


class DebianSystem:
    """A root of unpacked packages, which keeps a record of those that it has copied files from.

    Args:
        packages: The packages.
        root: An empty folder to unpack them in, with no link in its path.
    """

    def __init__(self, packages: Sequence[DebianPackage], root: Path) -> None:
        self._root = root
        self._owners = unpack_packages(packages, root)
        self._used: set[DebianPackage] = set()

    def copy_into(self, top: Path, port: DebianPort) -> list[DebianPackage]:
        """Fill an archive's folder, and give the packages that it then has files of.

        Its wheels must be there already, so that the libraries which they need are copied too.
        """
        self._copy_python(top)
        self._copy_loader(top, port)
        self._copy_libraries(top, port)
        self._copy_certificates(top)
        self._copy_tree(self._root / "usr/share/zoneinfo", top / "share/zoneinfo", _UNUSED_TIME_ZONES)
        self._copy_tree(self._root / "usr/share/common-licenses", top / LICENCE_FOLDER / "common-licenses")
        used = sorted(self._used)
        for package in used:
            copyright_file = self._root / "usr/share/doc" / package.name / "copyright"
            self._copy(copyright_file, top / LICENCE_FOLDER / package.name / "copyright")
        return used

    def _copy_python(self, top: Path) -> None:
        usr = self._root / "usr"
        self._copy(usr / f"bin/python{PYTHON_VERSION}", top / "libexec/python3")
        self._copy_tree(usr / _STANDARD_LIBRARY, top / _STANDARD_LIBRARY, _UNUSED_IN_STANDARD_LIBRARY)
        for patterns in DEBIAN_LIBRARIES.values():
            for pattern in patterns:
                [folder] = (usr / SITE_FOLDER).glob(pattern)
                self._copy_tree(folder, top / SITE_FOLDER / folder.name, _UNUSED_IN_LIBRARIES)

    def _copy_loader(self, top: Path, port: DebianPort) -> None:
        """No flag turns off the system's list of libraries to preload, and Raspbian has one."""
        loader = top / LOADER
        self._copy(self._find_library(port.loader), loader)
        code = loader.read_bytes()
        if _PRELOAD_LIST not in code:
            raise GlucastError(f"{port.loader} is not the loader that this glucast knows: upgrade glucast")
        loader.write_bytes(code.replace(_PRELOAD_LIST, _NO_PRELOAD_LIST))

    def _copy_libraries(self, top: Path, port: DebianPort) -> None:
        """Copy every library that the folder's machine code needs, and those that they need in turn."""
        wanted = list(_OPENED_LIBRARIES)
        for path in (top / "libexec/python3", *top.rglob("*.so")):
            wanted += needed_libraries(path.read_bytes())
        while wanted:
            name = wanted.pop()
            copy = top / "lib" / name
            if name != port.loader and not copy.exists():
                self._copy(self._find_library(name), copy)
                wanted += needed_libraries(copy.read_bytes())

    def _copy_certificates(self, top: Path) -> None:
        certificates = sorted(self._root.glob("usr/share/ca-certificates/mozilla/*.crt"))
        self._used.add(self._owners[certificates[0]])
        (top / "share").mkdir(exist_ok=True)
        (top / "share/ca.pem").write_bytes(b"".join(path.read_bytes().rstrip() + b"\n" for path in certificates))

    def _find_library(self, name: str) -> Path:
        for folder in _LIBRARY_FOLDERS:
            for path in self._root.glob(f"{folder}/{name}"):
                return path
        raise GlucastError(f"none of Debian's packages that were downloaded has {name}")

    def _copy_tree(self, source: Path, copy: Path, unused: Sequence[str] = ()) -> None:
        for path in source.iterdir():
            if any(fnmatch(path.name, pattern) for pattern in unused):
                continue
            if path.is_dir():
                self._copy_tree(path, copy / path.name, unused)
            else:
                self._copy(path, copy / path.name)

    def _copy(self, source: Path, copy: Path) -> None:
        """Copy a file, or the file that a link leads to. A link out of the packages would lead to this computer's."""
        real = source.resolve()
        if real not in self._owners:
            raise GlucastError(f"none of Debian's packages that were downloaded has {source.relative_to(self._root)}")
        self._used.add(self._owners[real])
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(real, copy)
