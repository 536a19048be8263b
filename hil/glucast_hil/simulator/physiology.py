"""The glucose and insulin model of Hovorka et al. (2004), Physiological Measurement 25(4), a minute at a time."""

from __future__ import annotations

from glucast.events import MG_DL_PER_MMOL_L

# The paper's values. Rates are per minute; volumes and fluxes are per kilogram.
_K12, _KA1, _KA2, _KA3, _KE = 0.066, 0.006, 0.06, 0.03, 0.138
_GLUCOSE_VOLUME_L, _INSULIN_VOLUME_L = 0.16, 0.12
_BIOAVAILABILITY, _GUT_PEAK_MIN, _INSULIN_PEAK_MIN = 0.8, 40, 55
_TRANSPORT, _DISPOSAL, _PRODUCTION = 51.2e-4, 8.2e-4, 520e-4  # sensitivities, per mU/L
_EGP0_MMOL, _F01_MMOL = 0.0161, 0.0097

# Additions to the paper.
_SLOW_GUT_PEAK_MIN = 110  # of the part of a meal that fat and protein hold back
_INTERSTITIAL_LAG_MIN = 8
_RESCUE_MMOL_L, _RESCUE_MMOL_PER_MMOL_L = 3.9, 0.008  # the liver's answer to a low

_MMOL_PER_G = 100 / MG_DL_PER_MMOL_L
_RESTING_MMOL_L = 7.0


class Body:
    """Starts at rest, on `resting_basal_u_per_h`. `sensitivity` scales all three of insulin's actions."""

    def __init__(self, weight_kg: float, sensitivity: float) -> None:
        self._weight_kg, self._sensitivity = weight_kg, sensitivity
        acting = _resting_insulin_mu_per_l()
        self._plasma = acting / sensitivity
        inflow_mu = self._plasma * _KE * _INSULIN_VOLUME_L
        self.resting_basal_u_per_h = inflow_mu * weight_kg * 60 / 1000
        self._s1 = self._s2 = inflow_mu * _INSULIN_PEAK_MIN
        self._x1, self._x2, self._x3 = _TRANSPORT * acting, _DISPOSAL * acting, _PRODUCTION * acting
        self._q1 = _RESTING_MMOL_L * _GLUCOSE_VOLUME_L
        self._q2 = self._q1 * self._x1 / (_K12 + self._x2)
        self._d1 = self._d2 = self._slow1 = self._slow2 = 0.0
        self.interstitial_mg_dl = self.blood_mg_dl

    @property
    def blood_mg_dl(self) -> float:
        return self._q1 / _GLUCOSE_VOLUME_L * MG_DL_PER_MMOL_L

    def eat(self, carbs_g: float, slow_fraction: float = 0.0) -> None:
        mmol = _BIOAVAILABILITY * carbs_g * _MMOL_PER_G / self._weight_kg
        self._d1 += mmol * (1 - slow_fraction)
        self._slow1 += mmol * slow_fraction

    def live_minute(self, insulin_u: float, sensitivity_factor: float = 1.0, extra_uptake_mmol: float = 0.0) -> None:
        """One Euler step. `extra_uptake_mmol` is per kilogram, such as the muscles' use in exercise."""
        q1, q2, x1, glucose = self._q1, self._q2, self._x1, self._q1 / _GLUCOSE_VOLUME_L
        used = (_F01_MMOL + extra_uptake_mmol) * min(glucose / 4.5, 1)
        excreted = 0.003 * max(glucose - 9, 0) * _GLUCOSE_VOLUME_L
        made = _EGP0_MMOL * max(1 - self._x3, 0) + _RESCUE_MMOL_PER_MMOL_L * max(_RESCUE_MMOL_L - glucose, 0)
        absorbed = self._d2 / _GUT_PEAK_MIN + self._slow2 / _SLOW_GUT_PEAK_MIN
        self._q1 += absorbed + made - used - excreted - x1 * q1 + _K12 * q2
        self._q2 += x1 * q1 - (_K12 + self._x2) * q2
        self.interstitial_mg_dl += (glucose * MG_DL_PER_MMOL_L - self.interstitial_mg_dl) / _INTERSTITIAL_LAG_MIN

        acting = self._plasma * self._sensitivity * sensitivity_factor
        self._x1 += _KA1 * (_TRANSPORT * acting - x1)
        self._x2 += _KA2 * (_DISPOSAL * acting - self._x2)
        self._x3 += _KA3 * (_PRODUCTION * acting - self._x3)
        self._plasma += self._s2 / _INSULIN_PEAK_MIN / _INSULIN_VOLUME_L - _KE * self._plasma
        self._s2 += (self._s1 - self._s2) / _INSULIN_PEAK_MIN
        self._s1 += 1000 * insulin_u / self._weight_kg - self._s1 / _INSULIN_PEAK_MIN

        self._d2 += (self._d1 - self._d2) / _GUT_PEAK_MIN
        self._d1 -= self._d1 / _GUT_PEAK_MIN
        self._slow2 += (self._slow1 - self._slow2) / _SLOW_GUT_PEAK_MIN
        self._slow1 -= self._slow1 / _SLOW_GUT_PEAK_MIN


def _resting_insulin_mu_per_l() -> float:
    """The level at which the liver's output equals the body's use, by bisection."""
    low, high = 0.0, 1 / _PRODUCTION
    for _ in range(50):
        level = (low + high) / 2
        disposed = _RESTING_MMOL_L * _GLUCOSE_VOLUME_L * _TRANSPORT * _DISPOSAL * level**2 / (_K12 + _DISPOSAL * level)
        rising = _EGP0_MMOL * (1 - _PRODUCTION * level) > _F01_MMOL + disposed
        low, high = (level, high) if rising else (low, level)
    return low
