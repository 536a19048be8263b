"""The first recipe of the default model, whose net is monotone in the doses (see model/runtimes/monotone.py).

The row has three parts, and each part is a few groups of features. A group gives its names with its values.

    recent      glucose in the last six hours, the time of day, and whether basal is known
    baseline    the person's daily dose and circadian profile
    doses       boluses, basal and carbs, each added up at a few ages

The first two parts are the context, which no recent bolus or meal can change. So a dose reaches the forecast only by
the third part, where the net holds its effect to the right direction.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import ClassVar, Protocol

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, MINUTE
from glucast.features.recent_glucose import RecentGlucose
from glucast.state.baseline import DOSE_LAG_MIN, Signals
from glucast.state.circadian import HARMONICS, SLOTS, fourier_basis, slot_of
from glucast.state.moment import Moment
from glucast.therapy.curves import InsulinCurve
from glucast.therapy.delivery import AGES_MIN

# The ages at which each kind of dose has a feature. A dose is shared between the two that lie around its own age.
DOSE_AGES_MIN = {
    "bolus": (0, 10, 20, 35, 50, 75, 105, 140, 180, 240, 300),
    "basal": (0, 20, 50, 105, 180, 270),
    "carbs": (0, 10, 20, 35, 50, 75, 105, 140, 180, 240, 300),
}

_CLOCK_HARMONICS = 4
_CIRCADIAN_SIGNALS = ("glucose", "change", "swing", "near_low", "bolus", "carbs")
_CIRCADIAN_AHEAD_MIN = (-60, -15, 15, 45, 90, 180)  # the profile is read at these offsets from now, in whole slots
_SLOT_MIN = DAY // MINUTE // SLOTS
_MEAL_BOLUSES_A_DAY = 6  # a daily dose is about this many boluses of a meal's size


class _FeatureGroup(Protocol):
    """Some neighbouring features of the row."""

    names: ClassVar[tuple[str, ...]]

    def values(self, moment: Moment) -> Sequence[float] | Array:
        """Compute one value for each name."""


class _TimeOfDay:
    """The first harmonics of the local time of day, in the middle of the reading's quarter of an hour."""

    names: ClassVar[tuple[str, ...]] = tuple(
        f"day_{wave}_{harmonic}" for wave in ("cos", "sin") for harmonic in range(1, _CLOCK_HARMONICS + 1)
    )

    def __init__(self) -> None:
        cosines, sines = np.split(fourier_basis(np.arange(SLOTS) + 0.5), 2, axis=1)
        self._by_slot = np.hstack([cosines[:, :_CLOCK_HARMONICS], sines[:, :_CLOCK_HARMONICS]])

    def values(self, moment: Moment) -> Array:
        return self._by_slot[slot_of(moment.day_fraction)]


class _KnowsBasal:
    """1 if the person's basal rate is known, and otherwise 0."""

    names: ClassVar[tuple[str, ...]] = ("knows_basal",)

    def values(self, moment: Moment) -> list[float]:
        return [float(moment.baseline.knows_basal)]


class _DaysKnown:
    """The logarithm of 1 + the days that the circadian profile has learned from."""

    names: ClassVar[tuple[str, ...]] = ("days_known",)

    def values(self, moment: Moment) -> list[float]:
        return [math.log1p(moment.baseline.circadian.seconds / DAY)]


class _DailyDose:
    """The logarithm of the person's daily dose in U."""

    names: ClassVar[tuple[str, ...]] = ("log_daily_dose",)

    def values(self, moment: Moment) -> list[float]:
        return [math.log(moment.baseline.daily_dose_u)]


class _CircadianMeans:
    """The person's running mean of each signal of the circadian profile."""

    names: ClassVar[tuple[str, ...]] = tuple(f"usual_{signal}" for signal in Signals._fields)

    def values(self, moment: Moment) -> Array:
        return moment.baseline.circadian.means


class _CircadianPattern:
    """How each signal usually deviates from its mean, at a few times of day around now."""

    names: ClassVar[tuple[str, ...]] = tuple(
        f"rhythm_{signal}_{ahead_min}" for signal in _CIRCADIAN_SIGNALS for ahead_min in _CIRCADIAN_AHEAD_MIN
    )

    def __init__(self) -> None:
        self._signal_rows = np.array([Signals._fields.index(signal) for signal in _CIRCADIAN_SIGNALS])
        # The baseline counts doses late, so their pattern is read that much later.
        lags_min = [DOSE_LAG_MIN if signal in DOSE_AGES_MIN else 0 for signal in _CIRCADIAN_SIGNALS]
        ahead_slots = np.add.outer(lags_min, _CIRCADIAN_AHEAD_MIN) // _SLOT_MIN
        slots = np.arange(ahead_slots.min(), ahead_slots.max() + SLOTS)
        self._basis_rows = ahead_slots - slots[0]  # at midnight, of shape (signals, offsets)
        # A Fourier series that is cut short rings, and a taper on its shorter waves damps that.
        taper = np.cos(np.arange(1, HARMONICS + 1) / (HARMONICS + 2) * np.pi / 2)
        self._basis = fourier_basis(slots) * np.tile(taper, 2)  # of shape (slots, waves)

    def values(self, moment: Moment) -> Array:
        amplitudes = moment.baseline.circadian.amplitudes.take(self._signal_rows, axis=0)
        basis = self._basis[slot_of(moment.day_fraction) :].take(self._basis_rows, axis=0)
        return (basis @ amplitudes[..., np.newaxis]).ravel()


