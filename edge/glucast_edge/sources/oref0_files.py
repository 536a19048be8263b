"""The files in oref0's folder. oref0 rewrites them in place, so any may be missing or half-written."""

from __future__ import annotations

import os
import stat
import time
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from glucast.errors import GlucastError
from glucast.readers.parsing.documents import parse_json

PATIENCE_S = 600  # before an unreadable file is a problem: one is away for as long as the radio reads the pump
_LARGEST_MB = 8  # fifty times a day's pump history
_LARGEST_BYTES = _LARGEST_MB * 2**20


class Oref0File:
    """The last whole content of one JSON file.

    Args:
        path: The file.
        json_type: The type of its top-level value.
        subject: What is unknown while it cannot be read, such as "insulin". With None, that is no problem.
        is_optional: Whether it may be empty, or never have been written.

    Attributes:
        content: The parsed JSON, or None until it has been read whole.
        checksum: The CRC of the bytes that `content` came from, or None.
        written: When those were written, in seconds since 1970 by the board's clock.
    """

    def __init__(self, path: Path, json_type: type, subject: str | None = None, is_optional: bool = False) -> None:
        self.path = path
        self.content: Any = None
        self.checksum: int | None = None
        self.written = 0.0
        self._json_type = json_type
        self._subject = subject
        self._is_optional = is_optional
        self._last_read_s = time.monotonic()
        self._fault = ""

    def refresh(self) -> bool:
        """Read the file, and tell whether it was written anew. Dates alone do not show that: oref0 sets some back."""
        try:
            data, written = self._read()
            checksum = crc32(data)
            has_new_content = checksum != self.checksum
            if has_new_content:
                self.content = self._parse(data)
        except OSError as error:
            self._fault = error.strerror or "unreadable"
            return False
        except GlucastError as error:
            self._fault = str(error)
            return False
        has_new_date = written != self.written
        self.checksum = checksum
        self.written = written
        self._last_read_s = time.monotonic()
        self._fault = ""
        return has_new_content or has_new_date

    def problem(self) -> str | None:
        """Say why the file cannot be read, if that matters and has lasted."""
        if self._is_optional and not self.path.exists():
            return None
        if not self._subject or not self._fault or time.monotonic() - self._last_read_s < PATIENCE_S:
            return None
        return f"{self.path}: {self._fault}, so there is no news of {self._subject}"

    def _read(self) -> tuple[bytes, float]:
        """Give the file's bytes and its date. It is opened without blocking, as a pipe may have taken its place."""
        with open(self.path, "rb", opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)) as file:
            about = os.fstat(file.fileno())
            if not stat.S_ISREG(about.st_mode) or about.st_size > _LARGEST_BYTES:
                raise GlucastError(f"not a plain file of at most {_LARGEST_MB} MB")
            return file.read(_LARGEST_BYTES), about.st_mtime

    def _parse(self, data: bytes) -> Any:
        try:
            content = parse_json(data.decode("utf-8-sig", "replace"), self.path.name)
        except GlucastError:
            raise GlucastError("empty, cut off or not JSON") from None
        if not isinstance(content, self._json_type) or not (content or self._is_optional):
            raise GlucastError("empty, or not what oref0 writes there")
        return content


class FollowedFiles(NamedTuple):
    """The files that the daemon reads."""

    glucose: Oref0File
    pump_history: Oref0File
    carb_history: Oref0File
    pump_clock: Oref0File
    pump_status: Oref0File
    temp_basal: Oref0File
    profile: Oref0File
    basal_profile: Oref0File
    suggested: Oref0File

    @classmethod
    def in_folder(cls, folder: Path, needs_glucose: bool) -> FollowedFiles:
        """Name the files of a folder such as ~/myopenaps. Glucose is not needed if another source gives it."""
        return cls(
            glucose=Oref0File(folder / "monitor/glucose.json", list, "glucose" if needs_glucose else None),
            pump_history=Oref0File(folder / "monitor/pumphistory-24h-zoned.json", list, "insulin"),
            carb_history=Oref0File(folder / "monitor/carbhistory.json", list, "carbs", is_optional=True),
            pump_clock=Oref0File(folder / "monitor/clock-zoned.json", str),
            pump_status=Oref0File(folder / "monitor/status.json", dict),
            temp_basal=Oref0File(folder / "monitor/temp_basal.json", dict),
            profile=Oref0File(folder / "settings/profile.json", dict, "the profile"),
            basal_profile=Oref0File(folder / "settings/basal_profile.json", list),
            suggested=Oref0File(folder / "enact/suggested.json", dict),
        )

    def triggers(self) -> list[Oref0File]:
        """List the files whose change calls for a snapshot. Each loop writes the others, and then the history."""
        return [self.glucose, self.pump_history, self.carb_history, self.profile, self.basal_profile, self.suggested]
