"""Bad input that rigs have met. Each fault rewrites two calm hours of a trace, and says what must come of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from random import Random
from typing import Any, Callable

from glucast.events import DAY, HOUR, MG_DL_PER_MMOL_L, MINUTE, Event, Kind
from glucast.forecast import Status

SPAN_S = 2 * HOUR
_FORECASTS = frozenset(status for status in Status if not status.is_refusal)
_REFUSALS = frozenset(Status) - _FORECASTS
_PUMP_KINDS = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME, Kind.PUMP_SEEN)
_DOSE_U = 1.35  # invented where a fault needs a dose, so that each works on any trace


class Stretch:
    """Two hours of events, from a reading on: as they are sent, and as a faultless source would have put them."""

    def __init__(self, events: Sequence[Event], trace_end: int, dice: Random) -> None:
        self.start, self.trace_end, self.dice = events[0].time, trace_end, dice
        self.readings = [event for event in events if event.is_reading]
        self.meant = list(events)
        self.expected: dict[Event, frozenset[Status]] = {}  # the answers that a reading may get
        self._sent = [(event.arrival, event) for event in events]
        self._offset_min = events[0].utc_offset_min

    @property
    def sent(self) -> list[Event]:
        return [event for _, event in sorted(self._sent, key=lambda timed: timed[0])]

    def minute(self, minutes: float) -> int:
        return self.start + round(minutes * MINUTE)

    def between(self, first_min: float, last_min: float) -> list[Event]:
        return [event for event in self.readings if self.minute(first_min) <= event.time < self.minute(last_min)]

    def event(self, minutes: float, kind: Kind, value: float = 0, duration_min: float = 0) -> Event:
        return Event(self.minute(minutes), kind, value, duration_min, self._offset_min)

    def send(self, event: Event, at: int | None = None, expect: Iterable[Status] = ()) -> None:
        self._sent.append((event.arrival if at is None else at, event))
        self.expect([event], expect)

    def send_late(self, event: Event, at: int, expect: Iterable[Status] = (), **changes: Any) -> None:
        self.send(replace(event, known_at=at, **changes), expect=expect)

    def mean(self, event: Event) -> None:
        self.meant = sorted([*self.meant, event], key=lambda event: event.arrival)

    def add(self, event: Event) -> None:
        """It happened, and is sent as it should be."""
        self.mean(event)
        self.send(event)

    def erase(self, kinds: Sequence[Kind], until_min: float) -> None:
        """The trace's own events of these kinds never happened."""
        erased = [event for event in self.meant if event.kind in kinds and event.time <= self.minute(until_min)]
        self.withhold(erased)
        self.meant = [event for event in self.meant if event not in erased]

    def withhold(self, events: Iterable[Event]) -> None:
        withheld = set(events)
        self._sent = [(at, event) for at, event in self._sent if event not in withheld]

    def change(self, event: Event, expect: Iterable[Status] = (), **changes: Any) -> None:
        changed = replace(event, **changes)
        self._sent = [(at, changed if other == event else other) for at, other in self._sent]
        self.expect([changed], expect)

    def expect(self, readings: Iterable[Event], statuses: Iterable[Status]) -> None:
        if allowed := frozenset(statuses):
            self.expected.update(dict.fromkeys(readings, allowed))


def _daylight_saving(stretch: Stretch) -> None:
    shift_min = stretch.dice.choice((-60, 60))
    for event in stretch.meant:
        offset_min = event.utc_offset_min + shift_min
        stretch.change(event, _FORECASTS if event.is_reading else (), utc_offset_min=offset_min)


def _future_dose(stretch: Stretch) -> None:
    """The pump's clock runs an hour fast."""
    dose = stretch.event(61, Kind.BOLUS, _DOSE_U)
    stretch.mean(dose)
    stretch.send_late(dose, stretch.minute(1))
    stretch.expect(stretch.between(2, 35), (Status.FUTURE_DOSE, Status.STALE_PUMP))  # a silent pump is graver


