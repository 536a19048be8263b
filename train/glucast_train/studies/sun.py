"""Sun et al. (2020): the latent-variable model."""

from __future__ import annotations

from collections.abc import Mapping

from glucast.forecast import STEP_MIN
from glucast_train.studies.lab import Fit, Lab, Result
from glucast_train.studies.tables import (
    Column,
    Figures,
    by_person,
    clarke_zones,
    mean_absolute_errors,
    means,
    rmse_and_ratio,
    score,
)

_MODEL = "latent-variable"
_HORIZONS_MIN = (30, 60)


def run(lab: Lab) -> list[Figures]:
    """Compare the model with persistence, and show how its number of neighbours was chosen."""
    results = lab.run([Fit(model, model, _HORIZONS_MIN) for model in ("persistence", _MODEL)])
    errors = rmse_and_ratio(_HORIZONS_MIN) + mean_absolute_errors(_HORIZONS_MIN)
    every_step_min = range(STEP_MIN, _HORIZONS_MIN[-1] + 1, STEP_MIN)
    return [
        means("Error", results, errors),
        means("RMSE by horizon", results, [score("at", minutes, "rmse", decimals=1) for minutes in every_step_min]),
        means("Clarke zones", results, clarke_zones(_HORIZONS_MIN, "ABCD")),
        _neighbours(results.get(_MODEL, {})),
        *by_person("Error", results, errors),
    ]


def _neighbours(people: Mapping[str, Result]) -> Figures:
    tried_counts: set[int] = set()
    for result in people.values():
        tried_counts.update(int(count) for count in result.get("found", {}).get("relative_error", ()))
    columns = [Column("chosen", ("found", "neighbours"), decimals=0)]
    columns += [Column(str(count), ("found", "relative_error", count), decimals=3) for count in sorted(tried_counts)]
    row_for_each = {person: {person: result} for person, result in people.items()}
    note = "For each number of neighbours, the ratio to persistence on validation data, averaged over the horizons."
    return means("Neighbours", row_for_each, columns, note, label_header="person")
