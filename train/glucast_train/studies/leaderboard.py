"""Every model of the table, fitted to each person alone."""

from __future__ import annotations

from collections.abc import Mapping

from glucast_evaluate.metrics.accuracy import ratio_over_people
from glucast_train.models import MODELS
from glucast_train.studies.lab import Fit, Lab, Result, Results
from glucast_train.studies.tables import (
    Cell,
    Column,
    Figures,
    by_person,
    mean_absolute_errors,
    mean_of,
    means,
    ratios,
    rmse_and_ratio,
)

_HORIZONS_MIN = (30, 60)
_FEWEST_TO_RESAMPLE = 8  # people; a bootstrap of fewer is far too sure of itself
_FAILED_RATIO = 1e9  # ranks a model last


def run(lab: Lab) -> list[Figures]:
    """Rank the models by their ratios to persistence on the test span."""
    results = lab.run([Fit(model, model, _HORIZONS_MIN) for model in MODELS])
    ranking = sorted(results, key=lambda model: _sum_of_ratios(results[model]))
    ranked = {model: results[model] for model in ranking}
    errors = rmse_and_ratio(_HORIZONS_MIN)
    columns = errors + mean_absolute_errors(_HORIZONS_MIN)
    columns += [_validation_ratio(minutes) for minutes in _HORIZONS_MIN]
    columns.append(Column("CPU s", ("cpu_s",), decimals=0))
    note = "To choose a model, go by its ratios on validation data, and the test span stays a fair test."
    figures = [means("Leaderboard", ranked, columns, note)]
    if len(lab.people) >= _FEWEST_TO_RESAMPLE:
        figures.append(_intervals(ranked))
    return figures + by_person("Leaderboard", ranked, errors)


def _sum_of_ratios(people: Mapping[str, Result]) -> float:
    return sum(mean_of(people, ratio) or _FAILED_RATIO for ratio in ratios(_HORIZONS_MIN))


def _validation_ratio(minutes: int) -> Column:
    scores = ("validation", "horizons", minutes)
    return Column(f"validation {minutes}", keys=(*scores, "rmse"), divisor=(*scores, "persistence_rmse"), decimals=3)


def _intervals(results: Results) -> Figures:
    header = ["model"]
    for minutes in _HORIZONS_MIN:
        header += [f"ratio {minutes}", f"lower {minutes}", f"upper {minutes}"]
    rows = []
    for model, people in results.items():
        row: list[Cell] = [model]
        for minutes in _HORIZONS_MIN:
            row += _ratio_and_bounds(people, minutes)
        rows.append(row)
    return Figures("95% intervals", header, rows, decimals=[3] * len(header), note="From a bootstrap of the people.")


def _ratio_and_bounds(people: Mapping[str, Result], minutes: int) -> list[Cell]:
    everybodys_scores = [result.get("test", {}).get(str(minutes)) for result in people.values()]
    if not all(everybodys_scores):
        return [None, None, None]
    model = [scores["model"]["rmse"] for scores in everybodys_scores]
    persistence = [scores["persistence"]["rmse"] for scores in everybodys_scores]
    return list(ratio_over_people(model, persistence))
