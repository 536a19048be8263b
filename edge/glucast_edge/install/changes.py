"""Changes to files that survive a power cut, and that can be taken back."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Union

from glucast.errors import GlucastError
from glucast_edge.process.accounts import User
from glucast_edge.storage.folders import sync_folder

_FOLDER_MODE = 0o700
_SYSTEM_FOLDER_MODE = 0o755


class _File(NamedTuple):
    data: bytes
    mode: int
    uid: int
    gid: int


_Entry = Union[_File, Path, None]  # what a name holds: a file, a link to a path, or nothing


class FileChanges:
    """Replaces files, each at once and synced with its folder, and remembers what they were.

    Every method raises `GlucastError` if the disk refuses, and leaves that file as it was.
    """

    def __init__(self) -> None:
        self._earlier: list[tuple[Path, _Entry]] = []

    def write_private(self, path: Path, data: bytes, owner: User) -> None:
        """Write a user's file, through any link. One that is there keeps its mode and its owner."""
        path = Path(os.path.realpath(path))
        make_folder(path.parent, owner)
        earlier = _read(path)
        if isinstance(earlier, _File):
            self._change(path, earlier._replace(data=data))
        else:
            self._change(path, _File(data, 0o600, owner.uid, owner.gid))

    def write_public(self, path: Path, data: bytes) -> None:
        """Write a file of the system's, which all may read. It takes the place of any link."""
        make_folder(path.parent)
        self._change(path, _File(data, 0o644, os.getuid(), os.getgid()))

    def link(self, path: Path, target: Path) -> None:
        """Make a symbolic link."""
        make_folder(path.parent)
        self._change(path, target)

    def keep(self, path: Path) -> None:
        """Remember a file that another program may change. It is put back last, as the disk may lack room for it."""
        self._earlier.insert(0, (path, _read(path)))

    def undo(self) -> None:
        """Put back what each file was, the last first."""
        while self._earlier:
            _put(*self._earlier.pop())

    def _change(self, path: Path, entry: _Entry) -> None:
        self._earlier.append((path, _read(path)))
        _put(path, entry)


def make_folder(folder: Path, owner: User | None = None) -> None:
    """Make a folder and any that lead to it, synced. They are a user's own, or else the system's."""
    with writing(folder):
        if folder.is_dir():
            return
        make_folder(folder.parent, owner)
        folder.mkdir()
        folder.chmod(_FOLDER_MODE if owner else _SYSTEM_FOLDER_MODE)
        if owner:
            os.chown(folder, owner.uid, owner.gid)
        sync_folder(folder.parent)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write at a path into a `GlucastError`."""
    try:
        yield
    except OSError as error:
        raise GlucastError(f"{path}: cannot write: {error.strerror or error}") from error


def _read(path: Path) -> _Entry:
    with writing(path), suppress(FileNotFoundError):
        about = path.lstat()
        if stat.S_ISLNK(about.st_mode):
            return path.readlink()
        if not stat.S_ISREG(about.st_mode):
            raise GlucastError(f"{path}: cannot write: it is not a plain file")
        return _File(path.read_bytes(), stat.S_IMODE(about.st_mode), about.st_uid, about.st_gid)
    return None


def _put(path: Path, entry: _Entry) -> None:
    if _read(path) == entry:  # so a full disk cannot stop the undoing of a change that failed
        return
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        try:
            partial.unlink(missing_ok=True)  # a power cut may have left one
            if entry is None:
                path.unlink()
            else:
                _create(partial, entry)
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(path.parent)


def _create(path: Path, entry: _File | Path) -> None:
    if isinstance(entry, Path):
        path.symlink_to(entry)
        return
    with path.open("xb") as file:
        os.fchown(file.fileno(), entry.uid, entry.gid)
        os.fchmod(file.fileno(), entry.mode)
        file.write(entry.data)
        file.flush()
        os.fsync(file.fileno())
