"""One file of input, and the one place that reads its bytes and decodes its text."""

from __future__ import annotations

import codecs
import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePath
from typing import Protocol

from glucast.errors import GlucastError
from glucast.readers.parsing.dates import SERIAL_OF_1970
from glucast.readers.parsing.limits import HIGHEST_COMPRESSION, LARGEST_BYTES, MIB

_HEAD_BYTES = 64 * 1024
_CHUNK_BYTES = 4 * MIB
# The mark of little-endian UTF-32 starts with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED_UTF16 = re.compile(rb"([^\0]\0){4}|(\0[^\0]){4}")  # four ASCII characters, each beside a zero byte
_CODE_FENCE = "```"  # around text that was copied from a chat or a forum
_FENCE_WITHIN_CHARACTERS = 99


class ByteStream(Protocol):
    """What an open file, a member of a zip and a gzip stream have in common."""

    def read(self, size: int = -1, /) -> bytes:
        """Read up to `size` bytes, or all that are left."""

    def seek(self, offset: int, /) -> int:
        """Move to an offset from the start."""

    def close(self) -> None:
        """Release the stream."""


class InputFile:
    """A file on disk, a member of an archive, or a sheet of a workbook. Nothing is read until it is asked for.

    Attributes:
        name: The path to show in messages. That of a member continues its archive's, as in `export.zip/cgm.csv`.
        allowed_bytes: The most that its content, or all that it unpacks to, may take.
        path: Where it is on disk, if it is a plain file.
        serial_of_1970: The number that stands for 1 January 1970, where the file has dates as serial numbers.
    """

    def __init__(
        self,
        name: str,
        opener: Callable[[], ByteStream],
        allowed_bytes: int,
        *,
        path: Path | None = None,
        serial_of_1970: int = SERIAL_OF_1970,
    ) -> None:
        self.name = name
        self.allowed_bytes = allowed_bytes
        self.path = path
        self.serial_of_1970 = serial_of_1970
        self._opener = opener

    @property
    def stem(self) -> str:
        """The file's name without its folder, its suffix or a final `.gz`."""
        return PurePath(re.sub(r"(?i)\.gz$", "", self.name)).stem

    @cached_property
    def first_bytes(self) -> bytes:
        """Enough of the content to recognise the format by."""
        with self._open() as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def head(self) -> str:
        """The text of `first_bytes`."""
        return _decode(self.first_bytes)

    def read_bytes(self) -> bytes:
        """Read the whole content. It is measured first, so that a file that is too large takes no memory."""
        with self._open() as stream:
            if self.path:
                self.check_size(self.path.stat().st_size)
            else:
                for _ in self.read_chunks(stream):
                    pass
                stream.seek(0)
            return stream.read()

    def read_text(self) -> str:
        """Read the whole content as text, in which every line ends with a line feed."""
        return _decode(self.read_bytes())

    def read_chunks(self, stream: ByteStream) -> Iterator[bytes]:
        """Read an open stream of this file piece by piece, and refuse it as soon as it proves too large."""
        size = 0
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            self.check_size(size)
            yield chunk

    def check_size(self, unpacked_bytes: int) -> None:
        """Raise a `GlucastError` if this is more than the file may hold or unpack to."""
        if unpacked_bytes > LARGEST_BYTES:
            raise GlucastError(f"{self.name}: holds more than the limit of {LARGEST_BYTES // MIB} MiB")
        if unpacked_bytes > self.allowed_bytes:
            limit = f"{HIGHEST_COMPRESSION} times its size, or {LARGEST_BYTES // MIB} MiB an archive"
            raise GlucastError(f"{self.name}: unpacks to more than the limit of {limit}")

    @contextmanager
    def _open(self) -> Iterator[ByteStream]:
        with explain_read_errors(self.name):
            stream = self._opener()
            try:
                yield stream
            finally:
                stream.close()


@contextmanager
def explain_read_errors(name: str) -> Iterator[None]:
    """Turn the errors of the disk, of gzip and of zipfile into a `GlucastError` that names the file."""
    try:
        yield
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise GlucastError(f"{name}: the archive is damaged or cut off ({error})") from error
    except RuntimeError as error:
        raise GlucastError(f"{name}: the archive needs a password or a rare method: unpack it first") from error
    except OSError as error:
        raise GlucastError(f"{name}: cannot read: {error.strerror or error}") from error


def _decode(data: bytes) -> str:
    text = data.decode(_detect_encoding(data), "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    if _CODE_FENCE not in text[:_FENCE_WITHIN_CHARACTERS]:
        return text
    text = re.sub(rf"\A\s*{_CODE_FENCE}\w*", "", text)
    return text.rstrip().removesuffix(_CODE_FENCE) + "\n"


def _detect_encoding(data: bytes) -> str:
    """A legacy code page is read as UTF-8: times, numbers and keywords are ASCII, so only other letters are lost."""
    if _UNMARKED_UTF16.match(data):
        return "utf-16-le" if data[0] else "utf-16-be"
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return "utf-8-sig"
