"""The files in oref0's folder. oref0 rewrites them in place, so any may be missing or half-written."""

from __future__ import annotations

import os
import stat
import time
from pathlib import Path
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast_edge.json_text import JsonText

PATIENCE_S = 600  # before an unreadable file is a problem: one is away for as long as the radio reads the pump
_LARGEST_MB = 8  # fifty times a day's pump history
_LARGEST_BYTES = _LARGEST_MB * 2**20
_FINE_TICK_NS = 50 * 10**6  # the kernel dates files by a clock that moves every 10 ms or less
_COARSE_TICK_NS = 3 * 10**9

# A file's inode, size, date and time of change. oref0 sets some dates back, but nothing can set the last.
_Stamp = tuple[int, int, int, int]


class Oref0File:
    """The last whole content of one JSON file.

    Args:
        path: The file.
        json_type: The type of its top-level value.
        subject: What is unknown while it cannot be read, such as "insulin". With None, that is no problem.
        is_optional: Whether it may be empty, or never have been written.

    Attributes:
        content: The parsed JSON, or None until it has been read whole.
        version: How many different contents have been read.
        written: When the last was written, in seconds since 1970 by the board's clock.
        is_forbidden: Whether the last try failed for lack of permission.
    """

    def __init__(self, path: Path, json_type: type, subject: str | None = None, is_optional: bool = False) -> None:
        self.path = path
        self.content: Any = None
        self.version = 0
        self.written = 0.0
        self.is_forbidden = False
        self._json_type = json_type
        self._subject = subject
        self._is_optional = is_optional
        self._text = JsonText(path.name)
        self._settled: _Stamp | None = None  # while the file has this stamp, it holds what was last read
        self._last_read_s = time.monotonic()
        self._fault = ""

    def refresh(self) -> None:
        """Read the file if it may have changed. If it cannot be read, the last content stands."""
        self.is_forbidden = False
        try:
            if _stamp_of(self.path.stat()) != self._settled:
                self._read()
        except OSError as error:
            self.is_forbidden = isinstance(error, PermissionError)
            self._fault = error.strerror or "unreadable"
        except GlucastError as error:
            self._fault = str(error)
        else:
            self._last_read_s = time.monotonic()
            self._fault = ""

    def problem(self) -> str | None:
        """Say why the file cannot be read, if that matters and has lasted."""
        if not self._subject or not self._fault or time.monotonic() - self._last_read_s < PATIENCE_S:
            return None
        if self._is_optional and not os.access(self.path, os.F_OK):
            return None
        return f"{self.path}: {self._fault}, so there is no news of {self._subject}"

    def _read(self) -> None:
        descriptor = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)  # a pipe may have taken its place
        try:
            about = os.fstat(descriptor)
            if not stat.S_ISREG(about.st_mode) or about.st_size > _LARGEST_BYTES:
                raise GlucastError(f"not a plain file of at most {_LARGEST_MB} MB")
            is_settled = _is_settled(about.st_ctime_ns)
            data = os.read(descriptor, about.st_size)
        finally:
            os.close(descriptor)
        if data != self._text.data or not data:
            self._text = self._parse(data)
            self.content = self._text.content
            self.version += 1
        self.written = about.st_mtime
        self._settled = _stamp_of(about) if is_settled else None

    def _parse(self, data: bytes) -> JsonText:
        try:
            text = self._text.followed_by(data)
        except GlucastError:
            raise GlucastError("empty, cut off or not JSON") from None
        if not isinstance(text.content, self._json_type) or not (text.content or self._is_optional):
            raise GlucastError("empty, or not what oref0 writes there")
        return text


def _stamp_of(about: os.stat_result) -> _Stamp:
    return about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns


def _is_settled(changed_ns: int) -> bool:
    """Tell whether another write would give a file another time of change. Some file systems keep whole seconds."""
    tick_ns = _FINE_TICK_NS if changed_ns % 10**9 else _COARSE_TICK_NS
    return time.time_ns() - changed_ns > tick_ns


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

    def urgent(self) -> list[Oref0File]:
        """List the files that wake the daemon when they are written. The others wait for the next poll."""
        return [self.glucose, self.pump_history, self.carb_history]

    def triggers(self) -> list[Oref0File]:
        """List the files whose change calls for a snapshot."""
        return [*self.urgent(), self.profile, self.basal_profile, self.pump_status]

    def details(self) -> list[Oref0File]:
        """List the files that are read only for a snapshot. Each loop writes them, and then the history."""
        return [self.pump_clock, self.temp_basal, self.suggested]

    def news(self) -> object:
        """Give a value that changes when a snapshot is called for. The history's date says when the pump was read."""
        return [file.version for file in self.triggers()], self.pump_history.written
