"""Recipes turn a moment into one flat row of features. A bundle names its recipe as `{"name": ..., **options}`.

To add a recipe, write a class that meets the `Recipe` protocol, and enter it in `RECIPES`. Stored bundles depend on
what a recipe computes, so a released recipe never changes: add another.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from glucast.errors import GlucastError
from glucast.features.protocol import Recipe
from glucast.therapy.curves import InsulinCurve

__all__ = ["RECIPES", "Recipe", "make_recipe"]


def _make_window(curve: InsulinCurve, options: Mapping[str, Any]) -> Recipe:
    from glucast.features.window import WindowRecipe

    return WindowRecipe(curve, **options)


def _make_monotone(curve: InsulinCurve, options: Mapping[str, Any]) -> Recipe:
    from glucast.features.monotone import MonotoneRecipe

    return MonotoneRecipe(curve, **options)


def _make_shapes(curve: InsulinCurve, options: Mapping[str, Any]) -> Recipe:
    from glucast.features.shapes import ShapesRecipe

    return ShapesRecipe(curve, **options)


# By the name that bundles store. Each function imports its own recipe, so that the daemon loads only the one it uses.
RECIPES = {
    "window": _make_window,  # the models of the papers
    "personal": _make_monotone,  # the first release's default model
    "shapes": _make_shapes,  # the default model
}


def make_recipe(spec: Mapping[str, Any], curve: InsulinCurve) -> Recipe:
    """Make the recipe that a bundle names.

    Args:
        spec: A key of `RECIPES` under "name", and that recipe's options under their own names.
        curve: The insulin curve of the model.

    Raises:
        GlucastError: The recipe is unknown, or an option has a value that it cannot use.
    """
    options = dict(spec)
    name = options.pop("name", None)
    if name not in RECIPES:
        raise GlucastError(f"unknown feature recipe {name!r}; a newer glucast may know it")
    return RECIPES[name](curve, options)
