"""Wang and Li: LSTM variants against SVR, on glucose alone."""

from __future__ import annotations

from glucast_train.models import models_of
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Table, by_person, clarke, means, rmse_and_ratio

_HORIZONS_MIN = (30, 45, 60)
_WINDOWS_MIN = (60, 120)


def run(lab: Lab) -> list[Table]:
    fits = [
        Fit(f"{name}, {window_min} min", name, _HORIZONS_MIN, {"features": "glucose", "window_min": window_min})
        for window_min in _WINDOWS_MIN
        for name in models_of("Wang")
    ]
    results = lab.run([Fit("persistence", "persistence", _HORIZONS_MIN), *fits])
    errors = rmse_and_ratio(_HORIZONS_MIN)
    return [
        means("Error by window", results, errors),
        means("Clarke zones", results, clarke(_HORIZONS_MIN, "AB")),
        *by_person("Error by window", results, errors),
    ]
