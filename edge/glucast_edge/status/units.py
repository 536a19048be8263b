"""Glucose in the units that the user has chosen."""

from __future__ import annotations

from glucast.events import MG_DL_PER_MMOL_L


def format_glucose(mg_dl: float, units: str, decimals: int = 0) -> str:
    """Spell a level, without its unit, in "mg/dL" to so many decimals or in "mmol/L" to one more."""
    if units == "mg/dL":
        return f"{mg_dl:.{decimals}f}"
    return f"{mg_dl / MG_DL_PER_MMOL_L:.{decimals + 1}f}"
