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

_RESERVE_BYTES = 32 * 1024  # several times the size of a report


class _FileSink:
    def __init__(self, path: Path, health: Health) -> None:
        self._path = path
        self._health = health
        self._written: Document | None = None

    def publish(self, document: Document) -> None:
        """Write the report if it has changed. A failure is reported, and the next call tries again."""
        if document == self._written:
            return
        topic = f"file {self._path}"
        try:
            self._write(json.dumps(document) + "\n")
        except GlucastError as error:
            self._health.report(topic, str(error).removeprefix(f"{self._path}: "))
        else:
            self._written = document
            self._health.report(topic, None)

    def close(self) -> None:
        """Leave the file, which itself says how long it holds."""

    def _write(self, text: str) -> None:
        with replacing(self._path) as file:
            file.write(text)


class JsonFileSink(_FileSink):
    """Keeps a copy of forecast.json at `--json-file`, for other programs."""

    def __init__(self, config: Config, health: Health) -> None:
        assert config.json_file
        path = config.json_file.absolute()
        existing_folder = next(folder for folder in path.parents if os.access(folder, os.F_OK))
        is_writable = existing_folder.is_dir() and os.access(existing_folder, os.W_OK)
        if not is_writable and not config.unattended:
            raise GlucastError(f"{config.json_file}: cannot write in {existing_folder}")
        if path.exists() and not path.is_file():  # a pipe with no reader would stop the daemon
            raise GlucastError(f"{config.json_file}: --json-file must name a plain file")
        super().__init__(config.json_file, health)


class StateFileSink(_FileSink):
    """Writes the forecast.json that `glucast status` reads. It keeps room aside, so that it can report a full disk."""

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
        with suppress(OSError):
            descriptor = os.open(self._reserve, os.O_WRONLY | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "ab", buffering=0) as file:
                missing_bytes = max(_RESERVE_BYTES - file.tell(), 0)
                file.write(bytes(missing_bytes))
