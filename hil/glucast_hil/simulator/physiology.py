"""The glucose and insulin model of Hovorka et al. (2004), Physiological Measurement 25(4).

Time is in minutes. Masses, volumes and fluxes are per kilogram of body weight. A prime marks a rate of change.

Glucose, in mmol/kg. Q1 is in the blood and Q2 in the tissues, and G = Q1 / VG is blood glucose in mmol/L:

    Q1' = UG + EGP - F01c - FR - x1 Q1 + k12 Q2
    Q2' = x1 Q1 - (k12 + x2) Q2

    UG   = D2 / tG + R2 / tR                            absorbed from the gut
    EGP  = EGP0 max(1 - x3, 0) + c max(3.9 - G, 0)      produced by the liver
    F01c = (F01 + extra uptake) min(G / 4.5, 1)         used without insulin
    FR   = 0.003 max(G - 9, 0) VG                       excreted by the kidneys

Insulin. S1 and S2 are under the skin, in mU/kg. I is in plasma, in mU/L. u is the pump's delivery, in mU/kg/min:

    S1' = u - S1 / tI
    S2' = (S1 - S2) / tI
    I'  = S2 / (tI VI) - ke I

Insulin's action on the transport (x1), the disposal (x2) and the production (x3) of glucose, at a sensitivity s:

    x1' = ka1 (SIT s I - x1)
    x2' = ka2 (SID s I - x2)
    x3' = ka3 (SIE s I - x3)

The gut, in mmol/kg. A meal adds the fraction AG of its carbs to D1, or in part to the slower R1:

    D1' = -D1 / tG      D2' = (D1 - D2) / tG
    R1' = -R1 / tR      R2' = (R1 - R2) / tR

Interstitial glucose, which a CGM measures:

    Gi' = (G - Gi) / tS

The slow gut (R1, R2), the liver's response to a low (c), the extra uptake, s and Gi are additions to the paper, chosen
for plausible traces. The equations are integrated by Euler's method, in steps of one minute.
"""

from __future__ import annotations

from glucast.events import MG_DL_PER_MMOL_L

# The paper's values.
_GLUCOSE_VOLUME_L_PER_KG = 0.16  # VG
_TISSUE_RETURN_PER_MIN = 0.066  # k12
_PRODUCTION_WITHOUT_INSULIN = 0.0161  # EGP0, mmol/kg/min
_UPTAKE_WITHOUT_INSULIN = 0.0097  # F01, mmol/kg/min
_FULL_UPTAKE_FROM_MMOL_L = 4.5
_RENAL_THRESHOLD_MMOL_L = 9
_RENAL_CLEARANCE_PER_MIN = 0.003
_INSULIN_VOLUME_L_PER_KG = 0.12  # VI
_INSULIN_PEAK_MIN = 55  # tI
_INSULIN_ELIMINATION_PER_MIN = 0.138  # ke
_TRANSPORT_RATE_PER_MIN = 0.006  # ka1
_DISPOSAL_RATE_PER_MIN = 0.06  # ka2
_PRODUCTION_RATE_PER_MIN = 0.03  # ka3
_TRANSPORT_SENSITIVITY = 51.2e-4  # SIT, per minute per mU/L
_DISPOSAL_SENSITIVITY = 8.2e-4  # SID, per minute per mU/L
_PRODUCTION_SENSITIVITY = 520e-4  # SIE, per mU/L
_BIOAVAILABILITY = 0.8  # AG
_GUT_PEAK_MIN = 40  # tG

# Additions to the paper.
_SLOW_GUT_PEAK_MIN = 110  # tR, for the part of a meal that fat and protein hold back
_INTERSTITIAL_LAG_MIN = 8  # tS
_COUNTERREGULATION_BELOW_MMOL_L = 3.9
_COUNTERREGULATION_GAIN = 0.008  # c, mmol/kg/min per mmol/L
_RESTING_MMOL_L = 7.0  # where the resting basal holds glucose

_MMOL_PER_G = 100 / MG_DL_PER_MMOL_L
_MU_PER_U = 1000
_BISECTIONS = 50  # about the bits of a float


