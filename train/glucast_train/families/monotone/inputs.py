"""What the monotone nets learn from: their recipe, its scaling, their horizons and their low labels."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL
from glucast.features.monotone import DOSE_COLUMNS
from glucast.model.outputs import EARLY_LOW, LOW, RISKS, VERY_LOW, Risk
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve
from glucast_train.data.spec import DataSpec, RecipeSpec
from glucast_train.families.monotone.physiology import DOSE_UNITS, LARGEST_FAMILIAR_DOSES
from glucast_train.options import Settings

RECIPE = {"name": "shapes"}

# The horizons in minutes, and the weight of each in the loss.
HORIZON_WEIGHTS = {5: 0.5, 10: 0.5, 15: 0.7, 20: 1, 30: 2.5, 45: 1.5, 60: 2.5, 90: 1, 120: 0.7, 180: 0.3, 240: 0.3}
# The same for the risks. A bundle keeps those of `RISKS`; the others only teach the net.
RISK_LOSS_WEIGHTS = {
    LOW: 1,
    EARLY_LOW: 0.5,
    VERY_LOW: 1,
    Risk("low_in_15", LOW_MG_DL, 15): 0.3,
    Risk("low_in_60", LOW_MG_DL, 60): 0.5,
}


class MonotoneInputs:
    """The `InputDesign` of a fixed recipe, which ends with the doses."""

    def choose_recipe(self, settings: Settings, glucose: Array) -> RecipeSpec:
        """Give the one recipe, which no setting changes."""
        return RECIPE

    def select_features(
        self, recipe: RecipeSpec, curve: InsulinCurve, settings: Settings, features: Iterable[Array]
    ) -> RecipeSpec:
        """Keep every feature, since the net knows its inputs by position."""
        return recipe

    def fit_scaling(self, settings: Settings, features: Array) -> Scaling:
        """Standardise the context. Doses keep their zero, and are signed so that each raises glucose."""
        scaling = Scaling.fit(features)
        scaling.mean[DOSE_COLUMNS] = 0
        scaling.scale[DOSE_COLUMNS] = DOSE_UNITS
        scaling.upper[DOSE_COLUMNS] = np.minimum(scaling.upper[DOSE_COLUMNS], LARGEST_FAMILIAR_DOSES)
        return scaling


MONOTONE_DATA = DataSpec(
    inputs=MonotoneInputs(),
    fixed_horizons_min=tuple(HORIZON_WEIGHTS),
    main_horizon_min=LOW.within_min,
    taught_risks=tuple(RISK_LOSS_WEIGHTS)[len(RISKS) :],
    keeps_unlabelled_rows=True,  # the loss on the effect of doses needs no label
    recent_days=90,  # people change, and this bounds the time that a fit takes
    augmented_days=35,
)
