"""Faults of the data: bad input that rigs have met.

Each function rewrites two calm hours of a trace, and says which statuses the readings must then get. Its numbers are
the minutes of its scenario, counted from the start of the window.

After every fault, insulin and carbs on board must equal those from a faultless source (see replay/script.py).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from glucast.events import DAY, MG_DL_PER_MMOL_L, MINUTE, Event, Kind
from glucast.forecast import Status
from glucast_hil.faults.window import WINDOW_S, FaultWindow

_END_MIN = WINDOW_S // MINUTE
_ANY_FORECAST = frozenset(status for status in Status if not status.is_refusal)
_ANY_REFUSAL = frozenset(status for status in Status if status.is_refusal)
_PUMP_KINDS = (Kind.BOLUS, Kind.BASAL, Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME, Kind.PUMP_SEEN)
_DOSE_U = 1.35  # invented where a fault needs a dose, so that each works on any trace
_MOST_TWIN_LAG_S = 20  # between two copies of one record
_SENSOR_ERROR_CODES = (0, 1, 5, 9, 10, 12, 38)
_SENSOR_LOW_MG_DL = 39  # what a sensor sends for any glucose below its range
_SENSOR_HIGH_MG_DL = 401
_WILD_FINGER_STICK_MG_DL = 599
_FIRST_ENTRY_MIN = 17  # of a treatment that is edited
_BETWEEN_EDITS_MIN = 15


def _send_value(window: FaultWindow, reading: Event, value: float, statuses: Iterable[Status]) -> None:
    """Send a reading with another value, and require one of these statuses for it."""
    changed = replace(reading, value=value)
    window.send_instead(reading, changed)
    window.expect([changed], statuses)


def _daylight_saving(window: FaultWindow) -> None:
    """The local time moves by an hour."""
    shift_min = window.rng.choice((-60, 60))
    for event in window.clean_events:
        shifted = replace(event, utc_offset_min=event.utc_offset_min + shift_min)
        window.send_instead(event, shifted)
        if shifted.is_reading:
            window.expect([shifted], _ANY_FORECAST)


def _future_dose(window: FaultWindow) -> None:
    """The pump's clock runs an hour fast."""
    dose = window.make_event(Kind.BOLUS, _DOSE_U, at_min=61)
    window.add_to_clean(dose)
    window.send_known_at(dose, window.time_at(1))
    window.expect(window.readings_between(2, 35), [Status.FUTURE_DOSE, Status.STALE_PUMP])  # a silent pump is graver


def _clock_1970(window: FaultWindow) -> None:
    """The uploader loses its clock, and for 25 minutes counts time from when it booted."""
    booted_at = window.start - window.rng.randrange(DAY)
    for reading in window.readings_between(10, 35):
        misdated = replace(reading, time=reading.time - booted_at, known_at=None)
        window.send_instead(reading, misdated)
        window.expect([misdated], [Status.CLOCK_JUMP])
    window.expect(window.readings_between(35, _END_MIN), _ANY_FORECAST)


def _twin_reading(window: FaultWindow) -> None:
    """For an hour each reading comes twice, dated seconds apart."""
    for reading in window.readings_between(0, 60):
        twin = replace(reading, time=reading.time + window.rng.randint(1, _MOST_TWIN_LAG_S))
        window.send(twin, at=reading.arrival)
        window.expect([twin], [Status.DUPLICATE_READING])
    window.expect(window.readings, _ANY_FORECAST)


def _twin_bolus(window: FaultWindow) -> None:
    """One bolus comes back twice under other ids. Another of the same size, minutes later, is real."""
    dose = window.make_event(Kind.BOLUS, _DOSE_U, at_min=3)
    window.add_to_both(dose)
    window.add_to_both(window.make_event(Kind.BOLUS, _DOSE_U, at_min=6))
    window.send_known_at(dose, window.time_at(12))
    seconds_later = replace(dose, time=dose.time + window.rng.randint(1, _MOST_TWIN_LAG_S))
    window.send_known_at(seconds_later, window.time_at(21))


