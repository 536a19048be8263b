"""A simulated person with type 1 diabetes, a pump and a CGM: when they eat, dose, exercise and sleep.

Each midnight the day's actions are drawn and put on an agenda. The body then advances a minute at a time. Every fifth
minute the CGM is read, and the person responds to a low or a high. They dose as a bolus calculator does, in U:

    meal bolus = counted carbs / carb ratio + (glucose - target) / correction factor
    correction = (glucose - target - margin) / correction factor

Their insulin sensitivity at hour h of the day is their usual one, times

    (1 - dawn dip x exp(-((h - dawn hour) / dawn width)^2)) x exercise factor x illness factor x exp(drift)

The numbers are chosen for plausible traces, and come from no paper. A seed's trace depends on the order of the random
draws, so a new draw changes every simulated person.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from random import Random
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, LOW_MG_DL, MINUTE, Event, Kind
from glucast.trace import Trace
from glucast_hil.simulator.physiology import Body
from glucast_hil.simulator.wearables import STEP_MIN, STEPS_A_DAY, CorrelatedNoise, Sensor, Wristband

START = 1894492800  # 2030-01-13 00:00 UTC, a Sunday
LONGEST_DAYS = 3660

_DAY_MIN = DAY // MINUTE
_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday, and Monday is 0
_SATURDAY = 5

# How people differ. A range is that of a uniform draw.
_WEIGHT_KG_RANGE = (58, 92)
_SENSITIVITY_RANGE = (0.35, 0.7)  # as a multiple of that in Hovorka's paper
_USUAL_WEIGHT_KG = 75  # of someone who eats the usual meals
_APPETITE_RANGE = (0.9, 1.3)
_LATENESS_H_RANGE = (-0.7, 0.9)  # of their whole day
_CARB_RATIO_RULE = 8.6  # over the resting basal in U/h, it gives g/U
_CARB_RATIO_ERROR_RANGE = (1.0, 1.2)
_CORRECTION_FACTOR_RULE = 48  # over the resting basal in U/h, it gives mg/dL per U

# How the body's needs vary.
_DAWN_HOUR = 7
_DAWN_WIDTH_H = 2.5
_DAWN_DIP = 0.15
_SENSITIVITY_DRIFT_SD = 0.12
_SENSITIVITY_DRIFT_STEPS = 60
_UPTAKE_DRIFT_SD = 0.005  # mmol/kg/min; it stands for all that is never logged
_UPTAKE_DRIFT_STEPS = 4

# Sleep and work.
_WEEKEND_LATENESS_H = 0.8
_WAKE_HOUR = 6.5
_WAKE_SD_H = 0.2
_FINGER_STICK_ERROR_SD = 0.04  # as a fraction of glucose
_BED_HOUR = 22.8
_BED_SD_H = 0.3
_SLEEP_MIN = 460
_SLEEP_SD_MIN = 20
_SLEEP_QUALITY_RANGE = (1, 3)
_WORK_HOUR = 9
_WORK_MIN = 480
_WORK_INTENSITY_RANGE = (2, 5)

# Exercise, stress and illness. A probability is that of a day with one.
_EXERCISE_PROBABILITY = 0.35
_EXERCISE_HOUR = 17.3
_EXERCISE_SD_H = 0.6
_EXERCISE_INTENSITY_RANGE = (3, 8)
_EXERCISE_DURATIONS_MIN = (30, 45, 60)
_EXERCISE_UPTAKE = 0.0016  # mmol/kg/min for each point of intensity
_EXERCISE_SENSITIVITY = 1.15
_EXERCISE_SENSITIVITY_MIN = 8 * 60
_EXERCISE_TEMP_PROBABILITY = 0.7  # that they lower their basal for it
_EXERCISE_TEMP_FRACTION = 0.5
_EXERCISE_TEMP_EXTRA_MIN = 30
_STRESS_PROBABILITY = 0.08
_STRESS_HOUR_RANGE = (9, 18)
_STRESS_MIN = 4 * 60
_ILLNESS_PROBABILITY = 0.02
_ILLNESS_HOUR_RANGE = (8, 12)
_UNWELL_SENSITIVITY = 0.8  # in stress or illness

# Meals.
_MEAL_SD_H = 0.5
_MEAL_LOG_SIZE_SD = 0.3
_PORTIONS = 3  # a meal is eaten in so many, a step apart
_RICH_MEAL_PROBABILITY = 0.25  # for lunch and dinner
_RICH_SLOW_FRACTION_RANGE = (0.5, 0.8)
_PLAIN_SLOW_FRACTION_RANGE = (0, 0.3)
_UNLOGGED_SNACK_PROBABILITY = 0.35
_UNLOGGED_MEAL_PROBABILITY = 0.04
_CARB_COUNT_LOG_BIAS = -0.04
_CARB_COUNT_LOG_SD = 0.22

# Insulin.
BASAL_BY_HOUR = {0: 0.95, 4: 1.1, 9: 1.0, 20: 0.95}  # from that hour on, as a multiple of the resting basal
_BASAL_INCREMENTS_PER_U = 40  # the pump's rates are multiples of 0.025 U/h
_TARGET_MG_DL = 120
_BOLUS_ACTIVE_MIN = 150  # for so long after a bolus, they correct no high
_LATE_BOLUS_PROBABILITY = 0.12
_LATE_BOLUS_H_RANGE = (0.3, 0.8)
_EXTENDED_FRACTIONS = (0.4, 0.5, 1.0)  # of a rich meal's bolus
_EXTENDED_DURATIONS_MIN = (60, 90, 120)

# Highs. A probability is for each reading.
_HIGH_AWAKE_MG_DL = 195
_HIGH_ASLEEP_MG_DL = 260
_CORRECTION_PROBABILITY = 0.25
_CORRECTION_MARGIN_MG_DL = 20
_HIGH_TEMP_ABOVE_MG_DL = 250
_HIGH_TEMP_FRACTION = 1.3
_HIGH_TEMP_MIN = 90

# Lows. The pump suspends by itself, and the person eats once they notice.
_SUSPEND_BELOW_MG_DL = 66
_RESUME_ABOVE_MG_DL = 85
_LONGEST_SUSPEND_MIN = 120
_BETWEEN_SUSPENDS_MIN = 240
_LOW_ASLEEP_MG_DL = 60
_NOTICE_LOW_PROBABILITY = 0.6  # for each reading
_BETWEEN_LOW_TREATMENTS_MIN = 25
_LOW_TREATMENTS_G = (12, 15, 15, 20, 25)
_OVERTREATMENT_RANGE = (1, 1.5)  # what they eat, as a multiple of what they log


class _MealType(IntEnum):
    """The values of a `meal_type` event."""

    BREAKFAST = 1
    LUNCH = 2
    DINNER = 3
    SNACK = 4
    LOW_TREATMENT = 5


class _UsualMeal(NamedTuple):
    meal_type: _MealType
    hour: float
    carbs_g: float
    probability: float  # of a day with this meal


_USUAL_MEALS = (
    _UsualMeal(_MealType.BREAKFAST, hour=7.6, carbs_g=42, probability=0.9),
    _UsualMeal(_MealType.LUNCH, hour=12.7, carbs_g=58, probability=0.95),
    _UsualMeal(_MealType.SNACK, hour=16.0, carbs_g=20, probability=0.5),
    _UsualMeal(_MealType.DINNER, hour=19.0, carbs_g=68, probability=1.0),
    _UsualMeal(_MealType.SNACK, hour=21.5, carbs_g=18, probability=0.3),
)


def simulate(days: int = 14, seed: int = 0, *, wristband: bool = False, start: int = START) -> Trace:
    """Make the trace of a simulated person.

    Args:
        days: The length of the trace. More days only add to its end.
        seed: Chooses the person. The same seed gives the same trace.
        wristband: Whether to add a fitness band's signals, which change no other event.
        start: A midnight, in seconds since 1970.

    Returns:
        The trace, marked as simulated.

    Raises:
        GlucastError: If `days` is not from 1 to `LONGEST_DAYS`.
    """
    if not 1 <= days <= LONGEST_DAYS:
        raise GlucastError(f"a simulation lasts 1 to {LONGEST_DAYS} days, not {days}")
    person = SimulatedPerson(seed, start, wristband)
    for _ in range(days):
        person.simulate_day()
    return Trace(tuple(person.events), person=f"simulated-{seed}", simulated=True)


class SimulatedPerson:
    """One simulated person, who advances a day at a time. The looped replay extends them with a closed loop.

    Args:
        seed: Chooses their body and all that they do.
        start: Their first midnight, in seconds since 1970.
        wristband: Whether they wear a fitness band.

    Attributes:
        events: What their devices and their diary have recorded, in the order of time.
    """

    def __init__(self, seed: int, start: int, wristband: bool) -> None:
        self.events: list[Event] = []
        self._start = start
        self._minute = 0  # since the start, like every time below
        self._agenda: defaultdict[int, list[Callable[[], None]]] = defaultdict(list)  # by minute

        # The sensor and the band draw their own random numbers, so that neither changes what the person does.
        rng = Random(f"person {seed}")
        self._behaviour_rng = rng
        self._sensor = Sensor(Random(f"sensor {seed}"))
        self._band = Wristband(Random(f"band {seed}")) if wristband else None

        weight_kg = rng.uniform(*_WEIGHT_KG_RANGE)
        self._body = Body(weight_kg, sensitivity=rng.uniform(*_SENSITIVITY_RANGE))
        self._sensitivity_drift = CorrelatedNoise(rng, _SENSITIVITY_DRIFT_SD, _SENSITIVITY_DRIFT_STEPS)
        self._uptake_drift = CorrelatedNoise(rng, _UPTAKE_DRIFT_SD, _UPTAKE_DRIFT_STEPS)
        self._appetite = weight_kg / _USUAL_WEIGHT_KG * rng.uniform(*_APPETITE_RANGE)
        self._lateness_h = rng.uniform(*_LATENESS_H_RANGE)
        self._g_per_u = _CARB_RATIO_RULE / self._body.resting_basal_u_per_h * rng.uniform(*_CARB_RATIO_ERROR_RANGE)
        self._mg_dl_per_u = _CORRECTION_FACTOR_RULE / self._body.resting_basal_u_per_h

        long_ago = -_DAY_MIN
        self._basal_u_per_h = 0.0
        self._temp_u_per_h = 0.0
        self._temp_until = long_ago
        self._bolus_u: defaultdict[int, float] = defaultdict(float)  # still to be delivered, by minute
        self._last_bolus_at = long_ago
        self._suspended = False
        self._suspended_at = long_ago

        self._asleep = True
        self._last_low_treatment_at = long_ago
        self._last_exercise_intensity = 0
        self._exercise_until = long_ago
        self._sensitive_until = long_ago
        self._unwell_until = long_ago

    def simulate_day(self) -> None:
        """Simulate from one midnight to the next, and add the day's events to `events`."""
        self._plan_day()
        for _ in range(STEPS_A_DAY):
            sensitivity_factor = self._step_sensitivity()
            unexplained_uptake = self._uptake_drift.step()
            glucose_mg_dl = self._read_wearables()
            self._guard_against_lows(glucose_mg_dl)
            self._correct_high(glucose_mg_dl)
            for _ in range(STEP_MIN):
                for action in self._agenda.pop(self._minute, ()):
                    action()
                extra_uptake = unexplained_uptake + _EXERCISE_UPTAKE * self._exercise_intensity
                self._body.step(self._delivered_u(), sensitivity_factor, extra_uptake)
                self._minute += 1

    def basal_rate(self, share: float) -> float:
        """Return `share` times the resting basal, in U/h, as the pump can deliver it."""
        return _round_to_pump_rate(share * self._body.resting_basal_u_per_h)

    def _record(self, kind: Kind, value: float = 0.0, duration_min: float = 0.0) -> None:
        self.events.append(Event(self._start + self._minute * MINUTE, kind, value, duration_min))

    # The agenda

    def _plan(self, hours_ahead: float, action: Callable[[], None]) -> None:
        self._agenda[self._minute + round(hours_ahead * 60)].append(action)

    def _plan_day(self) -> None:
        """Fill the agenda. This runs at midnight, so the hours ahead are those of the clock."""
        rng = self._behaviour_rng
        weekday = (self._start // DAY + self._minute // _DAY_MIN + _EPOCH_WEEKDAY) % 7
        is_weekend = weekday >= _SATURDAY
        late_h = self._lateness_h + (_WEEKEND_LATENESS_H if is_weekend else 0)

        for hour, fraction in BASAL_BY_HOUR.items():
            self._plan(hour, partial(self._set_basal, fraction))
        self._plan(_WAKE_HOUR + late_h + rng.gauss(0, _WAKE_SD_H), self._wake)
        self._plan(_BED_HOUR + late_h + rng.gauss(0, _BED_SD_H), self._go_to_bed)
        for meal in _USUAL_MEALS:
            if rng.random() < meal.probability:
                eaten_g = meal.carbs_g * self._appetite * rng.lognormvariate(0, _MEAL_LOG_SIZE_SD)
                meal_hour = meal.hour + late_h + rng.gauss(0, _MEAL_SD_H)
                self._plan(meal_hour, partial(self._have_meal, meal.meal_type, eaten_g))
        if not is_weekend:
            intensity = rng.randint(*_WORK_INTENSITY_RANGE)
            self._plan(_WORK_HOUR + late_h, partial(self._record, Kind.WORK, intensity, _WORK_MIN))
        if rng.random() < _EXERCISE_PROBABILITY:
            self._plan(rng.gauss(_EXERCISE_HOUR, _EXERCISE_SD_H) + late_h, self._exercise)
        if rng.random() < _STRESS_PROBABILITY:
            self._plan(rng.uniform(*_STRESS_HOUR_RANGE), partial(self._become_unwell, Kind.STRESS, _STRESS_MIN))
        if rng.random() < _ILLNESS_PROBABILITY:
            self._plan(rng.uniform(*_ILLNESS_HOUR_RANGE), partial(self._become_unwell, Kind.ILLNESS, _DAY_MIN))

    # Sleep, exercise and illness

    def _wake(self) -> None:
        self._asleep = False
        meter_gain = self._behaviour_rng.gauss(1, _FINGER_STICK_ERROR_SD)
        self._record(Kind.FINGER_STICK, round(self._body.blood_mg_dl * meter_gain))

    def _go_to_bed(self) -> None:
        self._asleep = True
        duration_min = round(self._behaviour_rng.gauss(_SLEEP_MIN, _SLEEP_SD_MIN))
        self._record(Kind.SLEEP, self._behaviour_rng.randint(*_SLEEP_QUALITY_RANGE), duration_min)
        if self._band:
            self._record(Kind.BAND_SLEEP, self._band.draw_sleep_score(), duration_min)

    def _exercise(self) -> None:
        rng = self._behaviour_rng
        self._last_exercise_intensity = rng.randint(*_EXERCISE_INTENSITY_RANGE)
        duration_min = rng.choice(_EXERCISE_DURATIONS_MIN)
        self._exercise_until = self._minute + duration_min
        self._sensitive_until = self._minute + _EXERCISE_SENSITIVITY_MIN
        self._record(Kind.EXERCISE, self._last_exercise_intensity, duration_min)
        if rng.random() < _EXERCISE_TEMP_PROBABILITY:
            self._set_temp(_EXERCISE_TEMP_FRACTION, duration_min + _EXERCISE_TEMP_EXTRA_MIN)

    @property
    def _exercise_intensity(self) -> int:
        return self._last_exercise_intensity if self._minute < self._exercise_until else 0

    def _become_unwell(self, cause: Kind, duration_min: int) -> None:
        self._unwell_until = self._minute + duration_min
        self._record(cause)

    def _step_sensitivity(self) -> float:
        """Return the insulin sensitivity for the next five minutes, as a multiple of the usual one."""
        hour = self._minute % _DAY_MIN / 60
        dawn = 1 - _DAWN_DIP * math.exp(-(((hour - _DAWN_HOUR) / _DAWN_WIDTH_H) ** 2))
        after_exercise = _EXERCISE_SENSITIVITY if self._minute < self._sensitive_until else 1.0
        unwell = _UNWELL_SENSITIVITY if self._minute < self._unwell_until else 1.0
        return dawn * after_exercise * unwell * math.exp(self._sensitivity_drift.step())

    # Readings, lows and highs

    def _read_wearables(self) -> float:
        """Record the CGM and the band, and return the glucose that the person acts on, in mg/dL."""
        reading = self._sensor.read(self._body.interstitial_mg_dl)
        if reading is not None:
            self._record(Kind.GLUCOSE, reading)
        if self._band:
            for signal in self._band.measure(self._asleep, self._exercise_intensity):
                self._record(signal.kind, signal.value, signal.duration_min)
        # Without a reading, they go by their symptoms and a meter.
        return self._body.blood_mg_dl if reading is None else reading

    def _guard_against_lows(self, seen: float) -> None:
        """Let the pump, and then the person, respond to the glucose that they see, in mg/dL."""
        self._suspend_or_resume(seen)
        self._treat_low(seen)

    def _suspend_or_resume(self, glucose_mg_dl: float) -> None:
        since_suspend_min = self._minute - self._suspended_at
        if self._suspended and (glucose_mg_dl > _RESUME_ABOVE_MG_DL or since_suspend_min >= _LONGEST_SUSPEND_MIN):
            self._suspended = False
            self._record(Kind.RESUME)
        elif glucose_mg_dl < _SUSPEND_BELOW_MG_DL and since_suspend_min > _BETWEEN_SUSPENDS_MIN:
            self._suspended = True
            self._suspended_at = self._minute
            self._record(Kind.SUSPEND)

    def _treat_low(self, glucose_mg_dl: float) -> None:
        rng = self._behaviour_rng
        felt_below_mg_dl = _LOW_ASLEEP_MG_DL if self._asleep else LOW_MG_DL
        is_noticed = glucose_mg_dl < felt_below_mg_dl and rng.random() < _NOTICE_LOW_PROBABILITY
        if is_noticed and self._minute - self._last_low_treatment_at > _BETWEEN_LOW_TREATMENTS_MIN:
            self._last_low_treatment_at = self._minute
            logged_g = rng.choice(_LOW_TREATMENTS_G)
            self._body.eat(logged_g * rng.uniform(*_OVERTREATMENT_RANGE))
            self._record(Kind.HYPO_EVENT)
            self._log_meal(_MealType.LOW_TREATMENT, logged_g)

    def _correct_high(self, glucose_mg_dl: float) -> None:
        high_mg_dl = _HIGH_ASLEEP_MG_DL if self._asleep else _HIGH_AWAKE_MG_DL
        is_due = glucose_mg_dl > high_mg_dl and self._minute - self._last_bolus_at > _BOLUS_ACTIVE_MIN
        if is_due and self._behaviour_rng.random() < _CORRECTION_PROBABILITY:
            self._bolus((glucose_mg_dl - _TARGET_MG_DL - _CORRECTION_MARGIN_MG_DL) / self._mg_dl_per_u)
            if glucose_mg_dl > _HIGH_TEMP_ABOVE_MG_DL:
                self._set_temp(_HIGH_TEMP_FRACTION, _HIGH_TEMP_MIN)

    # Meals

    def _have_meal(self, meal_type: _MealType, eaten_g: float) -> None:
        """Eat, and unless it is forgotten, count the carbs and dose for them."""
        rng = self._behaviour_rng
        is_rich = meal_type in (_MealType.LUNCH, _MealType.DINNER) and rng.random() < _RICH_MEAL_PROBABILITY
        slow_fraction_range = _RICH_SLOW_FRACTION_RANGE if is_rich else _PLAIN_SLOW_FRACTION_RANGE
        slow_fraction = rng.uniform(*slow_fraction_range)
        for portion in range(_PORTIONS):
            minutes_ahead = 1 + STEP_MIN * portion  # this minute's agenda has been taken already
            self._plan(minutes_ahead / 60, partial(self._body.eat, eaten_g / _PORTIONS, slow_fraction))

        is_snack = meal_type is _MealType.SNACK
        unlogged_probability = _UNLOGGED_SNACK_PROBABILITY if is_snack else _UNLOGGED_MEAL_PROBABILITY
        if rng.random() < unlogged_probability:
            return
        counted_g = max(round(eaten_g * rng.lognormvariate(_CARB_COUNT_LOG_BIAS, _CARB_COUNT_LOG_SD)), 1)
        self._log_meal(meal_type, counted_g)
        self._dose_for_meal(counted_g, is_rich)

    def _dose_for_meal(self, counted_g: float, is_rich: bool) -> None:
        rng = self._behaviour_rng
        above_target_mg_dl = self._body.interstitial_mg_dl - _TARGET_MG_DL
        if self._minute - self._last_bolus_at < _BOLUS_ACTIVE_MIN:
            above_target_mg_dl = min(above_target_mg_dl, 0)
        dose_u = counted_g / self._g_per_u + above_target_mg_dl / self._mg_dl_per_u
        extended_fraction = rng.choice(_EXTENDED_FRACTIONS) if is_rich else 0.0
        self._last_bolus_at = self._minute
        if rng.random() < _LATE_BOLUS_PROBABILITY:
            self._plan(rng.uniform(*_LATE_BOLUS_H_RANGE), partial(self._bolus, dose_u))
        else:
            self._bolus(dose_u * (1 - extended_fraction))
            self._bolus(dose_u * extended_fraction, rng.choice(_EXTENDED_DURATIONS_MIN))

    def _log_meal(self, meal_type: _MealType, carbs_g: float) -> None:
        self._record(Kind.CARBS, carbs_g)
        self._record(Kind.MEAL_TYPE, meal_type.value)

    # The pump

    def _bolus(self, dose_u: float, duration_min: int = 0) -> None:
        dose_u = round(dose_u, 1)
        if dose_u <= 0:
            return
        self._last_bolus_at = self._minute
        self._record(Kind.BOLUS, dose_u, duration_min)
        delivery_min = max(duration_min, 1)
        for minute in range(self._minute, self._minute + delivery_min):
            self._bolus_u[minute] += dose_u / delivery_min

    def _set_basal(self, fraction_of_resting: float) -> None:
        self._basal_u_per_h = self.basal_rate(fraction_of_resting)
        self._record(Kind.BASAL, self._basal_u_per_h)

    def _set_temp(self, fraction_of_basal: float, duration_min: int) -> None:
        self._temp_u_per_h = _round_to_pump_rate(fraction_of_basal * self._basal_u_per_h)
        self._temp_until = self._minute + duration_min
        self._record(Kind.TEMP_BASAL, self._temp_u_per_h, duration_min)

    def _delivered_u(self) -> float:
        """Return the insulin that the pump delivers in this minute. A suspend stops the basal only."""
        rate_u_per_h = self._temp_u_per_h if self._minute < self._temp_until else self._basal_u_per_h
        basal_u = 0 if self._suspended else rate_u_per_h / 60
        return basal_u + self._bolus_u.pop(self._minute, 0.0)


def _round_to_pump_rate(u_per_h: float) -> float:
    return round(u_per_h * _BASAL_INCREMENTS_PER_U) / _BASAL_INCREMENTS_PER_U
