"""Glucose in the units that the user has chosen, and insulin on board."""

from __future__ import annotations

from glucast.events import MG_DL_PER_MMOL_L
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL


def format_glucose(mg_dl: float, units: str, decimals: int = 0) -> str:
    """Spell a level, without its unit, in "mg/dL" to so many decimals or in "mmol/L" to one more."""
    if units == "mg/dL":
        return f"{mg_dl:.{decimals}f}"
    return f"{mg_dl / MG_DL_PER_MMOL_L:.{decimals + 1}f}"


def split_bound(mg_dl: float, units: str) -> tuple[str, str]:
    """Spell a level as "under", "over" or "", and a number. A sensor's LOW and HIGH come as just outside its range."""
    if mg_dl <= FLOOR_MG_DL:
        return "under", format_glucose(FLOOR_MG_DL + 1, units)
    if mg_dl >= CEILING_MG_DL:
        return "over", format_glucose(CEILING_MG_DL - 1, units)
    return "", format_glucose(mg_dl, units)


def format_iob(iob_u: float) -> str:
    """Spell insulin on board to a tenth of a unit, without the unit."""
    return f"{round(iob_u, 1) + 0.0}"  # adding zero turns -0.0 into 0.0
