"""Writing a file whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from glucast.errors import GlucastError

_OWNER_ONLY = 0o600  # the files hold health data


@contextmanager
def replacing(path: Path | str, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only once it is complete, and that only its owner can read.

    Missing folders are made. A pipe or a device cannot be replaced, so it is written directly.

    Args:
        path: Where the file is to be.
        mode: "w" for UTF-8 text with no translation of newlines, or "wb" for bytes.

    Raises:
        GlucastError: The file cannot be written.
        BrokenPipeError: The reader of a pipe has gone, which is no fault to report.
    """
    path = Path(path)
    text_options: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        if not path.is_file() and path.exists():
            with path.open(mode, **text_options) as file:
                yield file
            return
        target = path.resolve() if path.is_symlink() else path
        # A `Path` would intern this name anew at each call, until Python doubles its table of such strings.
        folder, name = os.path.split(target)
        partial = os.path.join(folder, f".{name}.{os.getpid()}.partial")  # noqa: PTH118
        try:
            with open(partial, mode, opener=_open_for_owner, **text_options) as file:
                yield file
            os.replace(partial, target)  # noqa: PTH105
        except BaseException:
            with suppress(OSError):
                Path(partial).unlink()
            raise
    except BrokenPipeError:
        raise
    except OSError as error:
        raise GlucastError(f"{path}: cannot write: {error.strerror or error}") from error


def _open_for_owner(name: str, flags: int) -> int:
    """Open a file, and make its folders if they are missing."""
    try:
        return os.open(name, flags, _OWNER_ONLY)
    except FileNotFoundError:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        return os.open(name, flags, _OWNER_ONLY)
