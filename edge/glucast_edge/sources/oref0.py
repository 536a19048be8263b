"""oref0's folder, which is only ever read. oref0 rewrites its files in place, so any may be missing or half-written."""

from __future__ import annotations

import math
import os
import stat
import time
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any, Callable, TypeVar
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import HOUR, Event, Kind
from glucast.readers.loops import oref0
from glucast.readers.loops.devicestatus import instant_of, suspend_state, temp_state
from glucast.readers.loops.unread import UNDATED
from glucast.readers.parsing.documents import parse_json
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.request import find_zone
from glucast.state.history import FRESH_READING_S
from glucast.therapy.reconciling.records import Channel, Record
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.sources import SourceSnapshot
from glucast_edge.sources.curves import curves
from glucast_edge.sources.pace import REFRESH_S, board_zone, skipped
from glucast_edge.sources.rows import Entries, RowCache, Treatments
from glucast_edge.sources.watch import Watch

_LARGEST_BYTES = 8 * 2**20  # fifty times a day's pump history
_SURELY_HELD_S = 12 * HOUR
_NO_NEWS_ALONE = {"pump_clock", "status", "temp"}  # every loop writes these, and then the pump's history
_ENACTING_S = 120
PATIENCE_S = 600  # a file is away for as long as the radio reads the pump

T = TypeVar("T")


class _File:
    """The last whole content of a file."""

    def __init__(self, path: Path, holds: type, needs: str | None = None, is_optional: bool = False) -> None:
        self.path = path
        self._holds = holds
        self._needs = needs  # what there is no news of while it cannot be read
        self._is_optional = is_optional  # it may be empty, or never have been written
        self.content: Any = None
        self.written = 0.0  # by this board's clock
        self.checksum: int | None = None
        self._read_s = time.monotonic()
        self._fault = ""

    def refresh(self) -> bool:
        """Whether it has been written anew. Its date alone would not tell, as oref0 sets some dates back."""
        try:
            with open(self.path, "rb", opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)) as file:
                about = os.fstat(file.fileno())
                if not stat.S_ISREG(about.st_mode) or about.st_size > _LARGEST_BYTES:
                    raise GlucastError(f"not a plain file of at most {_LARGEST_BYTES // 2**20} MB")
                data = file.read(_LARGEST_BYTES)
            checksum, before = crc32(data), (self.checksum, self.written)
            if checksum != self.checksum:
                self.content, self.checksum = self._parsed(data), checksum
        except (OSError, GlucastError) as error:
            self._fault = (error.strerror or "unreadable") if isinstance(error, OSError) else str(error)
            return False
        self.written, self._read_s, self._fault = about.st_mtime, time.monotonic(), ""
        return (checksum, self.written) != before

    def _parsed(self, data: bytes) -> Any:
        try:
            content = parse_json(data.decode("utf-8-sig", "replace"), self.path.name)
        except GlucastError:
            raise GlucastError("empty, cut off or not JSON") from None
        if not isinstance(content, self._holds) or not (content or self._is_optional):
            raise GlucastError("empty, or not what oref0 writes there")
        return content

    def problem(self) -> str | None:
        if self._is_optional and not self.path.exists():
            return None
        if not (self._needs and self._fault) or time.monotonic() - self._read_s < PATIENCE_S:
            return None
        return f"{self.path}: {self._fault}, so there is no news of {self._needs}"


