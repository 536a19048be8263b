"""What a family of models declares about the examples that it learns from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from glucast.arrays import Array
from glucast.model.outputs import Risk
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve
from glucast_train.options import Settings

RecipeSpec = Mapping[str, Any]  # a recipe as a bundle stores it, and as `glucast.features.make_recipe` takes it


class InputDesign(Protocol):
    """Decides a new model's inputs. It is shown training data alone."""

    def choose_recipe(self, settings: Settings, glucose: Array) -> RecipeSpec:
        """Give the recipe of all the features that the model might use.

        Args:
            settings: The model's settings.
            glucose: Every training reading in mg/dL, of shape (readings,).
        """

    def select_features(
        self, recipe: RecipeSpec, curve: InsulinCurve, settings: Settings, features: Iterable[Array]
    ) -> RecipeSpec:
        """Give the recipe of the features that are worth keeping, each of which `recipe` has under the same name.

        Args:
            recipe: The result of `choose_recipe`.
            curve: The insulin curve that goes with it.
            settings: The model's settings.
            features: Each person's unscaled training rows, of shape (rows, features).
        """

    def fit_scaling(self, settings: Settings, features: Array) -> Scaling:
        """Fit the scaling to everybody's unscaled training rows, of shape (rows, features)."""


@dataclass(frozen=True)
class DataSpec:
    """All that differs between families on the way from traces to examples.

    Attributes:
        inputs: Decides the recipe and the scaling.
        fixed_horizons_min: The horizons that its models always output. Without any, the user's horizon decides.
        fits_horizons_apart: Whether each horizon is a model of its own, so that few horizons should be fitted.
        main_horizon_min: A horizon that its models must have, and at which the examples are counted.
        taught_risks: More risks to label the examples with, which a model learns from and does not keep.
        keeps_unlabelled_rows: Whether a row is kept even if no reading came at any horizon.
        recent_days: If given, only so many days before each person's test span are used.
        augmented_days: How many of those last days are also turned into augmented rows, for a new model.
    """

    inputs: InputDesign
    fixed_horizons_min: tuple[int, ...] = ()
    fits_horizons_apart: bool = False
    main_horizon_min: int | None = None
    taught_risks: tuple[Risk, ...] = ()
    keeps_unlabelled_rows: bool = False
    recent_days: int | None = None
    augmented_days: int = 0