def _clock_1970(stretch: Stretch) -> None:
    woke = stretch.start - stretch.dice.randrange(DAY)
    for reading in stretch.between(10, 35):
        stretch.change(reading, (Status.CLOCK_JUMP,), time=reading.time - woke, known_at=None)
    stretch.expect(stretch.between(35, 120), _FORECASTS)


def _twin_reading(stretch: Stretch) -> None:
    for reading in stretch.between(0, 60):
        twin = replace(reading, time=reading.time + stretch.dice.randint(1, 20))
        stretch.send(twin, reading.arrival, (Status.DUPLICATE_READING,))
    stretch.expect(stretch.readings, _FORECASTS)


def _twin_bolus(stretch: Stretch) -> None:
    """One bolus comes back twice under other ids. Another of the same size, minutes later, is real."""
    dose, later = stretch.event(3, Kind.BOLUS, _DOSE_U), stretch.event(6, Kind.BOLUS, _DOSE_U)
    stretch.add(dose)
    stretch.add(later)
    stretch.send_late(dose, stretch.minute(12))
    stretch.send_late(dose, stretch.minute(21), time=dose.time + stretch.dice.randint(1, 20))


def _backfill(stretch: Stretch) -> None:
    missed = stretch.between(10, 50)
    stretch.withhold(missed)
    for reading in stretch.dice.sample(missed, len(missed)):
        stretch.send_late(reading, stretch.minute(70), (Status.STALE_GLUCOSE,))
    stretch.expect(stretch.between(50, 120), _FORECASTS)


def _future_date(stretch: Stretch) -> None:
    """From a source that says when it learned of a row, and from one that does not."""
    first, second = stretch.readings[1:3]
    years_on = stretch.trace_end + stretch.dice.randint(1, 20) * 365 * DAY
    stretch.send_late(first, first.arrival, (Status.FUTURE_READING,), time=first.time + 3 * DAY)
    stretch.send(replace(second, time=years_on, known_at=None), second.arrival, _REFUSALS)
    stretch.send(Event(years_on, Kind.BOLUS, _DOSE_U), second.arrival)
    stretch.expect(stretch.readings, _FORECASTS)


def _fast_sensor(stretch: Stretch) -> None:
    for before, after in zip(stretch.readings, stretch.readings[1:]):
        for time in range(before.time + MINUTE, after.time - MINUTE + 1, MINUTE):
            value = before.value + (after.value - before.value) * (time - before.time) / (after.time - before.time)
            stretch.send(replace(before, time=time, value=round(value), known_at=None), expect=_FORECASTS)


def _slow_sensor(stretch: Stretch) -> None:
    kept = stretch.readings[:1]
    for reading in stretch.readings:
        if reading.time - kept[-1].time > 14 * MINUTE:
            kept.append(reading)
    stretch.withhold(set(stretch.readings) - set(kept))
    stretch.expect(kept, _FORECASTS)


def _mmol(stretch: Stretch) -> None:
    for reading in stretch.between(10, 40):
        value = round(reading.value / MG_DL_PER_MMOL_L, 1)
        stretch.change(reading, (Status.WRONG_UNIT if value % 1 else Status.SENSOR_ERROR,), value=value)


def _error_codes(stretch: Stretch) -> None:
    for reading in stretch.between(10, 40):
        stretch.change(reading, (Status.SENSOR_ERROR,), value=stretch.dice.choice((0, 1, 5, 9, 10, 12, 38)))


def _low_and_high(stretch: Stretch) -> None:
    for first_min, limit in ((10, 39), (60, 401)):
        for reading in stretch.between(first_min, first_min + 20):
            stretch.change(reading, (Status.SENSOR_LIMIT, Status.STALE_PUMP), value=limit)  # a silent pump is graver


def _flat_line(stretch: Stretch) -> None:
    for reading in stretch.between(0, 90):
        stuck = (Status.STUCK_SENSOR,) if reading.time > stretch.minute(65) else ()
        stretch.change(reading, stuck, value=stretch.readings[0].value)


