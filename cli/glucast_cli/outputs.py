"""Keeps a command from writing over what it reads."""

from __future__ import annotations

import os
from pathlib import Path

from glucast.errors import GlucastError


def check_output(output: Path | None, *inputs: Path | None) -> None:
    """Check the path that a command is about to write.

    Args:
        output: That path, or None if it writes no file.
        inputs: The paths that it reads. None is an option that was not given.

    Raises:
        GlucastError: If the output is a folder, or is one of the inputs under any name.
    """
    if output is None:
        return
    if os.path.isdir(output):  # noqa: PTH112 - unlike Path's, it does not raise at a name that is too long
        raise GlucastError(f"{output}: the output must be a file, and this is a folder")
    for source in inputs:
        if source and _is_same_file(output, source):
            raise GlucastError(f"{output}: the output would overwrite the input {source}; choose another name")


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # one of them does not exist
        return False
