"""The row of glucast's own model: the context, which no recent dose can change, and then the doses by age."""

from __future__ import annotations

import math
from operator import sub

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, LOW_MG_DL, MINUTE
from glucast.forecast import STEP_MIN
from glucast.state.baseline import LAG_MIN, SIGNALS
from glucast.state.circadian import HARMONICS, SLOTS, waves
from glucast.state.moment import STEP_S, Moment
from glucast.therapy.curves import InsulinCurve
from glucast.therapy.delivery import AGES_MIN

_LAGS_MIN = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 75, 90, 105, 120, 150, 180, 240, 300, 360)
_HOUR, _TWO_HOURS = _LAGS_MIN.index(60) + 1, _LAGS_MIN.index(120) + 1
_LARGEST_STEP_MG_DL = 50  # beyond this a jump is the sensor's, and must not be carried on
_BOLUSES_A_DAY = 6  # of a meal's size, that make a daily dose
_CLOCK_HARMONICS = 4
_AHEAD_MIN = (-60, -15, 15, 45, 90, 180)  # where the daily rhythm is read
_RHYTHMS = ("glucose", "change", "swing", "near_low", "bolus", "carbs")

RECENT = (
    *(f"change_{lag}" for lag in _LAGS_MIN),
    *("glucose", "log_glucose", "above_low", "above_low_in_10", "above_low_in_20"),
    *("spacing", "late_30", "late_60", "span_120", "span_360"),
    *("swing_60", "roughness_60", "roughness_20", "lowest_360", "highest_360", "lowest_60", "highest_60"),
    *(f"day_{wave}_{harmonic + 1}" for wave in ("cos", "sin") for harmonic in range(_CLOCK_HARMONICS)),
    "knows_basal",
)
HABITS = (
    *("days_known", "log_daily_dose"),
    *(f"usual_{signal}" for signal in SIGNALS),
    *(f"rhythm_{signal}_{ahead}" for signal in _RHYTHMS for ahead in _AHEAD_MIN),
)
CONTEXT = len(RECENT) + len(HABITS)
# Insulin is a share of the daily dose, with basal as its excess over the usual rate. Carbs are in g.
DOSE_AGES_MIN = {
    "bolus": (0, 10, 20, 35, 50, 75, 105, 140, 180, 240, 300),
    "basal": (0, 20, 50, 105, 180, 270),
    "carbs": (0, 10, 20, 35, 50, 75, 105, 140, 180, 240, 300),
}


class MonotoneRecipe:
    names = (*RECENT, *HABITS, *(f"{dose}_{age}" for dose, ages in DOSE_AGES_MIN.items() for age in ages))

    def __init__(self, curve: InsulinCurve) -> None:
        self._steps = np.array([-1 - lag // STEP_MIN for lag in _LAGS_MIN])
        self._lags_s = np.array(_LAGS_MIN, dtype=float) * MINUTE
        self._bolus, self._basal, self._carbs = map(_shares_by_age, DOSE_AGES_MIN.values())
        self._no_basal = np.zeros(len(self._basal))
        slots = np.arange(SLOTS)
        self._clock = waves(slots + 0.5).reshape(SLOTS, 2, -1)[..., :_CLOCK_HARMONICS].reshape(SLOTS, -1)
        # Habits count doses late, so their rhythm is read that much later. The taper damps the ringing of short waves.
        ahead_min = np.add.outer([LAG_MIN * (signal in DOSE_AGES_MIN) for signal in _RHYTHMS], _AHEAD_MIN)
        taper = np.tile(np.cos(np.arange(1, HARMONICS + 1) / (HARMONICS + 2) * np.pi / 2), 2)
        self._rhythm = waves(slots[:, None, None] + ahead_min * (MINUTE * SLOTS / DAY)) * taper
        self._signals = np.array([list(SIGNALS).index(signal) for signal in _RHYTHMS])

    def row(self, moment: Moment) -> Array:
        baseline = moment.baseline
        slot, daily_dose_u = int(moment.day_fraction * SLOTS), baseline.daily_dose_u
        # While the daily dose is a guess, a large bolus more likely means a large daily dose than an overdose.
        bolus_u = self._bolus @ moment.bolus_u
        bolus = bolus_u / (daily_dose_u + _BOLUSES_A_DAY * baseline.daily_dose_uncertainty * bolus_u)
        basal = self._no_basal  # with no usual rate yet, any rate would look like an excess or a lack
        if baseline.knows_basal:
            basal = self._basal @ (moment.basal_or_usual() - baseline.basal_u_per_h) / (60 * daily_dose_u)
        return np.concatenate(
            [
                self._glucose(moment),
                self._clock[slot],
                [baseline.knows_basal, math.log1p(baseline.circadian.seconds / DAY), math.log(daily_dose_u)],
                baseline.circadian.means,
                (self._rhythm[slot] @ baseline.circadian.amplitudes.take(self._signals, 0)[..., None]).ravel(),
                bolus,
                basal,
                self._carbs @ moment.carbs_g,
            ]
        )

    def _glucose(self, moment: Moment) -> list[float]:
        """In plain floats, which at this size are faster than numpy."""
        now = moment.glucose
        held, held_ages_s = moment.glucose_steps(_LAGS_MIN[-1] // STEP_MIN + 1)
        ages_s, lags_s = held_ages_s[self._steps], self._lags_s
        # A reading that is older than its lag gives the mean rate since, so a slow sensor's trend is not overstated.
        since = ((now - held[self._steps]) * (lags_s / np.maximum(ages_s, lags_s))).tolist()
        changes = list(map(sub, since, [0, *since]))
        steps = [min(max(change, -_LARGEST_STEP_MG_DL), _LARGEST_STEP_MG_DL) for change in changes[:_HOUR]]
        bends = list(map(abs, map(sub, steps[1:], steps)))
        late, ages, levels = (np.abs(ages_s - lags_s) / STEP_S).tolist(), ages_s.tolist(), held.tolist()
        above_low, last_hour = now - LOW_MG_DL, levels[-_HOUR - 1 :]
        return [
            *steps,
            *changes[_HOUR:],
            *(now, math.log(now), math.tanh(above_low / 25), math.tanh((above_low + 2 * steps[0]) / 25)),
            math.tanh((above_low + 1.3 * since[2]) / 35),
            *(min(ages[0] / STEP_S, 4), min(sum(late[:6]) / 6, 4), min(sum(late[6:_HOUR]) / 6, 4)),
            *(min(ages[_TWO_HOURS - 1] / (120 * MINUTE), 1), min(ages[-1] / (360 * MINUTE), 1)),
            math.log1p(sum(map(abs, steps)) / _HOUR),
            *(math.log1p(sum(bends) / len(bends)), math.log1p(sum(bends[:3]) / 3)),
            *map(math.log, (min(levels), max(levels), min(last_hour) / now, max(last_hour) / now)),
        ]


def _shares_by_age(knots_min: tuple[int, ...]) -> Array:
    """Each dose is shared between the two knots around its age, and fades out as it reaches the habits."""
    return np.array([np.interp(AGES_MIN, [*knots_min, LAG_MIN], [*knot, 0]) for knot in np.eye(len(knots_min))])
