"""The report as a JSON file that is replaced whole, and only when it changes."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast_edge.config import Config
from glucast_edge.health import Health
from glucast_edge.status.report import Document
from glucast_edge.storage.layout import FORECAST_NAME

_RESERVE_BYTES = 32 * 1024


class _File:
    def __init__(self, path: Path, health: Health) -> None:
        self._path, self._health = path, health
        self._written: Document | None = None

    def publish(self, document: Document) -> None:
        if document == self._written:
            return
        try:
            self._write(json.dumps(document) + "\n")
        except GlucastError as error:
            self._health.report(f"file {self._path}", str(error).removeprefix(f"{self._path}: "))
        else:
            self._written = document
            self._health.report(f"file {self._path}", None)

    def close(self) -> None:
        """The file stays, and says itself how long it holds."""

    def _write(self, text: str) -> None:
        with replacing(self._path) as file:
            file.write(text)


class JsonFile(_File):
    """A copy, for other programs."""

    def __init__(self, config: Config, health: Health) -> None:
        assert config.json_file
        path = config.json_file.absolute()
        folder = next(folder for folder in path.parents if os.access(folder, os.F_OK))
        if not config.unattended and not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise GlucastError(f"{config.json_file}: cannot write in {folder}")
        if path.exists() and not path.is_file():  # a pipe with no reader would stop the daemon
            raise GlucastError(f"{config.json_file}: --json-file must name a plain file")
        super().__init__(config.json_file, health)


class StateFile(_File):
    """The one that `glucast status` reads. It keeps room aside, to go on telling of a disk that is full."""

    def __init__(self, config: Config, health: Health) -> None:
        super().__init__(config.state / FORECAST_NAME, health)
        self._reserve = config.state / "reserve"

    def _write(self, text: str) -> None:
        try:
            super()._write(text)
        except GlucastError:
            with suppress(OSError):
                os.truncate(self._reserve, 0)
            super()._write(text)
        finally:
            self._fill_reserve()  # also after a good write, as the disk may have been full at the start

    def _fill_reserve(self) -> None:
        with suppress(OSError), os.fdopen(os.open(self._reserve, os.O_WRONLY | os.O_CREAT, 0o600), "ab", 0) as file:
            file.write(bytes(max(_RESERVE_BYTES - file.tell(), 0)))
