"""Keeps a command from writing over what it reads."""

from __future__ import annotations

import os
from pathlib import Path

from glucast.errors import GlucastError


def check_output(output: Path | None, *inputs: Path | None) -> None:
    """Refuse an output that is a folder, or one of the inputs under any name."""
    if output is None:
        return
    if os.path.isdir(output):  # noqa: PTH112 - unlike Path's, it does not raise at a name that is too long
        raise GlucastError(f"{output}: the output must be a file, and this is a folder")
    for source in filter(None, inputs):
        try:
            is_same = output.samefile(source)
        except OSError:
            continue
        if is_same:
            raise GlucastError(f"{output}: the output would overwrite the input {source}; choose another name")
