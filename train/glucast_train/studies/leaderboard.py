"""Every model of the table, fitted to each person alone."""

from __future__ import annotations

from glucast_train.models import MODELS
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Column, Table, by_person, cell, means, rmse_and_ratio, score

_HORIZONS_MIN = (30, 60)


def run(lab: Lab) -> list[Table]:
    results = lab.run([Fit(name, name, _HORIZONS_MIN) for name in MODELS])
    columns = rmse_and_ratio(_HORIZONS_MIN)
    ranked = dict(sorted(results.items(), key=lambda row: sum(cell(row[1], ratio) or 1e9 for ratio in columns[2:])))
    more = [*(score("MAE", minutes, "mae") for minutes in _HORIZONS_MIN), Column("CPU s", ("cpu_s",), decimals=0)]
    return [means("Leaderboard", ranked, columns + more), *by_person("Leaderboard", ranked, columns)]
