"""What the server knows of the state folder.

The report is read and its age is judged at every request. The store is read only when that can give something new, and
in the background, so neither a slow board nor a locked store keeps the current reading from the phone.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import HOUR
from glucast_edge.server.background import Background
from glucast_edge.status import accuracy, summary
from glucast_edge.status.recent import Recent, read_recent
from glucast_edge.status.report import Document
from glucast_edge.status.thresholds import read_table
from glucast_edge.storage import layout

SCORED_DAYS = 7  # as `glucast status` has it
# These two go by the readings' own times, so nothing is computed again while none come.
SCORES_EVERY_S = HOUR
TABLE_EVERY_S = 6 * HOUR
_RECENT_WAIT_S = 3  # the last hours can take a small board two seconds


class StateReader:
    """Reads a state folder, which need not exist yet. Any thread may use it.

    Attributes:
        state: The folder.
    """

    def __init__(self, state: Path) -> None:
        self.state = state
        self._store = layout.store_path(state)
        self._readings: Background[dict[int, float]] = Background()
        self._recent: Background[Recent] = Background()
        self._scores: Background[list[Document]] = Background()
        self._table: Background[Document] = Background()

    def status(self) -> Document:
        """Give what `summary.gather` does, with the scores as they were last computed. It raises as that does."""
        status = summary.gather_present(self.state, SCORED_DAYS)
        until = summary.reading_time(status)
        if until is None:
            return status
        try:
            status["readings"] = summary.describe_readings(self._read_readings(until), until)
            status["accuracy"]["rmse"] = self._read_scores(until)
        except GlucastError as error:
            status["problems"]["accuracy"] = str(error)
        return status

    def recent(self, status: Document) -> Recent | None:
        """Give the last hours for a status's chart, or None. If they are not up to date, add that to its problems."""
        until = summary.reading_time(status)
        if until is None or status["stale"]:
            return None
        key = (until, self._fingerprint())
        try:
            recent = self._recent.get(key, lambda: read_recent(self._store, until), _RECENT_WAIT_S)
        except GlucastError as error:
            if "accuracy" not in status["problems"]:
                status["problems"]["chart"] = str(error)
            return None
        if not self._recent.has_result_for(key):
            status["problems"]["chart"] = "the store is still being read, so readings, doses and meals may be missing"
        return recent

    def table(self, status: Document) -> Document | None:
        """Give the table of thresholds as it was last computed, or None if there is none yet or it cannot be made."""
        until = summary.reading_time(status)
        if until is None:
            return None
        try:
            return self._table.get((until // TABLE_EVERY_S, status["model"]), lambda: read_table(self.state))
        except GlucastError:
            return None

    def warm_up(self) -> None:
        """Start on the scores and the table, so that the first visitor need not do without them."""
        with suppress(Exception):  # the first request will meet the same fault, and say so
            self.table(self.status())

    def _read_readings(self, until: int) -> dict[int, float]:
        key = (until, self._fingerprint())
        return self._readings.get(key, lambda: summary.read_recent_readings(self._store, until), _RECENT_WAIT_S) or {}

    def _read_scores(self, until: int) -> list[Document]:
        def score() -> list[Document]:
            return accuracy.score(accuracy.read_past(self._store, until, SCORED_DAYS))

        return self._scores.get(until // SCORES_EVERY_S, score) or []

    def _fingerprint(self) -> list[tuple[int, int, int]]:
        """Give what changes when the daemon saves an event.

        SQLite's files change a moment before a reader sees the event, and the report changes a moment after.
        """
        fingerprint = []
        for path in (self._store, Path(f"{self._store}-wal"), self.state / layout.FORECAST_NAME):
            with suppress(OSError):
                about = path.stat()
                fingerprint.append((about.st_ino, about.st_size, about.st_mtime_ns))
        return fingerprint
