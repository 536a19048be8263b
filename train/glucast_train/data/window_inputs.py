"""The inputs of the papers' models and the baselines: a window of 5-minute steps, chosen by their settings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.features import make_recipe
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve
from glucast_train.data.feature_sets import FEATURE_SETS, channel_of, channels_in, channels_of, narrow, window_recipe
from glucast_train.data.spec import RecipeSpec
from glucast_train.options import Settings

_USUAL_PERCENTILES = (20, 80)  # Midroni et al. (2018) mark readings in the lowest and the highest fifth
_TARGET_RANGE_MG_DL = (70, 180)  # stands in for those where there is no training reading
_LARGEST_INPUT = 5  # rare doses would otherwise lie so many deviations out that int8 could not resolve glucose


@dataclass(frozen=True)
class WindowInputs:
    """The `InputDesign` that follows the settings `features`, `only`, `window_min` and `gaps`.

    Attributes:
        as_sequence: Whether the model needs every channel at every step.
        keeps_missing: Whether the model takes NaN for a missing value. If not, it gets the training mean.
    """

    as_sequence: bool = False
    keeps_missing: bool = False

    def choose_recipe(self, settings: Settings, glucose: Array) -> RecipeSpec:
        """Give the window of the feature set that the settings name."""
        # Principal components have no order in time, so they are no sequence.
        recipe = window_recipe(settings, as_sequence=self.as_sequence and not _explained_variance(settings))
        if "glucose_extreme" in channels_in(recipe):
            usual = np.percentile(glucose, _USUAL_PERCENTILES).tolist() if len(glucose) else _TARGET_RANGE_MG_DL
            recipe["usual_mg_dl"] = list(usual)
        return recipe

    def select_features(
        self, recipe: RecipeSpec, curve: InsulinCurve, settings: Settings, features: Iterable[Array]
    ) -> RecipeSpec:
        """Leave out the channels that `only` excludes, and those that never vary, such as an unworn wristband's."""
        names = make_recipe(recipe, curve).names
        lowest = np.full(len(names), np.inf)
        highest = np.full(len(names), -np.inf)
        for table in features:  # fmin and fmax pass over missing values
            lowest = np.fmin(lowest, np.fmin.reduce(table, initial=np.inf))
            highest = np.fmax(highest, np.fmax.reduce(table, initial=-np.inf))
        channels = {channel_of(name) for name, varies in zip(names, lowest < highest) if varies}
        channels.add("glucose")
        only = settings["only"]
        if only:
            channels &= channels_of(only)
        selected = narrow(recipe, channels)
        if not channels_in(selected):
            raise GlucastError(f"only={only} leaves no input that these features have and that varies in training")
        return selected

    def fit_scaling(self, settings: Settings, features: Array) -> Scaling:
        """Standardise each feature, and then project on principal components if the feature set asks for that."""
        explained_variance = _explained_variance(settings)
        scaling = Scaling.fit(features, keeps_missing=self.keeps_missing and not explained_variance)
        furthest = np.fmax.reduce(np.abs(features - scaling.mean), initial=0)
        scaling = replace(scaling, scale=np.maximum(scaling.scale, furthest / _LARGEST_INPUT))
        if not explained_variance:
            return scaling
        return replace(scaling, projection=_principal_components(scaling.apply(features), explained_variance))


def _explained_variance(settings: Settings) -> float | None:
    return FEATURE_SETS[settings["features"]].explained_variance


def _principal_components(inputs: Array, explained_variance: float) -> Array:
    """Give the fewest components that hold that fraction of the variance, as a matrix (inputs, components)."""
    ascending_variances, ascending_components = np.linalg.eigh((inputs.T @ inputs).astype(float))
    variances = ascending_variances[::-1]
    components = ascending_components[:, ::-1]
    count = np.searchsorted(np.cumsum(variances), explained_variance * variances.sum()) + 1
    return components[:, :count].astype(np.float32)
