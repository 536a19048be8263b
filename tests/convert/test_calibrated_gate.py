"""The gate's tests of a band, probabilities and warnings, on forecasts whose changes are known."""

from dataclasses import replace

import numpy as np
import pytest

from glucast import load_bundle
from glucast.features import make_recipe
from glucast_convert.calibrated_gate import Forecasts, Shift, judge_calibrated, measure_wrong_way
from glucast_convert.gate import read_validation
from glucast_convert.limits import Limits
from glucast_convert.probes import Rows, steep_falls

BUNDLE = load_bundle()
GLUCOSE = np.r_[50.0, np.full(99, 100.0)]


def failures(edges=(0, 0), probabilities=(0, 0, 0), row=1):
    """Of a model whose band is 90 to 110 mg/dL, and whose probabilities are all at their thresholds of 0.3."""
    bundle = replace(BUNDLE, adaptation={"low_threshold": 0.3, "very_low_threshold": 0.3})
    original = Forecasts(np.tile([[100.0], [90.0], [110.0]], (100, 1, 1)), np.zeros((100, 3)))
    original.probabilities[:10] = 0.3
    converted = Forecasts(original.curves + np.c_[[0, *edges]], original.probabilities.copy())
    converted.probabilities[row] += probabilities
    truth = np.resize([90, 100, 100, 100, np.nan], (100, 1))
    rows = Rows(None, GLUCOSE, GLUCOSE)
    return judge_calibrated(bundle, rows, truth, original, converted, Shift(0, 0), None).failures(Limits())


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        ({"edges": (0, 11)}, "an edge of the band moves by 11 mg/dL (limit 10)"),
        ({"edges": (1, 0)}, "the band's coverage falls by 25 points (limit 2)"),
        ({"probabilities": (0, 0.2, 0)}, "low_probability_120 moves by 0.2 (limit 0.1)"),
        ({"probabilities": (-0.05, 0, 0)}, "1 of 9 warnings are lost (limit 2%)"),
        ({"probabilities": (0, 0, -0.05)}, "1 of 9 urgent warnings are lost (limit 2%)"),
    ],
)
def test_each_change_fails_its_own_test(change, failure):
    assert failures(**change) == [failure]


def test_rounding_loses_nothing_and_neither_does_a_row_whose_reading_warns_by_itself():
    assert not failures(edges=(0.4, 0), probabilities=(-0.02, 0, -0.02))
    assert not failures(probabilities=(-0.05, 0, -0.05), row=0)


@pytest.mark.parametrize(
    ("feature", "slope", "mg_dl"), [("bolus_20", 1, 0), ("bolus_20", -1, 5), ("carbs_300", 1, 0), ("carbs_300", -1, 5)]
)
def test_a_dose_that_acts_the_wrong_way_is_measured(feature, slope, mg_dl):
    column = make_recipe(BUNDLE.recipe, BUNDLE.curve).names.index(feature)
    width = BUNDLE.artifacts[0].expected.shape[1]
    shift = measure_wrong_way(BUNDLE, read_validation(BUNDLE).rows, lambda rows: slope * rows[:, [column] * width])
    assert shift.mg_dl == pytest.approx(mg_dl, abs=0.001) and (shift.probability > 0.1) == (mg_dl > 0)


def test_the_steep_falls_reach_a_severe_low_and_outrun_their_readings():
    falls = steep_falls(BUNDLE)
    assert falls.glucose.min() < 54 and (falls.glucose - falls.projected).max() > 60
