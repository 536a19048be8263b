"""The small JSON files in which the alerts keep what must outlast a kill. The courier uses this too, with no numpy."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from glucast_edge.storage.folders import sync_folder


def read_note(path: Path) -> dict[str, Any]:
    """Give what a file holds. One that is missing or damaged holds nothing, which can only cause one alert more."""
    try:
        note = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return note if isinstance(note, dict) else {}


def write_note(path: Path, note: dict[str, Any]) -> None:
    """Replace a file whole, so that it survives a power cut. A failure raises `OSError`."""
    path.parent.mkdir(0o700, exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("w") as file:
        json.dump(note, file)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    sync_folder(path.parent)
