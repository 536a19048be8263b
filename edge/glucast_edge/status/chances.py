"""A forecast's probabilities in words, for the headline, the page and `glucast status`."""

from __future__ import annotations

from typing import NamedTuple

from glucast.model.outputs import EARLY_LOW, LOW, VERY_LOW, Risk
from glucast_edge.status.report import Document
from glucast_edge.status.units import format_glucose

LIKELY = 0.5  # what has a higher probability is more likely than not

# No probability is shown as impossible or as certain.
_LOWEST_PROBABILITY = 0.01
_HIGHEST_PROBABILITY = 0.99
_MINUTES_PER_HOUR = 60


class Chance(NamedTuple):
    """The probability of one risk, spelled.

    Attributes:
        under: The limit without its unit, such as "70".
        within: The time, such as "30 min".
        percent: The probability, such as "54%".
    """

    under: str
    within: str
    percent: str

    @property
    def sentence(self) -> str:
        """All of that as a sentence."""
        return f"Chance of under {self.under} within {self.within}: {self.percent}."


def describe_chance(forecast: Document, risk: Risk, units: str) -> Chance | None:
    """Spell a risk of a report's `forecast` in "mg/dL" or "mmol/L", or give None if it has no such probability."""
    probability = forecast.get(risk.name)  # the daemon of an older release writes only one
    if probability is None:
        return None
    hours, minutes = divmod(risk.within_min, _MINUTES_PER_HOUR)
    within = f"{risk.within_min} min" if minutes else f"{hours} h"
    return Chance(format_glucose(risk.under_mg_dl, units), within, format_probability(probability))


def list_chances(forecast: Document, units: str, risks: tuple[Risk, ...] = (EARLY_LOW, LOW, VERY_LOW)) -> list[Chance]:
    """Spell those of some risks that a forecast has. By default that is all, from the mildest to the gravest."""
    chances = (describe_chance(forecast, risk, units) for risk in risks)
    return [chance for chance in chances if chance]


def is_low_likely(forecast: Document) -> bool:
    """Tell whether a forecast says that a low within two hours is more likely than not."""
    return (forecast.get(EARLY_LOW.name) or 0) > LIKELY


def format_probability(probability: float) -> str:
    """Spell a probability as a percentage."""
    if probability < _LOWEST_PROBABILITY:
        return f"under {_LOWEST_PROBABILITY:.0%}"
    return f"{min(probability, _HIGHEST_PROBABILITY):.0%}"