def _finger_stick(stretch: Stretch) -> None:
    """Taken for the sensor's, this value would make the next reading a leap."""
    before, after = stretch.readings[1:3]
    stretch.send(replace(before, kind=Kind.FINGER_STICK, time=after.time - 50, value=599), before.arrival)
    stretch.expect([after], _FORECASTS - {Status.NOISY_GLUCOSE})


def _percent_temp(stretch: Stretch) -> None:
    """A device passes 150% on as 150 U/h, and resolves it against the schedule half an hour later."""
    stretch.erase((Kind.TEMP_BASAL, Kind.SUSPEND), until_min=31)
    percent, resolved = (stretch.event(1, Kind.TEMP_BASAL, rate, 30) for rate in (150, 1.2))
    stretch.add(stretch.event(1, Kind.RESUME))  # a suspended pump would deliver neither
    stretch.send(percent)
    stretch.send_late(percent, stretch.minute(31), withdrawn=True)
    stretch.send_late(resolved, stretch.minute(31))
    stretch.mean(resolved)
    stretch.expect(stretch.between(3, 31), (Status.ABSURD_DOSE,))
    stretch.expect(stretch.between(32, 120), _FORECASTS)


def _cancelled_temp(stretch: Stretch) -> None:
    stretch.erase((Kind.TEMP_BASAL,), until_min=21)
    stretch.mean(stretch.event(1, Kind.TEMP_BASAL, 2.5, 20))
    stretch.send(stretch.event(1, Kind.TEMP_BASAL, 2.5, 120))
    stretch.send(stretch.event(21, Kind.TEMP_BASAL))


def _edited_treatment(stretch: Stretch) -> None:
    """A mistyped bolus is overwritten, a meal is deleted, and a square bolus grows in place."""
    square = [stretch.event(2, Kind.BOLUS, 0.45 * part, 15 * part) for part in (1, 2, 3)]
    bolus = [stretch.event(1, Kind.BOLUS, 10 * _DOSE_U), stretch.event(1, Kind.BOLUS, _DOSE_U)]
    meal = stretch.event(3, Kind.CARBS, 47)
    for versions in (square, bolus, [meal]):
        for edit, version in enumerate(versions):
            stretch.send_late(version, stretch.minute(17 + 15 * edit))
            if version is meal or version is not versions[-1]:
                stretch.send_late(version, stretch.minute(32 + 15 * edit), withdrawn=True)
            else:
                stretch.mean(version)


def _pump_outage(stretch: Stretch) -> None:
    """The pump's history stops for 90 minutes, and then comes all at once."""
    seen, back = stretch.event(0, Kind.PUMP_SEEN), stretch.minute(90)
    missed = [event for event in stretch.meant if event.kind in _PUMP_KINDS and event.arrival < back]
    stretch.withhold(missed)
    stretch.send(seen)
    stretch.send_late(seen, back, withdrawn=True)  # else a trace with no such events would stay stale for a day
    for event in missed:
        stretch.send_late(event, back)
    stretch.expect(stretch.between(35, 90), (Status.STALE_PUMP,))


DATA_FAULTS: dict[str, Callable[[Stretch], None]] = {
    "daylight-saving": _daylight_saving,
    "future-dose": _future_dose,
    "clock-1970": _clock_1970,
    "twin-reading": _twin_reading,
    "twin-bolus": _twin_bolus,
    "backfill": _backfill,
    "future-date": _future_date,
    "fast-sensor": _fast_sensor,
    "slow-sensor": _slow_sensor,
    "mmol": _mmol,
    "error-codes": _error_codes,
    "low-and-high": _low_and_high,
    "flat-line": _flat_line,
    "finger-stick": _finger_stick,
    "percent-temp": _percent_temp,
    "cancelled-temp": _cancelled_temp,
    "edited-treatment": _edited_treatment,
    "pump-outage": _pump_outage,
}