class _Boluses:
    """Boluses at each age, as a fraction of the daily dose."""

    names: ClassVar[tuple[str, ...]] = tuple(f"bolus_{age_min}" for age_min in DOSE_AGES_MIN["bolus"])

    def __init__(self) -> None:
        self._binning = _binning_matrix(DOSE_AGES_MIN["bolus"])

    def values(self, moment: Moment) -> Array:
        baseline = moment.baseline
        bolus_u = self._binning @ moment.bolus_u
        # While the daily dose is a guess, a large bolus more likely means a large daily dose than an overdose.
        daily_dose_u = baseline.daily_dose_u + _MEAL_BOLUSES_A_DAY * baseline.daily_dose_uncertainty * bolus_u
        return bolus_u / daily_dose_u


class _Basal:
    """Basal insulin beyond the person's usual rate at each age, as a fraction of the daily dose."""

    names: ClassVar[tuple[str, ...]] = tuple(f"basal_{age_min}" for age_min in DOSE_AGES_MIN["basal"])

    def __init__(self) -> None:
        self._binning = _binning_matrix(DOSE_AGES_MIN["basal"])

    def values(self, moment: Moment) -> Array:
        baseline = moment.baseline
        if not baseline.knows_basal:  # with no usual rate yet, any rate would look like an excess or a lack
            return np.zeros(len(self.names))
        excess_u_per_h = moment.basal_or_usual() - baseline.basal_u_per_h
        return self._binning @ excess_u_per_h / (60 * baseline.daily_dose_u)  # a minute gives a sixtieth of the rate


class _Carbs:
    """Carbs at each age, in g."""

    names: ClassVar[tuple[str, ...]] = tuple(f"carbs_{age_min}" for age_min in DOSE_AGES_MIN["carbs"])

    def __init__(self) -> None:
        self._binning = _binning_matrix(DOSE_AGES_MIN["carbs"])

    def values(self, moment: Moment) -> Array:
        return self._binning @ moment.carbs_g


@cache
def _binning_matrix(ages_min: tuple[int, ...]) -> Array:
    """Make the matrix, of shape (features, minutes), that shares each dose between the two ages around its own.

    After the last age a dose fades out, and it is gone by the time that the baseline counts it. The matrix is
    shared: do not change it.
    """
    knots_min = [*ages_min, DOSE_LAG_MIN]
    return np.array([np.interp(AGES_MIN, knots_min, [*one_hot, 0]) for one_hot in np.eye(len(ages_min))])


def _names_of(groups: Iterable[type[_FeatureGroup]]) -> tuple[str, ...]:
    return tuple(name for group in groups for name in group.names)


_RECENT_GROUPS: list[type[_FeatureGroup]] = [RecentGlucose, _TimeOfDay, _KnowsBasal]
_BASELINE_GROUPS: list[type[_FeatureGroup]] = [_DaysKnown, _DailyDose, _CircadianMeans, _CircadianPattern]
_DOSE_GROUPS: list[type[_FeatureGroup]] = [_Boluses, _Basal, _Carbs]
_GROUPS = _RECENT_GROUPS + _BASELINE_GROUPS + _DOSE_GROUPS

# Where the three parts lie. They are counted from the end, so that they also hold for a recipe that adds to the first.
DOSE_COLUMNS = slice(-len(_names_of(_DOSE_GROUPS)), None)
BASELINE_COLUMNS = slice(-len(_names_of(_BASELINE_GROUPS + _DOSE_GROUPS)), DOSE_COLUMNS.start)
RECENT_COLUMNS = slice(BASELINE_COLUMNS.start)


class MonotoneRecipe:
    """The first recipe. It has no options, and ignores the curve: the net learns how doses act.

    Attributes:
        names: The name of each feature, in the order of the row.
    """

    names = _names_of(_GROUPS)

    def __init__(self, curve: InsulinCurve) -> None:
        self._groups = [group() for group in _GROUPS]

    def row(self, moment: Moment) -> Array:
        """Compute the unscaled features, of shape (features,). None of them is ever missing."""
        return np.concatenate([group.values(moment) for group in self._groups])
