"""What is known so far, whatever order it came in."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, Status
from glucast.series import Series

SAME_READING_S = 40  # under the spacing of a 1-minute sensor with jitter
CLOCK_SLACK_S = 5 * MINUTE
FRESH_READING_S = 15 * MINUTE
# With no `known_at`, a reading this far behind the newest is taken for backfill, and one further off for a new clock.
BACKFILL_S = 20 * HOUR
_HIGHEST_READING_MG_DL = 600
_HIGHEST_MMOL_L = _HIGHEST_READING_MG_DL / 18

# Each of these sets a state, so the last word on an instant wins.
_SETTINGS = frozenset({Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.INSULIN_CURVE})


def reading_fault(value: float) -> Status | None:
    """Why a CGM's value is not glucose, if it is not."""
    if FLOOR_MG_DL <= value <= _HIGHEST_READING_MG_DL:
        return None
    return Status.WRONG_UNIT if 1 < value < _HIGHEST_MMOL_L and value % 1 else Status.SENSOR_ERROR


class History:
    """A bounded series for each kind. Suspends and resumes share one, as 1 and 0."""

    def __init__(self) -> None:
        self.series = {kind: Series() for kind in Kind}
        self.now: int | None = None  # the time of the last reading that was new
        self.clock_went_back = False  # and no forecast has been possible since
        self._leapt_from: int | None = None
        self._abandoned_until: int | None = None  # the readings up to this time are from before the clock went back

    def add(self, event: Event) -> Status | None:
        """Take an event in. For a reading that no forecast may start from, return the reason."""
        if event.is_reading:
            return self._add_reading(event)
        kind, value = event.kind, event.value
        if kind is Kind.SUSPEND or kind is Kind.RESUME:
            kind, value = Kind.SUSPEND, float(kind is Kind.SUSPEND)
        elif kind is Kind.GLUCOSE:
            value = min(value, CEILING_MG_DL)
        series, duration_s = self.series[kind], event.duration_min * MINUTE
        twin = series.find(event.time, value, duration_s)
        if event.withdrawn:
            if twin is not None:
                series.delete(twin, twin + 1)
        elif twin is None:
            if kind in _SETTINGS:
                overruled = series.between(event.time, event.time)
                series.delete(overruled.start, overruled.stop)
            series.insert(event.time, value, duration_s, self._far_ahead)
        return None

    def doubt(self, time: int) -> float | None:
        """Give the gravest `Cause` among the doubts that stand at a time, or None if there are none."""
        doubts = self.series[Kind.DOUBT]
        begun = doubts.between(-np.inf, time)
        return min(
            (doubts.values[at] for at in begun if time < doubts.times[at] + doubts.durations_s[at]), default=None
        )

    def suspended_since(self, time: int) -> int | None:
        """Give the start of the suspend that stands at a time, or None if the pump is not known to be suspended."""
        states = self.series[Kind.SUSPEND]
        position = states.latest(time)
        if position is None or not states.values[position]:
            return None
        while position and states.values[position - 1]:
            position -= 1
        return int(states.times[position])

    def sensor_interval_s(self) -> int:
        """Give the usual spacing of the newest readings in whole minutes, as seconds, from 5 to 15 minutes."""
        readings = self.series[Kind.GLUCOSE]
        newest = readings.between(-np.inf, self.now or 0)[-6:]
        gaps_s = sorted(readings.times[at] - readings.times[at - 1] for at in newest[1:])
        median_s = gaps_s[(len(gaps_s) - 1) // 2] if gaps_s else 0
        return MINUTE * min(max(round(median_s / MINUTE), 5), 15)

    @property
    def _far_ahead(self) -> float:
        return np.inf if self.now is None else self.now + BACKFILL_S

    def _add_reading(self, event: Event) -> Status | None:
        time, readings = event.time, self.series[Kind.GLUCOSE]
        fault = reading_fault(event.value)
        if fault:
            return fault
        if time > event.arrival + CLOCK_SLACK_S:
            return Status.FUTURE_READING
        late = self._is_late(event)
        if not late:
            self._follow_clock(time)
            self._overwrite_abandoned(time)
        if readings.between(time - SAME_READING_S, time + SAME_READING_S):
            is_resent = late and readings.between(time, time)  # and so gets the answer that it got before
            return Status.STALE_GLUCOSE if is_resent else Status.DUPLICATE_READING
        readings.insert(time, min(event.value, CEILING_MG_DL), 0.0, self._far_ahead)
        if late:
            return Status.STALE_GLUCOSE
        self.now = time
        return None

    def _is_late(self, reading: Event) -> bool:
        if reading.arrival - reading.time > FRESH_READING_S:
            return True
        horizon = reading.time + BACKFILL_S if reading.known_at is None else reading.known_at + CLOCK_SLACK_S
        return self.now is not None and reading.time < self.now <= horizon

    def _follow_clock(self, time: int) -> None:
        """After a leap ahead, a return to the old timeline shows that the readings in between were misdated."""
        if self.now is None:
            return
        if time - self.now > BACKFILL_S:
            self._leapt_from = self.now
        elif time < self.now:
            self.clock_went_back = True
            self._abandoned_until = self.now
            if self._leapt_from is not None and 0 <= time - self._leapt_from <= BACKFILL_S:
                readings = self.series[Kind.GLUCOSE]
                readings.delete(readings.between(time, time).stop, len(readings))
                self._leapt_from = None

    def _overwrite_abandoned(self, time: int) -> None:
        """Misdated readings give way as true ones reach their times, so that they neither mix with nor repeat them."""
        if self.now is None or self._abandoned_until is None:
            return
        step_s = time - self.now
        if step_s < 0 or SAME_READING_S < step_s <= HOUR:
            after = time - SAME_READING_S if step_s < 0 else self.now + 1
            readings = self.series[Kind.GLUCOSE]
            misdated = readings.between(after, min(time + SAME_READING_S, self._abandoned_until))
            readings.delete(misdated.start, misdated.stop)
        if time >= self._abandoned_until - SAME_READING_S:
            self._abandoned_until = None

    def saved(self) -> dict[str, Array]:
        clock = np.array([self.now, self._leapt_from, self.clock_went_back, self._abandoned_until], dtype=float)
        return {"clock": clock, **{kind.value: series.saved() for kind, series in self.series.items() if len(series)}}

    def restore(self, saved: dict[str, Array]) -> None:
        self.series = {kind: Series(saved.get(kind.value)) for kind in Kind}
        clock = [None if np.isnan(item) else int(item) for item in saved["clock"]]
        self.now = clock[0]
        self._leapt_from = clock[1]
        self.clock_went_back = bool(clock[2])
        self._abandoned_until = clock[3] if len(clock) > 3 else None  # older snapshots lack it
