"""The one place that opens input: folders, archives and encodings, and the limits on them."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePath
from typing import IO, cast

from glucast.errors import GlucastError
from glucast.readers.parsing.notes import printable

# Ten years take about 0.8 GiB in the wordiest format, Tidepool's, and 5.3 million rows from a 1-minute sensor.
LARGEST_BYTES = 2**30
MOST_ROWS = 20_000_000
MOST_CELLS = 200_000_000
MOST_FILES = 10_000
DEEPEST_NESTING = 64  # of JSON and XML; real files reach 7
DEEPEST_ARCHIVE = 3  # a workbook in a zip in a gzip
HIGHEST_COMPRESSION = 200  # real traces reach about 50
_ALWAYS_SAFE_BYTES = 2**24  # whatever their compression
_HEAD_BYTES, _CHUNK_BYTES = 2**16, 2**22
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class InputFile:
    """A file, on disk or inside an archive. Nothing is read until it is asked for."""

    def __init__(
        self, name: str, opener: Callable[[], IO[bytes]], allowed_bytes: int, path: Path | None = None
    ) -> None:
        self.name, self.opener = name, opener
        self.allowed_bytes = allowed_bytes  # of its text, or of all that it unpacks to
        self.path = path  # of a plain file on disk

    @property
    def stem(self) -> str:
        return PurePath(re.sub(r"(?i)\.gz$", "", self.name)).stem

    @cached_property
    def start(self) -> bytes:
        with self._open() as file:
            return file.read(_HEAD_BYTES)

    @cached_property
    def head(self) -> str:
        """Enough of the text to recognise the format by."""
        return _decoded(self.start)

    def data(self) -> bytes:
        """Measured before it is kept, so that a file that is refused takes no memory."""
        with self._open() as file:
            if self.path:
                self.check_size(self.path.stat().st_size)
            else:
                for _ in _chunks(file, self):
                    pass
                file.seek(0)
            return file.read()

    def text(self) -> str:
        """Decoded, and with every line end a line feed."""
        return _decoded(self.data())

    def check_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > LARGEST_BYTES:
            raise GlucastError(f"{self.name}: holds more than the limit of {LARGEST_BYTES // 2**20} MiB")
        if unpacked_bytes > self.allowed_bytes:
            limit = f"{HIGHEST_COMPRESSION} times its size, or {LARGEST_BYTES // 2**20} MiB an archive"
            raise GlucastError(f"{self.name}: unpacks to more than the limit of {limit}")

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with _explained(self.name), self.opener() as file:
            yield file


def find_input_files(path: Path) -> list[InputFile]:
    """The files at a path, with folders walked and archives opened."""
    with _explained(str(path)):
        if not path.is_dir():
            return _at_most(_unpacked(file_source(path) if path.is_file() else _from_pipe(path)), path)
        files = _at_most((file_source(file) for file in _walk(path)), path)
        return _at_most((source for file in files for source in _unpacked_or_itself(file)), path)


def file_source(path: Path) -> InputFile:
    return InputFile(str(path), lambda: path.open("rb"), _allowance(path.stat().st_size), path)


def _allowance(packed_bytes: int) -> int:
    return min(max(_ALWAYS_SAFE_BYTES, HIGHEST_COMPRESSION * packed_bytes), LARGEST_BYTES)


def _from_pipe(path: Path) -> InputFile:
    with path.open("rb") as pipe:  # it can be read only once
        data = b"".join(_chunks(pipe, InputFile(str(path), lambda: pipe, LARGEST_BYTES)))
    return InputFile(str(path), partial(io.BytesIO, data), _allowance(len(data)))


def _chunks(file: IO[bytes], source: InputFile) -> Iterator[bytes]:
    size = 0
    for chunk in iter(partial(file.read, _CHUNK_BYTES), b""):
        size += len(chunk)
        source.check_size(size)
        yield chunk


def _walk(folder: Path) -> Iterator[Path]:
    next(folder.iterdir(), None)  # os.walk would pass over a folder that it may not read
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in seen or real in folder.resolve().parents:  # a link that leads back
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from filter(Path.is_file, (Path(parent, name) for name in sorted(names) if not _is_hidden(name)))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX", "~$"))


def _at_most(sources: Iterator[InputFile], path: Path) -> list[InputFile]:
    found = list(islice(sources, MOST_FILES + 1))
    if len(found) > MOST_FILES:
        raise GlucastError(f"{path}: holds more than the limit of {MOST_FILES} files")
    return found


def _unpacked_or_itself(file: InputFile) -> list[InputFile]:
    """One broken archive does not spoil a folder: it is reported with the other files that no reader knows."""
    try:
        return list(islice(_unpacked(file), MOST_FILES + 1))
    except GlucastError:
        return [file]


def _unpacked(source: InputFile, depth: int = 0) -> Iterator[InputFile]:
    if not source.start.startswith((_GZIP, _ZIP)):
        yield source
    elif depth == DEEPEST_ARCHIVE:
        raise GlucastError(f"{source.name}: archives are nested deeper than the limit of {DEEPEST_ARCHIVE}")
    elif source.start.startswith(_GZIP):
        yield from _unpacked(InputFile(source.name, partial(_gunzip, source), source.allowed_bytes), depth + 1)
    else:
        members = _members(source)
        if any(member.name == f"{source.name}/xl/workbook.xml" for member in members):
            from glucast.readers.parsing.workbook import sheets

            yield from sheets(source, members)
        else:
            yield from (found for member in members for found in _unpacked(member, depth + 1))


def _gunzip(source: InputFile) -> IO[bytes]:
    return cast(IO[bytes], gzip.GzipFile(fileobj=io.BytesIO(source.data())))


def _members(source: InputFile) -> list[InputFile]:
    with _explained(source.name):
        archive = zipfile.ZipFile(io.BytesIO(source.data()))
    total_bytes = sum(member.file_size for member in archive.infolist())
    source.check_size(total_bytes)
    # The members share the allowance, so that archives inside an archive cannot multiply it.
    return [
        InputFile(
            f"{source.name}/{printable(member.filename)}",
            partial(archive.open, member),
            source.allowed_bytes * member.file_size // max(total_bytes, 1),
        )
        for member in sorted(archive.infolist(), key=lambda member: member.filename)
        if member.filename[-1:] not in ("", "/") and not any(map(_is_hidden, PurePath(member.filename).parts))
    ]


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise GlucastError(f"{name}: the archive is damaged or cut off ({error})") from error
    except RuntimeError as error:
        raise GlucastError(f"{name}: the archive needs a password or a rare method: unpack it first") from error
    except OSError as error:
        raise GlucastError(f"{name}: cannot read: {error.strerror or error}") from error


def _decoded(data: bytes) -> str:
    """Times, numbers and keywords are ASCII, which every legacy code page shares. Other letters may be lost."""
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if re.match(rb"([^\0]\0){4}|(\0[^\0]){4}", data):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    return re.sub(r"\A\s*```\w*", "", text).rstrip().removesuffix("```") + "\n" if "```" in text[:99] else text
