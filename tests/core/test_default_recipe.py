"""The features of the default model are what their names say, and its outputs lie where the layout says."""

import math

import numpy as np
import pytest

from builders import event
from glucast.features.monotone import BASELINE_COLUMNS, DOSE_COLUMNS, RECENT_COLUMNS, MonotoneRecipe
from glucast.features.shapes import ShapesRecipe
from glucast.features.tracker import feature_rows
from glucast.model.outputs import CHANGE, P10, P90, BandedOutputs, banded_width
from glucast.therapy.curves import InsulinCurve
from glucast.trace import in_arrival_order

FALLING = [event(minute, "glucose", 200 - minute) for minute in range(0, 65, 5)]


def last_row(*events):
    rows = feature_rows(in_arrival_order([*FALLING, *events]), {"name": "shapes"}, InsulinCurve())
    return dict(zip(ShapesRecipe.names, rows.features[-1].tolist()))


def test_features_have_the_values_that_their_names_promise():
    row = last_row(event(0, "basal", 1), event(45, "carbs", 40))
    expected = {
        "change_5": -5,
        "change_75": 0,
        "glucose": 140,
        "spacing": 1,
        "span_120": 0.5,
        "swing_60": math.log(6),
        "highest_360": math.log(200),
        "day_sin_1": math.sin(2 * math.pi * 67.5 / 1440),
        "knows_basal": 1,
        "log_daily_dose": math.log(24 + 20),
        "carbs_10": 20,
        "carbs_20": 20,
        "soft_step_5": math.tanh(-5 / 6),
        "soft_bend_0": 0,
        "speed": math.tanh(5 / 6),
        "level_by_day_cos_1": 0,
        "trend_by_day_sin_1": math.tanh(-5 / 6) * math.sin(2 * math.pi * 67.5 / 1440),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["bolus", "carbs"])
def test_a_recent_dose_changes_its_own_feature_and_none_of_the_context(kind):
    without = last_row()
    dosed = last_row(event(40, kind, 5))
    assert [name for name in without if dosed[name] != without[name]] == [f"{kind}_20"]
    assert f"{kind}_20" in ShapesRecipe.names[DOSE_COLUMNS]


@pytest.mark.parametrize("recipe", [MonotoneRecipe, ShapesRecipe])
def test_the_three_parts_lie_where_the_columns_say(recipe):
    recent, baseline, doses = (recipe.names[part] for part in (RECENT_COLUMNS, BASELINE_COLUMNS, DOSE_COLUMNS))
    assert recent + baseline + doses == recipe.names
    assert (recent[-1], baseline[0], doses[0]) == ("knows_basal", "days_known", "bolus_0")


def test_outputs_are_three_curves_and_then_the_log_odds():
    outputs = BandedOutputs.from_flat(np.arange(2 * banded_width(2, risks=2)).reshape(2, -1), horizons=2)
    assert outputs.curves[0, [CHANGE, P10, P90]].tolist() == [[0, 1], [2, 3], [4, 5]]
    assert outputs.no_low_log_odds.tolist() == [[6, 7], [14, 15]]
