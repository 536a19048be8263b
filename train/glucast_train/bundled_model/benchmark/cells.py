"""Figures over people, as the cells of the report. A cell such as "0.78 / 0.76" has one figure for each horizon."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from glucast_evaluate.metrics.accuracy import Interval, ratio_over_people
from glucast_evaluate.metrics.calibration import CalibrationScores
from glucast_evaluate.metrics.lows import LowScores, pool_lows
from glucast_evaluate.metrics.means import average_scores
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.report.units import number
from glucast_train.bundled_model.benchmark.scoring import Result

People = Mapping[str, Result]  # one trial, by person

MAIN_HORIZONS_MIN = (30, 60)
FULL_BIN_READINGS = 200
LOWS_HEADER = ("Lows caught", "Median warning, min", "False a day", "By person", "Warnings that are false")


def among(people: People, names: Iterable[str]) -> People:
    """Keep these people alone."""
    return {name: people[name] for name in names}


def mean(people: People) -> Scores:
    """Combine the people's scores as `glucast evaluate` does."""
    return average_scores([result.scores for result in people.values()])


def by_horizon(figures: Iterable[float | None], decimals: int) -> str:
    """Join one figure for each horizon."""
    return " / ".join(number(figure, decimals) for figure in figures)


def span(figures: Sequence[float], decimals: int) -> str:
    """Give the range from the least figure to the greatest."""
    return f"{min(figures):.{decimals}f} to {max(figures):.{decimals}f}" if figures else "-"


def ratios(people: People) -> str:
    """Give the RMSE ratio to persistence at the main horizons."""
    horizons = mean(people).horizons
    return by_horizon((horizons[minutes].ratio for minutes in MAIN_HORIZONS_MIN), decimals=3)


def ratio_interval(people: People, minutes: int) -> str:
    """Give the RMSE ratio to persistence at one horizon, with its interval."""
    horizons = [result.scores.horizons[minutes] for result in people.values()]
    value, lower, upper = ratio_over_people(
        [horizon.model.rmse for horizon in horizons], [horizon.persistence.rmse for horizon in horizons]
    )
    return f"{value:.3f} ({lower:.3f} to {upper:.3f})"


def worst_person(people: People, minutes: int) -> str:
    """Give the highest RMSE ratio at one horizon, and whose it is."""
    ratio, name = max((result.scores.horizons[minutes].ratio or 0, name) for name, result in people.items())
    return f"{ratio:.3f} ({name})"


def paired_change(people: People, reference: People, minutes: int) -> Interval:
    """Give the mean over people of the percent by which their RMSE lies above their own in the reference."""
    percents = [
        100 * (result.scores.horizons[minutes].model.rmse / reference[name].scores.horizons[minutes].model.rmse - 1)
        for name, result in people.items()
    ]
    return ratio_over_people(percents)


def paired_changes(people: People, reference: People, horizons_min: Sequence[int] = MAIN_HORIZONS_MIN) -> str:
    """Give `paired_change` at each horizon, with its interval."""
    changes = [paired_change(people, reference, minutes) for minutes in horizons_min]
    return " / ".join(f"{value:+.2f}% ({lower:+.2f} to {upper:+.2f})" for value, lower, upper in changes)


def model_lows(people: People) -> list[LowScores]:
    """Give the scores of the model's own warnings, one for each person."""
    return [result.scores.lows["model"] for result in people.values()]


def lows_cells(people: Sequence[LowScores]) -> list[str]:
    """Fill the columns of `LOWS_HEADER`."""
    lows = pool_lows(people)
    return [
        f"{lows.caught} of {lows.lows}",
        number(lows.median_lead_min, 0),
        number(lows.false_per_day, 2),
        span([person.false_per_day for person in people if person.false_per_day is not None], decimals=2),
        number(lows.false_percent, 0, "%"),
    ]


def lows_in_words(people: People) -> str:
    """Give the lows caught, and what they cost in false warnings."""
    caught, _, false_per_day, by_person, false_share = lows_cells(model_lows(people))
    return f"{caught} at {false_per_day} false a day ({by_person} by person); {false_share} of warnings are false"


def worst_bin(calibration: CalibrationScores | None) -> str:
    """Give the largest difference between stated and seen probability, among the bins that have enough readings."""
    bins = [each for each in calibration.bins if each.readings >= FULL_BIN_READINGS] if calibration else []
    if not bins:
        return "-"
    worst = max(bins, key=lambda each: abs(each.stated - each.observed))
    return f"{100 * abs(worst.stated - worst.observed):.1f} points: {worst.stated:.1%} against {worst.observed:.1%}"