def _backfill(window: FaultWindow) -> None:
    """40 minutes of readings come late, and shuffled."""
    missed = window.readings_between(10, 50)
    window.withhold(missed)
    for reading in window.rng.sample(missed, len(missed)):
        late = window.send_known_at(reading, window.time_at(70))
        window.expect([late], [Status.STALE_GLUCOSE])
    window.expect(window.readings_between(50, _END_MIN), _ANY_FORECAST)


def _future_date(window: FaultWindow) -> None:
    """Rows are dated far ahead, both by a source that says when it learned of them and by one that does not."""
    first, second = window.readings[1:3]
    days_ahead = window.send_known_at(replace(first, time=first.time + 3 * DAY), first.arrival)
    window.expect([days_ahead], [Status.FUTURE_READING])

    years_later = window.trace_end + window.rng.randint(1, 20) * 365 * DAY
    years_ahead = replace(second, time=years_later, known_at=None)
    window.send(years_ahead, at=second.arrival)
    window.send(Event(years_later, Kind.BOLUS, _DOSE_U), at=second.arrival)
    window.expect([years_ahead], _ANY_REFUSAL)
    window.expect(window.readings, _ANY_FORECAST)


def _fast_sensor(window: FaultWindow) -> None:
    """A reading comes every minute, on the straight line between the trace's own."""
    for before, after in zip(window.readings, window.readings[1:]):
        for time in range(before.time + MINUTE, after.time - MINUTE + 1, MINUTE):
            value = before.value + (after.value - before.value) * (time - before.time) / (after.time - before.time)
            extra = replace(before, time=time, value=round(value), known_at=None)
            window.send(extra)
            window.expect([extra], _ANY_FORECAST)


def _slow_sensor(window: FaultWindow) -> None:
    """A reading comes every 15 minutes."""
    kept = window.readings[:1]
    for reading in window.readings:
        if reading.time - kept[-1].time > 14 * MINUTE:
            kept.append(reading)
    window.withhold(set(window.readings) - set(kept))
    window.expect(kept, _ANY_FORECAST)


def _mmol(window: FaultWindow) -> None:
    """Readings come in mmol/L. A whole number among them cannot be told from an error code."""
    for reading in window.readings_between(10, 40):
        mmol_l = round(reading.value / MG_DL_PER_MMOL_L, 1)
        status = Status.SENSOR_ERROR if mmol_l.is_integer() else Status.WRONG_UNIT
        _send_value(window, reading, mmol_l, [status])


def _error_codes(window: FaultWindow) -> None:
    """The sensor's error codes come in place of glucose."""
    for reading in window.readings_between(10, 40):
        _send_value(window, reading, window.rng.choice(_SENSOR_ERROR_CODES), [Status.SENSOR_ERROR])


def _low_and_high(window: FaultWindow) -> None:
    """The sensor is below its range for 20 minutes, and later above it."""
    statuses = [Status.SENSOR_LIMIT, Status.STALE_PUMP]  # a silent pump is graver
    for reading in window.readings_between(10, 30):
        _send_value(window, reading, _SENSOR_LOW_MG_DL, statuses)
    for reading in window.readings_between(60, 80):
        _send_value(window, reading, _SENSOR_HIGH_MG_DL, statuses)


def _flat_line(window: FaultWindow) -> None:
    """The sensor gives one value for 90 minutes, which must be noticed after an hour."""
    for reading in window.readings_between(0, 90):
        stuck = replace(reading, value=window.readings[0].value)
        window.send_instead(reading, stuck)
        if reading.time > window.time_at(65):
            window.expect([stuck], [Status.STUCK_SENSOR])


