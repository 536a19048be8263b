"""Sun et al. (2020): the latent-variable model."""

from __future__ import annotations

from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Column, Table, by_person, clarke, means, rmse_and_ratio, score

_MODEL = "latent-variable"
_HORIZONS_MIN = (30, 60)


def run(lab: Lab) -> list[Table]:
    results = lab.run([Fit(name, name, _HORIZONS_MIN) for name in ("persistence", _MODEL)])
    errors = rmse_and_ratio(_HORIZONS_MIN) + [score("MAE", minutes, "mae") for minutes in _HORIZONS_MIN]
    people = results.get(_MODEL, {})
    tried = {int(count) for result in people.values() for count in result.get("found", {}).get("relative_error", ())}
    choice = [Column(str(count), ("found", "relative_error", count), decimals=3) for count in sorted(tried)]
    return [
        means("Error", results, errors),
        means("RMSE by horizon", results, [score("at", minutes, "rmse", decimals=1) for minutes in range(5, 61, 5)]),
        means("Clarke zones", results, clarke(_HORIZONS_MIN, "ABCD")),
        means(
            "Neighbours",
            {person: {person: result} for person, result in people.items()},
            [Column("chosen", ("found", "neighbours"), decimals=0), *choice],
            "For each number of neighbours, the ratio to persistence on validation data, averaged over the horizons.",
            first="person",
        ),
        *by_person("Error", results, errors),
    ]
