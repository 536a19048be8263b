"""Wang and Li: LSTM variants against SVR, on glucose alone."""

from __future__ import annotations

from glucast_train.models import models_of
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Figures, by_person, clarke_zones, means, rmse_and_ratio

_HORIZONS_MIN = (30, 45, 60)
_WINDOWS_MIN = (60, 120)


def run(lab: Lab) -> list[Figures]:
    """Fit each of the paper's models on each length of window."""
    fits = [Fit("persistence", "persistence", _HORIZONS_MIN)]
    for window_min in _WINDOWS_MIN:
        settings = {"features": "glucose", "window_min": window_min}
        fits += [Fit(f"{model}, {window_min} min", model, _HORIZONS_MIN, settings) for model in models_of("Wang")]
    results = lab.run(fits)
    errors = rmse_and_ratio(_HORIZONS_MIN)
    return [
        means("Error by window", results, errors),
        means("Clarke zones", results, clarke_zones(_HORIZONS_MIN, "AB")),
        *by_person("Error by window", results, errors),
    ]
