"""Aliberti et al.: three nets, each fitted to one person.

The paper uses each reading in one window only, which leaves a thirtieth of the examples. Here every window is used. For
the feed-forward net it names only back-propagation, which `--set optimizer=sgd` gives in place of Adam.
"""

from __future__ import annotations

from glucast_train.models import models_of
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Figures, by_person, clarke_zones, means, rmse_and_ratio, rmses, score

_HORIZONS_MIN = (30, 45, 60, 90)


def run(lab: Lab) -> list[Figures]:
    """Compare the nets with persistence by their error, their R² and their Clarke zones."""
    models = ["persistence", *models_of("Aliberti")]
    results = lab.run([Fit(model, model, _HORIZONS_MIN) for model in models])
    r_squared = [score("R²", minutes, "r2", decimals=3) for minutes in _HORIZONS_MIN]
    return [
        means("Error", results, rmse_and_ratio(_HORIZONS_MIN)),
        means("R²", results, r_squared),
        means("Clarke zones", results, clarke_zones(_HORIZONS_MIN, "ABD")),
        *by_person("Error and R²", results, rmses(_HORIZONS_MIN) + r_squared),
    ]
