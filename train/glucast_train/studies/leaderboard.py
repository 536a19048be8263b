"""Every model of the table, fitted to each person alone."""

from __future__ import annotations

from collections.abc import Mapping

from glucast_evaluate.metrics.accuracy import ratio_over_people
from glucast_train.models import MODELS
from glucast_train.studies.lab import Fit, Lab, Result, Results
from glucast_train.studies.tables import Cell, Column, Table, by_person, cell, means, rmse_and_ratio, score

_HORIZONS_MIN = (30, 60)
_FEWEST_TO_RESAMPLE = 8  # people; a bootstrap of fewer is far too sure of itself


def run(lab: Lab) -> list[Table]:
    results = lab.run([Fit(name, name, _HORIZONS_MIN) for name in MODELS])
    columns = rmse_and_ratio(_HORIZONS_MIN)
    ranked = dict(sorted(results.items(), key=lambda row: sum(cell(row[1], ratio) or 1e9 for ratio in columns[2:])))
    more = [
        *(score("MAE", minutes, "mae") for minutes in _HORIZONS_MIN),
        *(_on_validation_data(minutes) for minutes in _HORIZONS_MIN),
        Column("CPU s", ("cpu_s",), decimals=0),
    ]
    note = "To choose a model, go by its ratios on validation data, and the test span stays a fair test."
    return [
        means("Leaderboard", ranked, columns + more, note),
        *([_intervals(ranked)] if len(lab.people) >= _FEWEST_TO_RESAMPLE else []),
        *by_person("Leaderboard", ranked, columns),
    ]


def _on_validation_data(minutes: int) -> Column:
    scores = ("validation", "horizons", minutes)
    return Column(f"validation {minutes}", (*scores, "rmse"), (*scores, "persistence_rmse"), 3)


def _intervals(results: Results) -> Table:
    header = ["model", *(f"{name} {minutes}" for minutes in _HORIZONS_MIN for name in ("ratio", "lower", "upper"))]
    rows = [
        [name, *(figure for minutes in _HORIZONS_MIN for figure in _interval(people, minutes))]
        for name, people in results.items()
    ]
    return Table("95% intervals", header, rows, [3] * len(header), "From a bootstrap of the people.")


def _interval(people: Mapping[str, Result], minutes: int) -> list[Cell]:
    scores = [result.get("test", {}).get(str(minutes)) for result in people.values()]
    if not all(scores):
        return [None] * 3
    return list(ratio_over_people(*([one[who]["rmse"] for one in scores] for who in ("model", "persistence"))))
