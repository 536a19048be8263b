"""A simulated person with type 1 diabetes, a pump and a CGM. docs/simulator.md describes them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from random import Random

from glucast.errors import GlucastError
from glucast.events import DAY, LOW_MG_DL, MINUTE, Event, Kind
from glucast.trace import Trace
from glucast_hil.simulator.physiology import Body
from glucast_hil.simulator.wearables import Drift, Sensor, Wristband

START = 1894492800  # 2030-01-13 00:00 UTC, a Sunday
LONGEST_DAYS = 3660
_DAY_MIN = DAY // MINUTE
_BREAKFAST, _LUNCH, _DINNER, _SNACK, _TREATMENT = 1, 2, 3, 4, 5
# The type, the usual hour, the usual grams, and the share of days with one.
_MEALS = (
    (_BREAKFAST, 7.6, 42, 0.9),
    (_LUNCH, 12.7, 58, 0.95),
    (_SNACK, 16.0, 20, 0.5),
    (_DINNER, 19.0, 68, 1.0),
    (_SNACK, 21.5, 18, 0.3),
)
BASAL_BY_HOUR = {0: 0.95, 4: 1.1, 9: 1.0, 20: 0.95}  # as a share of the resting need
_TARGET_MG_DL = 120


def simulate(days: int = 14, seed: int = 0, *, wristband: bool = False, start: int = START) -> Trace:
    """The same seed gives the same person, and more days only add to the end. `start` is a midnight, UTC."""
    if not 1 <= days <= LONGEST_DAYS:
        raise GlucastError(f"a simulation lasts 1 to {LONGEST_DAYS} days, not {days}")
    person = Person(seed, start, wristband)
    for _ in range(days):
        person.live_day()
    return Trace(tuple(person.events), person=f"simulated-{seed}", simulated=True)


class Person:
    """One person, who lives a day at a time and records it in `events`."""

    def __init__(self, seed: int, start: int, wristband: bool) -> None:
        self.events: list[Event] = []
        self._start, self._minute = start, 0
        self._dice = dice = Random(f"person {seed}")
        weight_kg, sensitivity = dice.uniform(58, 92), dice.uniform(0.35, 0.7)
        self._body = Body(weight_kg, sensitivity)
        self._sensor = Sensor(Random(f"sensor {seed}"))
        self._band = Wristband(Random(f"band {seed}")) if wristband else None
        self._sensitivity_drift = Drift(dice, spread=0.12, memory_steps=60)
        self._uptake_drift = Drift(dice, spread=0.005, memory_steps=4)
        self._appetite, self._lateness_h = weight_kg / 75 * dice.uniform(0.9, 1.3), dice.uniform(-0.7, 0.9)
        self._g_per_u = 8.6 / self._body.resting_basal_u_per_h * dice.uniform(1.0, 1.2)
        self._mg_dl_per_u = 48 / self._body.resting_basal_u_per_h
        self._agenda: defaultdict[int, list[Callable[[], None]]] = defaultdict(list)
        self._bolus_u: defaultdict[int, float] = defaultdict(float)  # by minute
        self._basal_u_per_h = self._temp_u_per_h = self._exertion = 0.0
        # Each of these is the minute at which something ends or last happened.
        self._temp_until = self._exercise_until = self._sensitive_until = self._resistant_until = -1
        self._last_bolus = self._last_treatment = self._suspended_at = -_DAY_MIN
        self._suspended, self._asleep = False, True

    def live_day(self) -> None:
        self._plan_day()
        for _ in range(_DAY_MIN // 5):
            factor, uptake_mmol = self._sensitivity_factor(), self._uptake_drift.step()
            self._sense()
            for _ in range(5):
                for action in self._agenda.pop(self._minute, ()):
                    action()
                exertion = self._exertion if self._minute < self._exercise_until else 0
                self._body.live_minute(self._delivered_u(), factor, uptake_mmol + 0.0016 * exertion)
                self._minute += 1

    def _plan_day(self) -> None:
        dice, weekday = self._dice, (self._start // DAY + self._minute // _DAY_MIN + 3) % 7
        for hour, share in BASAL_BY_HOUR.items():
            self._plan(hour, partial(self._set_basal, share))
        late_h = self._lateness_h + (0.8 if weekday >= 5 else 0)
        self._plan(6.5 + late_h + dice.gauss(0, 0.2), self._wake)
        self._plan(22.8 + late_h + dice.gauss(0, 0.3), self._go_to_bed)
        for meal_type, usual_h, carbs_g, chance in _MEALS:
            if dice.random() < chance:
                eaten_g = carbs_g * self._appetite * dice.lognormvariate(0, 0.3)
                self._plan(usual_h + late_h + dice.gauss(0, 0.5), partial(self._sit_down, meal_type, eaten_g))
        if weekday < 5:
            self._plan(9 + late_h, partial(self._record, Kind.WORK, dice.randint(2, 5), 480))
        if dice.random() < 0.35:
            self._plan(dice.gauss(17.3, 0.6) + late_h, self._exercise)
        if dice.random() < 0.08:
            self._plan(dice.uniform(9, 18), partial(self._resist, Kind.STRESS, 4 * 60))
        if dice.random() < 0.02:
            self._plan(dice.uniform(8, 12), partial(self._resist, Kind.ILLNESS, _DAY_MIN))

    def _plan(self, hours_ahead: float, action: Callable[[], None]) -> None:
        self._agenda[self._minute + round(hours_ahead * 60)].append(action)

    def _record(self, kind: Kind, value: float = 0.0, duration_min: float = 0.0) -> None:
        self.events.append(Event(self._start + self._minute * MINUTE, kind, value, duration_min))

    def _sensitivity_factor(self) -> float:
        hour = self._minute % _DAY_MIN / 60
        dawn = 1 - 0.15 * math.exp(-(((hour - 7) / 2.5) ** 2))
        after_exercise = 1.15 if self._minute < self._sensitive_until else 1.0
        unwell = 0.8 if self._minute < self._resistant_until else 1.0
        return dawn * after_exercise * unwell * math.exp(self._sensitivity_drift.step())

    def _delivered_u(self) -> float:
        rate_u_per_h = self._temp_u_per_h if self._minute < self._temp_until else self._basal_u_per_h
        return (0 if self._suspended else rate_u_per_h / 60) + self._bolus_u.pop(self._minute, 0.0)

    def _sense(self) -> None:
        reading = self._sensor.read(self._body.interstitial_mg_dl)
        if reading is not None:
            self._record(Kind.GLUCOSE, reading)
        if self._band:
            exertion = self._exertion if self._minute < self._exercise_until else 0
            for measured in self._band.measure(self._asleep, exertion):
                self._record(*measured)
        seen = self._body.blood_mg_dl if reading is None else reading  # with no sensor, by symptoms and a meter
        self._guard_against_lows(seen)
        if seen > (260 if self._asleep else 195) and self._minute - self._last_bolus > 150:
            self._correct(seen)

    def _guard_against_lows(self, seen: float) -> None:
        if self._suspended and (seen > 85 or self._minute - self._suspended_at >= 120):
            self._suspended = False
            self._record(Kind.RESUME)
        elif seen < 66 and self._minute - self._suspended_at > 240:
            self._suspended, self._suspended_at = True, self._minute
            self._record(Kind.SUSPEND)
        noticed = seen < (60 if self._asleep else LOW_MG_DL) and self._dice.random() < 0.6
        if noticed and self._minute - self._last_treatment > 25:
            self._last_treatment, carbs_g = self._minute, self._dice.choice((12, 15, 15, 20, 25))
            self._body.eat(carbs_g * self._dice.uniform(1, 1.5))
            self._record(Kind.HYPO_EVENT)
            self._log_meal(_TREATMENT, carbs_g)

    def _correct(self, seen: float) -> None:
        if self._dice.random() < 0.25:
            self._bolus((seen - _TARGET_MG_DL - 20) / self._mg_dl_per_u)
            if seen > 250:
                self._set_temp(1.3, 90)

    def _sit_down(self, meal_type: int, eaten_g: float) -> None:
        dice = self._dice
        rich = meal_type in (_LUNCH, _DINNER) and dice.random() < 0.25
        slow_fraction = dice.uniform(0.5, 0.8) if rich else dice.uniform(0, 0.3)
        for bite in range(3):
            self._plan((1 + 5 * bite) / 60, partial(self._body.eat, eaten_g / 3, slow_fraction))
        if dice.random() < (0.35 if meal_type == _SNACK else 0.04):
            return  # neither logged nor dosed
        counted_g = max(round(eaten_g * dice.lognormvariate(-0.04, 0.22)), 1)
        self._log_meal(meal_type, counted_g)
        off_target = self._body.interstitial_mg_dl - _TARGET_MG_DL
        if self._minute - self._last_bolus < 150:
            off_target = min(off_target, 0)  # insulin is still on board
        dose_u = counted_g / self._g_per_u + off_target / self._mg_dl_per_u
        spread_share = dice.choice((0.4, 0.5, 1.0)) if rich else 0.0
        self._last_bolus = self._minute
        if dice.random() < 0.12:
            self._plan(dice.uniform(0.3, 0.8), partial(self._bolus, dose_u))  # remembered after the meal
        else:
            self._bolus(dose_u * (1 - spread_share))
            self._bolus(dose_u * spread_share, dice.choice((60, 90, 120)))

    def _log_meal(self, meal_type: int, carbs_g: float) -> None:
        self._record(Kind.CARBS, carbs_g)
        self._record(Kind.MEAL_TYPE, meal_type)

    def _bolus(self, dose_u: float, duration_min: int = 0) -> None:
        dose_u = round(dose_u, 1)
        if dose_u > 0:
            self._last_bolus = self._minute
            self._record(Kind.BOLUS, dose_u, duration_min)
            for ahead in range(duration_min or 1):
                self._bolus_u[self._minute + ahead] += dose_u / (duration_min or 1)

    def basal_rate(self, share: float) -> float:
        """Give a share of the resting need in U/h, as a pump can deliver it."""
        return round(share * self._body.resting_basal_u_per_h * 40) / 40

    def _set_basal(self, share: float) -> None:
        self._basal_u_per_h = self.basal_rate(share)
        self._record(Kind.BASAL, self._basal_u_per_h)

    def _set_temp(self, share: float, duration_min: int) -> None:
        self._temp_u_per_h, self._temp_until = round(share * self._basal_u_per_h * 40) / 40, self._minute + duration_min
        self._record(Kind.TEMP_BASAL, self._temp_u_per_h, duration_min)

    def _exercise(self) -> None:
        self._exertion, duration_min = self._dice.randint(3, 8), self._dice.choice((30, 45, 60))
        self._exercise_until, self._sensitive_until = self._minute + duration_min, self._minute + 8 * 60
        self._record(Kind.EXERCISE, self._exertion, duration_min)
        if self._dice.random() < 0.7:
            self._set_temp(0.5, duration_min + 30)

    def _resist(self, cause: Kind, duration_min: int) -> None:
        self._resistant_until = self._minute + duration_min
        self._record(cause)

    def _wake(self) -> None:
        self._asleep = False
        self._record(Kind.FINGER_STICK, round(self._body.blood_mg_dl * self._dice.gauss(1, 0.04)))

    def _go_to_bed(self) -> None:
        self._asleep = True
        duration_min = round(self._dice.gauss(460, 20))
        self._record(Kind.SLEEP, self._dice.randint(1, 3), duration_min)
        if self._band:
            self._record(Kind.BAND_SLEEP, self._band.sleep_score(), duration_min)
