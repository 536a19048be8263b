"""oref0's folder as a source. It is only ever read."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any, Callable, NamedTuple, TypeVar

from glucast.errors import GlucastError
from glucast.events import HOUR, Event, Kind
from glucast.readers.loops import oref0
from glucast.readers.loops.devicestatus import instant_of, suspend_state, temp_state
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.loops.unread import UNDATED
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.request import find_zone
from glucast.state.history import FRESH_READING_S
from glucast.therapy.reconciling.records import Channel, Record
from glucast_edge import clock
from glucast_edge.config import SOURCE_KEYS, Config
from glucast_edge.sources.common import REFRESH_S, board_zone, describe_skipped
from glucast_edge.sources.curves import read_curves
from glucast_edge.sources.oref0_files import FollowedFiles
from glucast_edge.sources.protocol import SourceSnapshot
from glucast_edge.sources.rows import EntryConverter, PumpHistoryConverter, TreatmentConverter
from glucast_edge.sources.watch import FileWatcher
from glucast_edge.storage.oref0_curve import Oref0Curve

_COMPLETE_CARBS_S = 12 * HOUR  # half of the day that the carb history reaches back
_ENACTING_S = 120  # the longest that a loop takes from setting a temp to reading the history again

Result = TypeVar("Result")


class _ParsedPart(NamedTuple):
    inputs: object  # the files' versions and the zone that the result was made from
    result: Any
    problems: list[str]


class Oref0Source:
    """Follows the folder that `config.oref0` names, and wakes when oref0 writes one of its files."""

    def __init__(self, config: Config) -> None:
        assert config.oref0
        if not config.unattended:
            _check_folder(config.oref0)
        self.problem: str | None = None
        self._folder = config.oref0
        self._given_zone = find_zone(config.tz) if config.tz else None
        self._needs_glucose = not any(getattr(config, key) for key in SOURCE_KEYS if key != "oref0")
        self._files = FollowedFiles.in_folder(config.oref0, self._needs_glucose)
        self._watcher = FileWatcher([file.path for file in self._files.urgent()])
        self._pump_rows = PumpHistoryConverter()
        self._carb_rows = TreatmentConverter(Channel.CARB_HISTORY)
        self._glucose_rows = EntryConverter()
        self._parts: dict[str, _ParsedPart] = {}
        self._last_news: object = None
        self._refresh_due_s = -math.inf  # on the monotonic clock

    def poll(self) -> SourceSnapshot | None:
        """Read the files, and give a snapshot if one that matters has changed or a refresh is due."""
        for file in self._files.triggers():
            file.refresh()
        news = self._files.news()
        snapshot = None
        if news != self._last_news or time.monotonic() >= self._refresh_due_s:
            for file in self._files.details():
                file.refresh()
            snapshot = self._make_snapshot()
            self._last_news = news
            self._refresh_due_s = time.monotonic() + REFRESH_S
        self.problem = self._describe_problems()
        return snapshot

    def wait(self, failures: int) -> None:
        """Sleep until a file is written."""
        self._watcher.wait()

    def _describe_problems(self) -> str | None:
        folder_problem = self._describe_folder_problem()
        if folder_problem:
            return folder_problem
        file_problems = list(filter(None, (file.problem() for file in self._files)))
        row_problems: set[str] = set()
        for part in self._parts.values():
            row_problems.update(part.problems)
        return "; ".join(file_problems + sorted(row_problems)) or None

    def _describe_folder_problem(self) -> str | None:
        """Name what leaves the daemon with nothing, and so is not waited for as a missing file is."""
        forbidden = next((file for file in self._files.triggers() if file.is_forbidden), None)
        if forbidden:
            return (
                f"the daemon may not read {forbidden.path}. Run `sudo glucast setup` again, "
                "or let the daemon's user read that file and the folders above it"
            )
        if not os.access(self._folder, os.F_OK):
            return f"{self._folder} does not exist. Name oref0's folder with `sudo glucast setup --oref0 FOLDER`"
        if self._needs_glucose and self._files.glucose.content is None:
            return (
                f"there is no glucose in {self._files.glucose.path}. Check that the loop gets readings, "
                "or name its folder with `sudo glucast setup --oref0 FOLDER`"
            )
        return None

    def _make_snapshot(self) -> SourceSnapshot:
        files = self._files
        pump_records = self._pump_records()
        pump_time, clock_zone = self._cached("clock", files.pump_clock.version, self._read_pump_clock)
        pump_zone = self._given_zone or clock_zone or self._pump_rows.zone
        zone = pump_zone or board_zone()
        therapy = self._therapy(zone)
        carb_records = self._carb_records(zone)
        readings = self._readings(zone)
        complete_from = {}
        if files.carb_history.content is not None:
            complete_from[Channel.CARB_HISTORY] = self._cached(
                "carbs complete", files.carb_history.version, lambda _: _carbs_complete_from(readings, pump_records)
            )
        # After a failed read oref0 puts the old history back, with its old date.
        pump_read = min(files.pump_history.written, pump_time or math.inf)
        return SourceSnapshot(
            readings,
            records=[*pump_records, *carb_records, *self._doubt_broken_carb_history()],
            states=self._pump_states(),
            complete_from=complete_from,
            pump_read=pump_read if pump_records else None,
            pump_clock_skew_s=self._pump_clock_skew_s(pump_time),
            therapy=therapy if pump_zone else None,  # in the wrong zone, a schedule would be worse than none
            curves=self._curves(readings),
        )

    def _cached(self, name: str, inputs: object, parse: Callable[[Notes], Result]) -> Result:
        """Parse a part only if its inputs have changed: a loop rewrites one file at a time, and parsing is slow."""
        part = self._parts.get(name)
        if part is None or part.inputs != inputs:
            notes = Notes()
            result = parse(notes)
            part = _ParsedPart(inputs, result, describe_skipped(notes))
            self._parts[name] = part
        return part.result

    def _therapy(self, zone: tzinfo) -> Therapy:
        profile = self._files.profile
        basal = self._files.basal_profile
        inputs = (zone, profile.version, basal.version)
        return self._cached(
            "therapy", inputs, lambda notes: oref0.read_therapy(profile.content or [], zone, notes, basal.content or [])
        )

    def _carb_records(self, zone: tzinfo) -> list[Record]:
        file = self._files.carb_history
        rows = file.content or []
        return self._cached("carbs", (zone, file.version), lambda notes: self._carb_rows.records(rows, zone, notes))

    def _readings(self, zone: tzinfo) -> list[Event]:
        file = self._files.glucose
        rows = file.content or []
        return self._cached("glucose", (zone, file.version), lambda notes: self._glucose_rows.events(rows, zone, notes))

    def _pump_records(self) -> list[Record]:
        file = self._files.pump_history
        rows = file.content or []
        return self._cached("pump", file.version, lambda notes: self._pump_rows.records(rows, self._given_zone, notes))

    def _read_pump_clock(self, _: Notes) -> tuple[int | None, tzinfo | None]:
        """Give the time and the zone that the pump's clock showed, if it was written with an offset."""
        stamp = self._files.pump_clock.content
        pump_time = instant_of(stamp)
        return pump_time, None if pump_time is None else oref0.pump_zone([{"timestamp": stamp}])

    def _curves(self, readings: Sequence[Event]) -> list[Oref0Curve]:
        file = self._files.suggested
        inputs = (file.version, self._files.glucose.version)
        return self._cached("curves", inputs, lambda _: read_curves(file.content, readings))

    def _doubt_broken_carb_history(self) -> list[Record]:
        """A rig with no site has no carb history, but one that is there and stays broken may hide a meal."""
        if self._files.carb_history.problem() is None:
            return []
        return [Record(Channel.CARB_HISTORY, "", UNDATED.event(Kind.DOUBT))]

    def _pump_states(self) -> list[Record]:
        """Give what the pump was last seen doing: whether it is suspended, and its running temp."""
        status = self._files.pump_status
        temp = self._files.temp_basal
        states = suspend_state(status.content, int(status.written), Channel.PUMP_LOG)
        if not self._is_enacting():
            states += temp_state(temp.content, int(temp.written), Channel.PUMP_LOG)
        return states

    def _is_enacting(self) -> bool:
        """Tell whether the loop has just set a temp, and is about to read the history again."""
        written = self._files.temp_basal.written
        return self._files.pump_history.written < written and 0 <= clock.now() - written < _ENACTING_S

    def _pump_clock_skew_s(self, pump_time: int | None) -> float:
        """oref0 writes the pump's time as it reads it, so the file's date is the board's time of the same instant."""
        written = self._files.pump_clock.written
        is_recent = abs(clock.now() - written) < FRESH_READING_S
        return pump_time - written if pump_time and is_recent else 0


def _check_folder(folder: Path) -> None:
    if not (os.access(folder, os.R_OK | os.X_OK) and folder.is_dir()):
        raise GlucastError(f"{folder}: not oref0's folder, or not one that this user may read; it is ~/myopenaps")
    if folder.name == "monitor" and not (folder / "monitor").exists():
        raise GlucastError(f"{folder}: give the folder above it, which also holds settings/")


def _carbs_complete_from(readings: Sequence[Event], pump_records: Sequence[Record]) -> float:
    """The carb history reaches back a day from when it was downloaded, which is about the time of the newest row."""
    times = [event.time for event in readings] + [record.event.time for record in pump_records]
    downloaded = clock.newest_believable(times) or clock.now()
    return downloaded - _COMPLETE_CARBS_S
