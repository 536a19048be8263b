"""The tracker's feature rows, kept for a while: a study fits many models to the same ones."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any

from glucast.features import make_recipe
from glucast.features.tracker import Rows, feature_rows
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_train.data.feature_sets import narrowed

_recent: deque[tuple[Trace, Mapping[str, Any], InsulinCurve, Rows]] = deque(maxlen=8)


def rows_of(trace: Trace, recipe: Mapping[str, Any], curve: InsulinCurve) -> Rows:
    for known_trace, wider, known_curve, rows in list(_recent):
        if known_trace is trace and known_curve == curve and _covers(wider, recipe):
            return columns_of(rows, wider, recipe, curve)
    rows = feature_rows(trace.events, recipe, curve)
    _recent.append((trace, recipe, curve, rows))
    return rows


def columns_of(rows: Rows, wider: Mapping[str, Any], recipe: Mapping[str, Any], curve: InsulinCurve) -> Rows:
    """A recipe's rows, from those of the same recipe with more channels."""
    if wider == recipe:
        return rows
    position = {name: column for column, name in enumerate(make_recipe(wider, curve).names)}
    return rows._replace(features=rows.features.take([position[name] for name in make_recipe(recipe, curve).names], 1))


def _covers(wider: Mapping[str, Any], recipe: Mapping[str, Any]) -> bool:
    return narrowed(wider, {*recipe["channels"], *recipe["current"]}) == recipe
