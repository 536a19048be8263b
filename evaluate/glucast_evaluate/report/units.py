"""Glucose is computed in mg/dL, and shown in either unit."""

from __future__ import annotations

from typing import NamedTuple

from glucast.events import MG_DL_PER_MMOL_L


class Units(NamedTuple):
    name: str
    mg_dl: float  # in one of these
    decimals: int  # of a reading

    def level(self, mg_dl: float) -> str:
        return number(mg_dl / self.mg_dl, self.decimals)

    def error(self, mg_dl: float | None) -> str:
        return number(None if mg_dl is None else mg_dl / self.mg_dl, 2)


MG_DL, MMOL_L = Units("mg/dL", 1.0, 0), Units("mmol/L", MG_DL_PER_MMOL_L, 1)
UNITS = {units.name: units for units in (MG_DL, MMOL_L)}


def number(value: float | None, decimals: int, suffix: str = "") -> str:
    """A dash stands for a figure that does not exist."""
    return "-" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}{suffix}"
