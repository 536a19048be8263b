"""The episodes of early notice, each of which gives one alert.

    starts      at a reading whose forecast says that a low within two hours is more likely than not
    alerts      if the next reading says so too. Often a low warning has started by then, and its alert is enough
    ends        when the probability is under 0.6 of one half, as a warning does under 0.6 of its threshold;
                when no reading has said so for two hours; and when a low warning starts

None starts within half an hour of a low warning, since that would tell of the same low again.
"""

from __future__ import annotations

from typing import Any

from glucast.events import MINUTE
from glucast.forecast import EARLY_WITHIN_MIN, LOW_WITHIN_MIN
from glucast.readings import TOLERANCE_S
from glucast_edge.status.chances import LIKELY
from glucast_edge.status.report import Document, parse_time

_UNLIKELY = 0.6 * LIKELY


class EarlyNotice:
    """Follows the reports, by the times of their readings in seconds since 1970.

    Args:
        saved: What `saved` gave before a restart. If that is missing or damaged, it starts afresh.
    """

    def __init__(self, saved: Any) -> None:
        self._started_at: int | None = None
        self._likely_at: int | None = None
        self._warned_at: int | None = None
        if isinstance(saved, list) and len(saved) == len(self.saved()):
            times = [time if isinstance(time, int) else None for time in saved]
            self._started_at, self._likely_at, self._warned_at = times

    def saved(self) -> list[int | None]:
        """Give the state as JSON."""
        return [self._started_at, self._likely_at, self._warned_at]

    def follow(self, report: Document) -> str | None:
        """Take the next report, and give the name of the episode if its alert is true at present."""
        if report["low"]:
            self._started_at = None
            self._warned_at = parse_time(report["low"]["time"])
            return None
        forecast = report["forecast"]
        probability = forecast["low_probability_120"] if forecast else None
        if probability is None:
            return None
        time = parse_time(forecast["time"])
        if _is_within(time, self._warned_at, LOW_WITHIN_MIN):
            return None
        if not _is_within(time, self._likely_at, EARLY_WITHIN_MIN):
            self._started_at = None
        if probability <= LIKELY:
            if probability < _UNLIKELY or not self._is_confirmed():
                self._started_at = None
            return None
        if self._started_at is None:
            self._started_at = time
        self._likely_at = time
        return f"early/{self._started_at}" if self._is_confirmed() else None

    def _is_confirmed(self) -> bool:
        """A 1-minute sensor needs a few readings for this, as its next one says little that is new."""
        if self._started_at is None or self._likely_at is None:
            return False
        return abs(self._likely_at - self._started_at) > TOLERANCE_S


def _is_within(time: int, other: int | None, minutes: int) -> bool:
    """Either may be the later, since a clock can be set back."""
    return other is not None and abs(time - other) <= minutes * MINUTE
