"""Recipes turn a moment into one flat row. A bundle names its recipe as `{"name": ..., **options}`.

Stored bundles depend on what a recipe computes, so a released recipe never changes: add another.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.state.moment import Moment
from glucast.therapy.curves import InsulinCurve

RECIPES = {
    "window": "glucast.features.window:Window",
    "summary": "glucast.features.summary:Summary",
    "personal": "glucast.features.monotone:MonotoneRecipe",
}


class Recipe(Protocol):
    names: Sequence[str]

    def row(self, moment: Moment) -> Array:
        """One value a name. NaN is missing."""


def make_recipe(spec: Mapping[str, Any], curve: InsulinCurve) -> Recipe:
    options = dict(spec)
    name = options.pop("name", None)
    if name not in RECIPES:
        raise GlucastError(f"unknown feature recipe {name!r}; a newer glucast may know it")
    module, _, recipe = RECIPES[name].partition(":")
    return getattr(importlib.import_module(module), recipe)(curve, **options)