class Body:
    """One person's glucose and insulin, which start in the steady state.

    Args:
        weight_kg: The body weight.
        sensitivity: The person's usual insulin sensitivity, as a multiple of the paper's.

    Attributes:
        resting_basal_u_per_h: The delivery that keeps the body in its steady state.
        interstitial_mg_dl: The glucose that a perfect CGM would read.
    """

    def __init__(self, weight_kg: float, sensitivity: float) -> None:
        self._weight_kg = weight_kg
        self._sensitivity = sensitivity

        effective_mu_per_l = _solve_resting_insulin()
        self._plasma_mu_per_l = effective_mu_per_l / sensitivity
        inflow_mu_per_kg_min = self._plasma_mu_per_l * _INSULIN_ELIMINATION_PER_MIN * _INSULIN_VOLUME_L_PER_KG
        self.resting_basal_u_per_h = inflow_mu_per_kg_min * weight_kg * 60 / _MU_PER_U
        self._s1 = inflow_mu_per_kg_min * _INSULIN_PEAK_MIN
        self._s2 = self._s1

        self._x1 = _TRANSPORT_SENSITIVITY * effective_mu_per_l
        self._x2 = _DISPOSAL_SENSITIVITY * effective_mu_per_l
        self._x3 = _PRODUCTION_SENSITIVITY * effective_mu_per_l

        self._q1 = _RESTING_MMOL_L * _GLUCOSE_VOLUME_L_PER_KG
        self._q2 = self._q1 * self._x1 / (_TISSUE_RETURN_PER_MIN + self._x2)
        self.interstitial_mg_dl = self.blood_mg_dl

        self._d1 = 0.0
        self._d2 = 0.0
        self._r1 = 0.0
        self._r2 = 0.0

    @property
    def blood_mg_dl(self) -> float:
        """The glucose that a perfect finger stick would read."""
        return self._q1 / _GLUCOSE_VOLUME_L_PER_KG * MG_DL_PER_MMOL_L

    def eat(self, carbs_g: float, slow_fraction: float = 0.0) -> None:
        """Put carbs into the gut. `slow_fraction` of them, from 0 to 1, are absorbed slowly."""
        mmol_per_kg = _BIOAVAILABILITY * carbs_g * _MMOL_PER_G / self._weight_kg
        self._d1 += mmol_per_kg * (1 - slow_fraction)
        self._r1 += mmol_per_kg * slow_fraction

    def step(self, insulin_u: float, sensitivity_factor: float = 1.0, extra_uptake: float = 0.0) -> None:
        """Advance by one minute.

        Args:
            insulin_u: What the pump delivers in this minute.
            sensitivity_factor: This minute's insulin sensitivity, as a multiple of the person's usual one.
            extra_uptake: Further use of glucose in mmol/kg/min, such as by the muscles in exercise.
        """
        # Each compartment moves before those that feed it, so all see the values from the start of the minute.
        self._step_glucose(extra_uptake)
        self._step_insulin_action(sensitivity_factor)
        self._step_insulin_absorption(insulin_u)
        self._step_gut()

    def _step_glucose(self, extra_uptake: float) -> None:
        blood_mmol_l = self._q1 / _GLUCOSE_VOLUME_L_PER_KG
        absorbed = self._d2 / _GUT_PEAK_MIN + self._r2 / _SLOW_GUT_PEAK_MIN
        counterregulation = _COUNTERREGULATION_GAIN * max(_COUNTERREGULATION_BELOW_MMOL_L - blood_mmol_l, 0)
        produced = _PRODUCTION_WITHOUT_INSULIN * max(1 - self._x3, 0) + counterregulation
        used = (_UPTAKE_WITHOUT_INSULIN + extra_uptake) * min(blood_mmol_l / _FULL_UPTAKE_FROM_MMOL_L, 1)
        excreted = _RENAL_CLEARANCE_PER_MIN * max(blood_mmol_l - _RENAL_THRESHOLD_MMOL_L, 0) * _GLUCOSE_VOLUME_L_PER_KG
        transported = self._x1 * self._q1

        self._q1 += absorbed + produced - used - excreted - transported + _TISSUE_RETURN_PER_MIN * self._q2
        self._q2 += transported - (_TISSUE_RETURN_PER_MIN + self._x2) * self._q2
        self.interstitial_mg_dl += (blood_mmol_l * MG_DL_PER_MMOL_L - self.interstitial_mg_dl) / _INTERSTITIAL_LAG_MIN

    def _step_insulin_action(self, sensitivity_factor: float) -> None:
        effective_mu_per_l = self._plasma_mu_per_l * self._sensitivity * sensitivity_factor
        self._x1 += _TRANSPORT_RATE_PER_MIN * (_TRANSPORT_SENSITIVITY * effective_mu_per_l - self._x1)
        self._x2 += _DISPOSAL_RATE_PER_MIN * (_DISPOSAL_SENSITIVITY * effective_mu_per_l - self._x2)
        self._x3 += _PRODUCTION_RATE_PER_MIN * (_PRODUCTION_SENSITIVITY * effective_mu_per_l - self._x3)

    def _step_insulin_absorption(self, insulin_u: float) -> None:
        absorbed_mu_per_l = self._s2 / _INSULIN_PEAK_MIN / _INSULIN_VOLUME_L_PER_KG
        self._plasma_mu_per_l += absorbed_mu_per_l - _INSULIN_ELIMINATION_PER_MIN * self._plasma_mu_per_l
        self._s2 += (self._s1 - self._s2) / _INSULIN_PEAK_MIN
        self._s1 += _MU_PER_U * insulin_u / self._weight_kg - self._s1 / _INSULIN_PEAK_MIN

    def _step_gut(self) -> None:
        self._d2 += (self._d1 - self._d2) / _GUT_PEAK_MIN
        self._d1 -= self._d1 / _GUT_PEAK_MIN
        self._r2 += (self._r1 - self._r2) / _SLOW_GUT_PEAK_MIN
        self._r1 -= self._r1 / _SLOW_GUT_PEAK_MIN


def _solve_resting_insulin() -> float:
    """Find by bisection the effective insulin, s I in mU/L, at which the liver produces what the resting body uses."""
    resting_q1 = _RESTING_MMOL_L * _GLUCOSE_VOLUME_L_PER_KG
    low = 0.0
    high = 1 / _PRODUCTION_SENSITIVITY  # the liver produces nothing from here on
    for _ in range(_BISECTIONS):
        insulin = (low + high) / 2
        # In the steady state the tissues dispose of x2 Q2, where Q2 = x1 Q1 / (k12 + x2).
        tissue_outflow_per_min = _TISSUE_RETURN_PER_MIN + _DISPOSAL_SENSITIVITY * insulin
        disposed = resting_q1 * _TRANSPORT_SENSITIVITY * _DISPOSAL_SENSITIVITY * insulin**2 / tissue_outflow_per_min
        produced = _PRODUCTION_WITHOUT_INSULIN * (1 - _PRODUCTION_SENSITIVITY * insulin)
        if produced > _UPTAKE_WITHOUT_INSULIN + disposed:
            low = insulin
        else:
            high = insulin
    return low