def _finger_stick(window: FaultWindow) -> None:
    """A wild meter value comes 50 seconds before a reading. Taken for the sensor's, it would make that one a leap."""
    before, after = window.readings[1:3]
    stick = replace(before, kind=Kind.FINGER_STICK, time=after.time - 50, value=_WILD_FINGER_STICK_MG_DL)
    window.send(stick, at=before.arrival)
    window.expect([after], _ANY_FORECAST - {Status.NOISY_GLUCOSE})


def _percent_temp(window: FaultWindow) -> None:
    """A device passes 150% on as 150 U/h, and resolves it against the schedule half an hour later."""
    resolved_min = 31
    window.remove_from_both([Kind.TEMP_BASAL, Kind.SUSPEND], until_min=resolved_min)
    window.add_to_both(window.make_event(Kind.RESUME, at_min=1))  # a suspended pump would deliver neither rate
    percent = window.make_event(Kind.TEMP_BASAL, 150, at_min=1, duration_min=30)
    resolved = window.make_event(Kind.TEMP_BASAL, 1.2, at_min=1, duration_min=30)
    window.send(percent)
    window.send_withdrawal(percent, window.time_at(resolved_min))
    window.send_known_at(resolved, window.time_at(resolved_min))
    window.add_to_clean(resolved)
    window.expect(window.readings_between(3, resolved_min), [Status.ABSURD_DOSE])
    window.expect(window.readings_between(resolved_min + 1, _END_MIN), _ANY_FORECAST)


def _cancelled_temp(window: FaultWindow) -> None:
    """A temp basal of two hours is ended after 20 minutes, by a row with no rate."""
    rate_u_per_h = 2.5
    window.remove_from_both([Kind.TEMP_BASAL], until_min=21)
    window.add_to_clean(window.make_event(Kind.TEMP_BASAL, rate_u_per_h, at_min=1, duration_min=20))
    window.send(window.make_event(Kind.TEMP_BASAL, rate_u_per_h, at_min=1, duration_min=120))
    window.send(window.make_event(Kind.TEMP_BASAL, at_min=21))


def _edited_treatment(window: FaultWindow) -> None:
    """A square bolus grows in place, a mistyped bolus is overwritten, and a meal is deleted."""
    square = [window.make_event(Kind.BOLUS, 0.45 * thirds, at_min=2, duration_min=15 * thirds) for thirds in (1, 2, 3)]
    _send_edits(window, withdrawn=square[:-1], final=square[-1])

    mistyped = window.make_event(Kind.BOLUS, 10 * _DOSE_U, at_min=1)
    _send_edits(window, withdrawn=[mistyped], final=window.make_event(Kind.BOLUS, _DOSE_U, at_min=1))

    meal = window.make_event(Kind.CARBS, 47, at_min=3)
    _send_edits(window, withdrawn=[meal], final=None)


def _send_edits(window: FaultWindow, withdrawn: Sequence[Event], final: Event | None) -> None:
    """Send the versions of one treatment in turn, each withdrawn as the next comes. A deleted one has no `final`."""
    minute = _FIRST_ENTRY_MIN
    for version in withdrawn:
        window.send_known_at(version, window.time_at(minute))
        minute += _BETWEEN_EDITS_MIN
        window.send_withdrawal(version, window.time_at(minute))
    if final is not None:
        window.send_known_at(final, window.time_at(minute))
        window.add_to_clean(final)


def _pump_outage(window: FaultWindow) -> None:
    """The pump's history stops for 90 minutes, and then comes all at once."""
    outage_min = 90
    back_at = window.time_at(outage_min)
    missed = [event for event in window.clean_events if event.kind in _PUMP_KINDS and event.arrival < back_at]
    window.withhold(missed)
    last_seen = window.make_event(Kind.PUMP_SEEN, at_min=0)
    window.send(last_seen)
    window.send_withdrawal(last_seen, back_at)  # else a trace with no such events would stay stale for a day
    for event in missed:
        window.send_known_at(event, back_at)
    window.expect(window.readings_between(35, outage_min), [Status.STALE_PUMP])


DATA_FAULTS: dict[str, Callable[[FaultWindow], None]] = {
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
