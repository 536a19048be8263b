"""Reads a small file of secrets, however an editor saved it."""

from __future__ import annotations

import codecs
from pathlib import Path

from glucast.errors import GlucastError

_LARGEST_BYTES = 64 * 1024


def read_secret_file(path: Path, name: str) -> str:
    """Give the text of a file in UTF-8, or in UTF-16 with its mark. A byte that is neither becomes unprintable.

    Args:
        path: The file.
        name: What an error calls it. No error quotes the path or the content.

    Raises:
        GlucastError: If it cannot be read, is not a plain file, or is too large.
    """
    try:
        if path.exists() and not path.is_file():  # a pipe would give its lines once, or never
            raise GlucastError(f"{name} must be a plain file")
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise GlucastError(f"cannot read {name}: {error.strerror}") from None
    if len(content) > _LARGEST_BYTES:
        raise GlucastError(f"{name} is over {_LARGEST_BYTES // 1024} kB")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    return content.decode("utf-8-sig", "surrogateescape")
