"""The daemon's state folder, or one of its stores, as an entry in the table of readers."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.request import Request
from glucast.trace import Trace

_LIVE_STORE, _FORECAST = "store.db", "forecast.json"


def own_folder(source: InputFile) -> Path | None:
    """The live store stands for its folder. Until there is one, the forecast file does."""
    path = Path(source.name)
    if path.name not in (_LIVE_STORE, _FORECAST) or not (path.parent / "lock").is_file():
        return None
    return path.parent if path.name == _LIVE_STORE or not (path.parent / _LIVE_STORE).exists() else None


def people(source: InputFile, request: Request) -> Sequence[str]:
    if own_folder(source):
        return ["rig"]
    is_database = source.path is not None and source.start.startswith(b"SQLite format 3\0")
    return ["rig" if source.name.endswith(_LIVE_STORE) else source.stem] if is_database else []


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    from glucast.readers.native.store import (
        read_store,
    )  # some builds of Python have no SQLite, and need none for other files

    return read_store(own_folder(sources[0]) or sources[0].name)
