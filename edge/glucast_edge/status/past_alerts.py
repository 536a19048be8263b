"""The alerts that the stored readings would have given at several thresholds, and the glucose that followed them.

The daemon's own `History`, `LowWarning` and `Episode` are run again over the log. Only the model is not: its status
and its probability of a low are stored with each reading.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from glucast import Event, Forecast, Kind, Status
from glucast.events import HOUR
from glucast.formats.store_format import LogEntry
from glucast.online.low_warning import LowWarning
from glucast.state.history import SAME_READING_S, History
from glucast.state.trend import projected_from
from glucast_edge.low.episode import Episode

_STATUS_OF_TEXT: dict[str | None, Status] = {status.value: status for status in Status}


class PastReading(NamedTuple):
    """A reading that the history took in.

    Attributes:
        event: The reading.
        is_counted: Whether the model gave probabilities at the time. For a refusal, the last forecast tells.
    """

    event: Event
    is_counted: bool


class PastAlerts:
    """Replays a log.

    Args:
        entries: The readings and their withdrawals, in the order of arrival.
        thresholds: The probabilities of a low at which a warning would have started.

    Attributes:
        alerts: For each threshold, the reading at which each unbroken warning would have given its alert.
        readings: The readings that still stand, in time order.
        overwritten: Readings whose time came a second time, because the clock was set back.
    """

    def __init__(self, entries: Iterable[LogEntry], thresholds: Iterable[float]) -> None:
        self._alerters = [_Alerter(threshold) for threshold in thresholds]
        self.alerts = {alerter.warning.threshold: alerter.alerts for alerter in self._alerters}
        self.readings: list[PastReading] = []
        self.overwritten: set[PastReading] = set()
        self._times: list[int] = []  # of `readings`
        self._history = History()
        self._newest: Event | None = None
        self._is_counted = False
        for entry in entries:
            if entry.event.withdrawn:
                self._withdraw(entry.event)
            else:
                self._take(entry)

    def _withdraw(self, withdrawal: Event) -> None:
        self._history.add(withdrawal)
        position = bisect_left(self._times, withdrawal.time)
        if position < len(self._times):
            event = self.readings[position].event
            if (event.time, event.value) == (withdrawal.time, withdrawal.value):
                del self._times[position], self.readings[position]

    def _take(self, entry: LogEntry) -> None:
        refusal = self._history.add(entry.event)
        if refusal is None:
            self._take_newest(entry)
        elif refusal is Status.STALE_GLUCOSE:
            self._take_late(entry.event)

    def _take_newest(self, entry: LogEntry) -> None:
        event = entry.event
        answer = _stored_answer(entry)
        if not answer.status.is_refusal:
            self._is_counted = answer.low_probability is not None
        reading = PastReading(event, self._is_counted)
        self._overwrite_up_to(event.time)
        self._keep(reading)
        self._newest = event
        projected = self._project(event)
        for alerter in self._alerters:
            alerter.take(reading, answer, projected)

    def _take_late(self, event: Event) -> None:
        """A late reading can move the warning, but old history gives no alert."""
        self._keep(PastReading(event, self._is_counted))
        if self._history.is_newest(event):
            answer = Forecast(event.time, event.utc_offset_min, event.value, Status.STALE_GLUCOSE)
            projected = self._project(event)
            for alerter in self._alerters:
                alerter.warning.update(answer, projected)

    def _project(self, event: Event) -> float:
        return projected_from(self._history.series[Kind.GLUCOSE], event.time, event.value)

    def _keep(self, reading: PastReading) -> None:
        time = reading.event.time
        position = bisect_left(self._times, time - SAME_READING_S)
        is_known = position < len(self._times) and self._times[position] <= time + SAME_READING_S
        if not is_known:
            self._times.insert(position, time)
            self.readings.insert(position, reading)

    def _overwrite_up_to(self, time: int) -> None:
        """After the clock has gone back, let each new reading take the place of the old ones that it has reached."""
        if self._newest is None or not self._times or self._times[-1] < time - SAME_READING_S:
            return
        is_next_step = 0 < time - self._newest.time <= HOUR
        first = bisect_right(self._times, self._newest.time if is_next_step else time - SAME_READING_S)
        last = bisect_right(self._times, time + SAME_READING_S)
        self.overwritten.update(self.readings[first:last])
        del self._times[first:last], self.readings[first:last]


class _Alerter:
    """One threshold's warning, and the alerts that it has given."""

    def __init__(self, threshold: float) -> None:
        self.warning = LowWarning(threshold)
        self.alerts: list[PastReading] = []
        self._episode = Episode()
        self._alerted_since: int | None = None

    def take(self, reading: PastReading, answer: Forecast, projected: float) -> None:
        """Move on to a new reading, given its answer and where its trend leads in mg/dL."""
        if self.warning.update(answer, projected):
            since = self._episode.follow(self.warning.started_at, answer.time)
            if since != self._alerted_since:
                self.alerts.append(reading)
                self._alerted_since = since
        elif self._alerted_since is not None:
            self._episode.end()
            self._alerted_since = None


def _stored_answer(entry: LogEntry) -> Forecast:
    """No checksum covers the status and the probability, so one that cannot be true counts as the model's failure."""
    event = entry.event
    status = _STATUS_OF_TEXT.get(entry.status)
    probability = entry.low_probability
    is_probability = probability is None or (isinstance(probability, float) and 0 <= probability <= 1)
    if status is None or not is_probability:
        return Forecast(event.time, event.utc_offset_min, event.value, Status.MODEL_ERROR)
    return Forecast(event.time, event.utc_offset_min, event.value, status, low_probability=probability)
