"""Aliberti et al.: three nets, each fitted to one person."""

from __future__ import annotations

from glucast_train.models import models_of
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Table, by_person, clarke, means, rmse_and_ratio, score

_HORIZONS_MIN = (30, 45, 60, 90)


def run(lab: Lab) -> list[Table]:
    results = lab.run([Fit(name, name, _HORIZONS_MIN) for name in ("persistence", *models_of("Aliberti"))])
    errors, fits = rmse_and_ratio(_HORIZONS_MIN), [score("R²", minutes, "r2", decimals=3) for minutes in _HORIZONS_MIN]
    return [
        means("Error", results, errors),
        means("R²", results, fits),
        means("Clarke zones", results, clarke(_HORIZONS_MIN, "ABD")),
        *by_person("Error and R²", results, errors[: len(_HORIZONS_MIN)] + fits),
    ]
