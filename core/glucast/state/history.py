"""The events that are known so far, whatever order they came in.

The history has no clock but its readings: "now" is the time of the newest reading that came in time. A reading that is
dated before now is either backfill, which is kept for later forecasts, or a sign that the source's clock went back.
`History._is_late` tells the two apart.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from glucast.arrays import Array
from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL, Status
from glucast.series import Series

SAME_READING_S = 40  # readings this close are one; it is under the spacing of a 1-minute sensor with jitter
CLOCK_SLACK_S = 5 * MINUTE  # a source's clock may be this far ahead of the rig's
FRESH_READING_S = 15 * MINUTE  # a reading that takes longer to arrive gets no forecast
# With no `known_at`, a reading this far behind the newest is taken for backfill, and one further off for a new clock.
BACKFILL_S = 20 * HOUR

_HIGHEST_READING_MG_DL = 600
_HIGHEST_READING_MMOL_L = _HIGHEST_READING_MG_DL / 18
_READINGS_FOR_INTERVAL = 6
_SHORTEST_INTERVAL_MIN = 5
_LONGEST_INTERVAL_MIN = 15

# Each of these sets a state, so of several at one instant the last to arrive wins.
_SETTINGS = frozenset({Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.INSULIN_CURVE})


def reading_fault(value: float) -> Status | None:
    """Say why a CGM's value is not glucose in mg/dL, or give None if it is."""
    if FLOOR_MG_DL <= value <= _HIGHEST_READING_MG_DL:
        return None
    has_decimals = value % 1 != 0  # an error code has none
    if 1 < value < _HIGHEST_READING_MMOL_L and has_decimals:
        return Status.WRONG_UNIT
    return Status.SENSOR_ERROR