class Oref0:
    def __init__(self, config: Config, newest: Mapping[str, int]) -> None:
        assert config.oref0
        folder = config.oref0
        if not config.unattended and not (os.access(folder, os.R_OK | os.X_OK) and folder.is_dir()):
            raise GlucastError(f"{folder}: not oref0's folder, or not one that this user may read; it is ~/myopenaps")
        if not config.unattended and folder.name == "monitor" and not (folder / "monitor").exists():
            raise GlucastError(f"{folder}: give the folder above it, which also holds settings/")
        self.problem: str | None = None
        self._zone = find_zone(config.tz) if config.tz else None
        other_glucose = config.port or config.dexcom or config.nightscout
        self._files = files = {
            "glucose": _File(folder / "monitor/glucose.json", list, None if other_glucose else "glucose"),
            "pump": _File(folder / "monitor/pumphistory-24h-zoned.json", list, "insulin"),
            "carbs": _File(folder / "monitor/carbhistory.json", list, "carbs", is_optional=True),
            "pump_clock": _File(folder / "monitor/clock-zoned.json", str),
            "status": _File(folder / "monitor/status.json", dict),
            "temp": _File(folder / "monitor/temp_basal.json", dict),
            "profile": _File(folder / "settings/profile.json", dict, "the profile"),
            "basal": _File(folder / "settings/basal_profile.json", list),
            "suggested": _File(folder / "enact/suggested.json", dict),
        }
        self._watch = Watch([file.path for name, file in files.items() if name not in _NO_NEWS_ALONE])
        self._pump_zone: tzinfo | None = None
        self._pump = RowCache[Record]()
        self._carbs = Treatments(Channel.CARB_HISTORY)
        self._entries = Entries()
        self._refresh_s = -math.inf
        self._made: dict[str, tuple[object, Any, list[str]]] = {}  # by name: from what, the result, the skipped rows

    def poll(self) -> SourceSnapshot | None:
        status = self._files["status"].content
        changed = {name for name, file in self._files.items() if file.refresh()} - _NO_NEWS_ALONE
        changed |= set() if status == self._files["status"].content else {"status"}
        holdings = None
        if changed or time.monotonic() >= self._refresh_s:
            holdings = self._holdings()
            self._refresh_s = time.monotonic() + REFRESH_S
        problems = [file.problem() for file in self._files.values()]
        problems += sorted({cause for *_, causes in self._made.values() for cause in causes})
        self.problem = "; ".join(filter(None, problems)) or None
        return holdings

    def wait(self, failures: int) -> None:
        self._watch.wait()

    def _holdings(self) -> SourceSnapshot:
        files = self._files
        found = {name: file.content or [] for name, file in files.items()}
        sums = {name: file.checksum for name, file in files.items()}
        made = self._kept_or_made
        pump = made("pump", sums["pump"], partial(self._pump_records, found["pump"]))
        pump_zone = self._zone or _zone_of_clock(files["pump_clock"].content) or self._pump_zone
        zone = pump_zone or board_zone()
        settings = (zone, sums["profile"], sums["basal"])
        therapy = made("therapy", settings, lambda notes: oref0.therapy(found["profile"], zone, notes, found["basal"]))
        carbs = made("carbs", (zone, sums["carbs"]), partial(self._carbs.records, found["carbs"], zone))
        readings = made("glucose", (zone, sums["glucose"]), partial(self._entries.events, found["glucose"], zone))
        pump_clock = instant_of(files["pump_clock"].content)
        return SourceSnapshot(
            readings,
            records=[*pump, *carbs, *self._unread_carbs()],
            states=[
                *suspend_state(found["status"], int(files["status"].written), Channel.PUMP_LOG),
                *temp_state(
                    None if self._is_enacting() else found["temp"], int(files["temp"].written), Channel.PUMP_LOG
                ),
            ],
            complete_from={} if sums["carbs"] is None else {Channel.CARB_HISTORY: _complete_from(readings, pump)},
            # After a failed read oref0 puts the old file back, with its old date.
            pump_read=min(files["pump"].written, pump_clock or math.inf) if pump else None,
            pump_clock_skew_s=self._skew_s(pump_clock),
            therapy=therapy if pump_zone else None,  # in the wrong zone, a schedule would be worse than none
            curves=curves(found["suggested"], readings),
        )

    def _kept_or_made(self, name: str, inputs: object, make: Callable[[Notes], T]) -> T:
        """A loop rewrites one file at a time, and turning rows into records is most of this daemon's work."""
        if name not in self._made or self._made[name][0] != inputs:
            notes = Notes()
            self._made[name] = (inputs, make(notes), skipped(notes))
        return self._made[name][1]

    def _pump_records(self, rows: list[Any], notes: Notes) -> list[Record]:
        """Each row keeps its own offset, as its identity is its time on the pump's clock."""
        seconds = oref0.rows_by_second(rows, self._zone, notes)
        self._pump_zone = oref0.zone_of(seconds)
        boluses = oref0.bolus_times(seconds)
        groups = ((when, (when, same, oref0.is_near(when, boluses))) for when, same in seconds.items())
        return self._pump.convert(groups, lambda group, notes: oref0.records_of(*group, notes), notes)

    def _unread_carbs(self) -> list[Record]:
        """A rig with no site has no carb history, but one that is there and stays broken may hide a meal."""
        is_broken = self._files["carbs"].problem() is not None
        return [Record(Channel.CARB_HISTORY, "", UNDATED.event(Kind.DOUBT))] * is_broken

    def _is_enacting(self) -> bool:
        """Tell whether the loop has just set a temp, and is about to read the history again."""
        written = self._files["temp"].written
        return self._files["pump"].written < written and 0 <= clock.now() - written < _ENACTING_S

    def _skew_s(self, pump_clock: int | None) -> float:
        """oref0 writes the pump's time as it reads it, so the file's date is the board's time of the same instant."""
        written = self._files["pump_clock"].written
        return pump_clock - written if pump_clock and abs(clock.now() - written) < FRESH_READING_S else 0


def _zone_of_clock(pump_clock: str | None) -> tzinfo | None:
    is_zoned = instant_of(pump_clock) is not None
    return oref0.pump_zone([{"timestamp": pump_clock}]) if is_zoned else None


def _complete_from(readings: Sequence[Event], pump: Sequence[Record]) -> float:
    """The carb history reaches back a day from when it was downloaded, which is about the time of the newest row."""
    newest = clock.present((*(event.time for event in readings), *(record.event.time for record in pump)), None)
    return (newest or clock.now()) - _SURELY_HELD_S
