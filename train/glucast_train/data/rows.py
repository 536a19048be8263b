"""Tables of feature rows: ways to cut and join them, and a cache, since a study fits many models to the same ones."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.features import make_recipe
from glucast.features.tracker import FeatureRows, feature_rows
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_train.data.feature_sets import covers
from glucast_train.data.spec import RecipeSpec


class _CachedRows(NamedTuple):
    trace: Trace
    recipe: RecipeSpec
    curve: InsulinCurve
    rows: FeatureRows


_cache: deque[_CachedRows] = deque(maxlen=8)


def rows_of(trace: Trace, recipe: RecipeSpec, curve: InsulinCurve) -> FeatureRows:
    """Give the unscaled feature rows of a whole trace, from the cache if it holds them or a wider table."""
    for cached in list(_cache):  # a copy, since a Dask worker runs fits in several threads
        # A trace is known by its identity: to compare all its events would cost much of what the cache saves.
        if cached.trace is trace and cached.curve == curve and covers(cached.recipe, recipe):
            return select_columns(cached.rows, cached.recipe, recipe, curve)
    rows = feature_rows(trace.events, recipe, curve)
    _cache.append(_CachedRows(trace, recipe, curve, rows))
    return rows


def select_columns(rows: FeatureRows, wider: RecipeSpec, recipe: RecipeSpec, curve: InsulinCurve) -> FeatureRows:
    """Cut the rows of the `wider` recipe down to the features of `recipe`."""
    if wider == recipe:
        return rows
    column_of = {name: column for column, name in enumerate(make_recipe(wider, curve).names)}
    columns = [column_of[name] for name in make_recipe(recipe, curve).names]
    return rows._replace(features=rows.features.take(columns, axis=1))


def select_rows(rows: FeatureRows, which: Array) -> FeatureRows:
    """Keep the rows that a mask, or an array of positions, picks."""
    return FeatureRows._make(column[which] for column in rows)


def concatenate_rows(parts: Iterable[FeatureRows]) -> FeatureRows:
    """Join tables of the same recipe, one after another."""
    return FeatureRows._make(np.concatenate(columns) for columns in zip(*parts))
