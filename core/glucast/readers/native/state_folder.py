"""Recognises the daemon's state folder, or one of its stores. `store.py` reads them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_LIVE_STORE = "store.db"
_FORECAST_FILE = "forecast.json"
_LOCK_FILE = "lock"
_SQLITE_SIGNATURE = b"SQLite format 3\0"


class StateFolderReader(Reader):
    """Reads the live store of a state folder as the person "rig", or the file of any store."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        if self.program_folder(source):
            return ["rig"]
        if source.path is None or not source.first_bytes.startswith(_SQLITE_SIGNATURE):  # SQLite needs a file on disk
            return []
        return ["rig" if source.name.endswith(_LIVE_STORE) else source.stem]

    def program_folder(self, source: InputFile) -> Path | None:
        """The live store stands for its folder. Until there is one, the forecast file does."""
        path = Path(source.name)
        folder = path.parent
        if path.name not in (_LIVE_STORE, _FORECAST_FILE) or not (folder / _LOCK_FILE).is_file():
            return None
        if path.name == _FORECAST_FILE and (folder / _LIVE_STORE).exists():
            return None
        return folder

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        # Some builds of Python have no SQLite, and can still read every other format.
        from glucast.readers.native.store import read_store

        return read_store(self.program_folder(sources[0]) or sources[0].name)
