"""Writes figures as text. Glucose is computed in mg/dL, and shown in either unit."""

from __future__ import annotations

from typing import NamedTuple

from glucast.events import MG_DL_PER_MMOL_L


class Units(NamedTuple):
    """A unit in which glucose is shown.

    Attributes:
        name: "mg/dL" or "mmol/L".
        mg_dl: How many mg/dL make one of this unit.
        decimals: How many decimals a reading is shown with.
    """

    name: str
    mg_dl: float
    decimals: int

    def level(self, mg_dl: float) -> str:
        """Write a glucose level in this unit as a meter would, without the unit's name."""
        return number(mg_dl / self.mg_dl, self.decimals)

    def error(self, mg_dl: float | None) -> str:
        """Write an error in this unit with two decimals, or a dash for None."""
        return number(None if mg_dl is None else mg_dl / self.mg_dl, 2)


MG_DL = Units("mg/dL", mg_dl=1.0, decimals=0)
MMOL_L = Units("mmol/L", mg_dl=MG_DL_PER_MMOL_L, decimals=1)
UNITS = {units.name: units for units in (MG_DL, MMOL_L)}


def number(value: float | None, decimals: int, suffix: str = "") -> str:
    """Write a figure with so many decimals and then the suffix, or a dash for a figure that does not exist."""
    if value is None:
        return "-"
    rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.{decimals}f}{suffix}"