class History:
    """One person's recent events.

    Attributes:
        series: A bounded series for each kind. Suspends and resumes share that of `Kind.SUSPEND`, as 1 and 0.
        now: The time of the last reading that was new and came in time, or None before the first.
        clock_went_back: Whether time has jumped back, with no forecast possible since.
    """

    def __init__(self) -> None:
        self.series = {kind: Series() for kind in Kind}
        self.now: int | None = None
        self.clock_went_back = False
        self._jumped_ahead_from: int | None = None  # what `now` was before the clock last jumped far ahead
        self._misdated_until: int | None = None  # what `now` was before the clock last went back

    def add(self, event: Event) -> Status | None:
        """Take an event in, or take one out if `event` withdraws it. Adding an event twice adds it once.

        Returns:
            For a reading that no forecast may start from, the reason. Otherwise None.
        """
        if event.is_reading:
            return self._add_reading(event)
        kind, value = _stored_form(event)
        series = self.series[kind]
        duration_s = event.duration_min * MINUTE
        position = series.find(event.time, value, duration_s)
        if event.withdrawn:
            if position is not None:
                series.delete(position, position + 1)
        elif position is None:
            if kind in _SETTINGS:
                overruled = series.between(event.time, event.time)
                series.delete(overruled.start, overruled.stop)
            series.insert(event.time, value, duration_s, self._far_ahead)
        return None

    def is_newest(self, late: Event) -> bool:
        """Tell whether a reading that came late is still the newest one known."""
        newer = self.series[Kind.GLUCOSE].between(late.time + 1, late.arrival + CLOCK_SLACK_S)
        return not newer and (self.now is None or late.time > self.now)

    def doubt(self, time: int) -> float | None:
        """Give the number of the gravest `Cause` among the doubts that stand at a time, or None if there are none."""
        doubts = self.series[Kind.DOUBT]
        begun = doubts.between(-np.inf, time)
        causes = [doubts.values[at] for at in begun if time < doubts.times[at] + doubts.durations_s[at]]
        return min(causes, default=None)

    def suspended_since(self, time: int) -> int | None:
        """Give the start of the suspend that stands at a time, or None if the pump is not known to be suspended."""
        states = self.series[Kind.SUSPEND]
        position = states.latest(time)
        if position is None or not states.values[position]:
            return None
        while position > 0 and states.values[position - 1]:
            position -= 1
        return int(states.times[position])

    def sensor_interval_s(self) -> int:
        """Give the median spacing of the newest readings in seconds, rounded to whole minutes from 5 to 15."""
        readings = self.series[Kind.GLUCOSE]
        newest = readings.between(-np.inf, self.now or 0)[-_READINGS_FOR_INTERVAL:]
        spacings_s = sorted(readings.times[at] - readings.times[at - 1] for at in newest[1:])
        median_s = spacings_s[(len(spacings_s) - 1) // 2] if spacings_s else 0
        return MINUTE * min(max(round(median_s / MINUTE), _SHORTEST_INTERVAL_MIN), _LONGEST_INTERVAL_MIN)

    def saved(self) -> dict[str, Array]:
        """Give the whole state as named arrays, for a snapshot. NaN stands for None."""
        clock = [self.now, self._jumped_ahead_from, self.clock_went_back, self._misdated_until]
        arrays = {"clock": np.array(clock, dtype=float)}
        for kind, series in self.series.items():
            if len(series):
                arrays[kind.value] = series.saved()
        return arrays

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over the state that `saved` gave."""
        self.series = {kind: Series(saved.get(kind.value)) for kind in Kind}
        clock = [None if np.isnan(item) else int(item) for item in saved["clock"]]
        self.now = clock[0]
        self._jumped_ahead_from = clock[1]
        self.clock_went_back = bool(clock[2])
        self._misdated_until = clock[3] if len(clock) > 3 else None  # older snapshots lack it

    @property
    def _far_ahead(self) -> float:
        """The time after which an event is probably misdated."""
        return np.inf if self.now is None else self.now + BACKFILL_S

    def _add_reading(self, reading: Event) -> Status | None:
        fault = reading_fault(reading.value)
        if fault is not None:
            return fault
        time = reading.time
        if time > reading.arrival + CLOCK_SLACK_S:
            return Status.FUTURE_READING

        is_late = self._is_late(reading)
        if not is_late:
            self._notice_clock_jump(time)
            self._drop_misdated_readings(time)

        readings = self.series[Kind.GLUCOSE]
        if readings.between(time - SAME_READING_S, time + SAME_READING_S):
            if is_late and readings.between(time, time):
                return Status.STALE_GLUCOSE  # backfill that is sent again gets the answer that it got before
            return Status.DUPLICATE_READING
        readings.insert(time, min(reading.value, CEILING_MG_DL), 0.0, self._far_ahead)
        if is_late:
            return Status.STALE_GLUCOSE
        self.now = time
        return None

    def _is_late(self, reading: Event) -> bool:
        """Tell whether a reading was slow to arrive, or is backfill behind a newer one."""
        if reading.arrival - reading.time > FRESH_READING_S:
            return True
        # If `now` is later than the reading can have arrived, the reading is not late: the clock has gone back.
        arrived_by = reading.time + BACKFILL_S if reading.known_at is None else reading.known_at + CLOCK_SLACK_S
        return self.now is not None and reading.time < self.now <= arrived_by

    def _notice_clock_jump(self, time: int) -> None:
        """Note a jump far ahead, or any jump back, from `now` to the time of a new reading."""
        if self.now is None:
            return
        if time - self.now > BACKFILL_S:
            self._jumped_ahead_from = self.now
        elif time < self.now:
            self.clock_went_back = True
            self._misdated_until = self.now
            # A return to where the clock was before it jumped ahead shows that the readings since were misdated.
            if self._jumped_ahead_from is not None and 0 <= time - self._jumped_ahead_from <= BACKFILL_S:
                readings = self.series[Kind.GLUCOSE]
                first_later = readings.between(time, time).stop
                readings.delete(first_later, len(readings))
                self._jumped_ahead_from = None

    def _drop_misdated_readings(self, time: int) -> None:
        """After the clock has gone back, drop each old reading once the new ones reach its time.

        Old readings would otherwise mix with the new ones, or have them refused as duplicates.
        """
        if self.now is None or self._misdated_until is None:
            return
        step_s = time - self.now
        is_the_jump_back = step_s < 0
        is_an_ordinary_step = SAME_READING_S < step_s <= HOUR
        if is_the_jump_back or is_an_ordinary_step:
            start = time - SAME_READING_S if is_the_jump_back else self.now + 1
            end = min(time + SAME_READING_S, self._misdated_until)
            readings = self.series[Kind.GLUCOSE]
            misdated = readings.between(start, end)
            readings.delete(misdated.start, misdated.stop)
        if time >= self._misdated_until - SAME_READING_S:
            self._misdated_until = None


def _stored_form(event: Event) -> tuple[Kind, float]:
    """Give the kind of the series that holds an event, and the value that it has there."""
    kind = event.kind
    if kind is Kind.SUSPEND:
        return kind, 1.0
    if kind is Kind.RESUME:
        return Kind.SUSPEND, 0.0
    if kind is Kind.GLUCOSE:
        return kind, min(event.value, CEILING_MG_DL)
    return kind, event.value
