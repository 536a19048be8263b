"""From a path to the files in it: folders are walked, and archives and workbooks are opened, within the limits."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path, PurePath

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import InputFile, explain_read_errors
from glucast.readers.parsing.limits import DEEPEST_ARCHIVE, LARGEST_BYTES, MOST_FILES, allowed_unpacked_bytes
from glucast.readers.parsing.notes import printable

_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"
_WORKBOOK_PART = "xl/workbook.xml"  # a zip that holds it is an Excel workbook
_HIDDEN_PREFIXES = (".", "__MACOSX", "~$")  # the last is Office's lock file


def find_input_files(path: Path) -> list[InputFile]:
    """List the files at a path, with each archive replaced by its members and each workbook by its sheets.

    Args:
        path: A file, a folder or a pipe.

    Returns:
        The files, in the order of their names. Hidden files are left out.

    Raises:
        GlucastError: The path cannot be read, or it is beyond one of the limits.
    """
    with explain_read_errors(str(path)):
        if not path.is_dir():
            source = _from_disk(path) if path.is_file() else _from_pipe(path)
            return _list_within_limit(_unpack(source), path)
        files = _list_within_limit(map(_from_disk, _walk(path)), path)
        return _list_within_limit(chain.from_iterable(map(_unpack_if_possible, files)), path)


def _from_disk(path: Path) -> InputFile:
    return InputFile(str(path), lambda: path.open("rb"), allowed_unpacked_bytes(path.stat().st_size), path=path)


def _from_pipe(path: Path) -> InputFile:
    """A pipe can be read only once, so its content is kept."""
    with path.open("rb") as pipe:
        unread = InputFile(str(path), lambda: pipe, LARGEST_BYTES)
        data = b"".join(unread.read_chunks(pipe))
    return InputFile(str(path), partial(io.BytesIO, data), allowed_unpacked_bytes(len(data)))


def _walk(folder: Path) -> Iterator[Path]:
    next(folder.iterdir(), None)  # raises for a folder that may not be read, which os.walk would pass over
    visited = set()
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        real_parent = Path(parent).resolve()
        if real_parent in visited or real_parent in folder.resolve().parents:  # a link that leads back
            subfolders.clear()
            continue
        visited.add(real_parent)
        subfolders[:] = sorted(name for name in subfolders if not _is_hidden(name))
        for name in sorted(names):
            path = Path(parent, name)
            if not _is_hidden(name) and path.is_file():
                yield path


def _is_hidden(name: str) -> bool:
    return name.startswith(_HIDDEN_PREFIXES)


def _list_within_limit(sources: Iterable[InputFile], path: Path) -> list[InputFile]:
    found = list(islice(sources, MOST_FILES + 1))
    if len(found) > MOST_FILES:
        raise GlucastError(f"{path}: holds more than the limit of {MOST_FILES} files")
    return found


def _unpack_if_possible(source: InputFile) -> list[InputFile]:
    """One broken archive does not spoil a folder: it is reported with the other files that no reader knows."""
    try:
        return list(islice(_unpack(source), MOST_FILES + 1))
    except GlucastError:
        return [source]


def _unpack(source: InputFile, depth: int = 0) -> Iterator[InputFile]:
    if not source.first_bytes.startswith((_GZIP_SIGNATURE, _ZIP_SIGNATURE)):
        yield source
    elif depth == DEEPEST_ARCHIVE:
        raise GlucastError(f"{source.name}: archives are nested deeper than the limit of {DEEPEST_ARCHIVE}")
    elif source.first_bytes.startswith(_GZIP_SIGNATURE):
        content = InputFile(source.name, partial(_open_gzip, source), source.allowed_bytes)
        yield from _unpack(content, depth + 1)
    else:
        yield from _unpack_zip(source, depth)


def _open_gzip(source: InputFile) -> gzip.GzipFile:
    return gzip.GzipFile(fileobj=io.BytesIO(source.read_bytes()))


def _unpack_zip(source: InputFile, depth: int) -> Iterator[InputFile]:
    data = source.read_bytes()
    with explain_read_errors(source.name):
        archive = zipfile.ZipFile(io.BytesIO(data))
    total_bytes = sum(member.file_size for member in archive.infolist())
    source.check_size(total_bytes)

    if _WORKBOOK_PART in archive.namelist():
        from glucast.readers.parsing.workbook import open_sheets  # openpyxl is slow to import

        yield from open_sheets(source, data)
        return

    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        is_folder = member.filename[-1:] in ("", "/")
        if is_folder or any(map(_is_hidden, PurePath(member.filename).parts)):
            continue
        # The members share the allowance, so that archives inside an archive cannot multiply it.
        allowed_bytes = source.allowed_bytes * member.file_size // max(total_bytes, 1)
        name = f"{source.name}/{printable(member.filename)}"
        yield from _unpack(InputFile(name, partial(archive.open, member), allowed_bytes), depth + 1)
