"""The gradient is written by hand, so it is held against the loss that it claims to descend."""

from dataclasses import replace

import numpy as np
import pytest

from glucast import Forecaster, GlucastError, load_bundle
from glucast.features.monotone import CONTEXT, MonotoneRecipe
from glucast.model.runtimes.monotone import forward, from_artifact, to_artifact
from glucast.therapy.curves import InsulinCurve
from glucast_train.personal.descent import Course, loss_gradient
from glucast_train.personal.net import DOSES, new_net
from glucast_train.personal.physiology import added_doses, effects_mg_dl

ROWS, TRIED, HORIZONS = 12, 5, 3


def loss(weights, course, dropout, added):
    outputs = forward(weights, course.inputs, dropout).outputs
    mean, lower, upper, no_low = np.split(outputs, [HORIZONS, 2 * HORIZONS, 3 * HORIZONS], axis=1)
    miss = np.abs(mean - course.changes)
    by_horizon = np.where(miss < 3, miss**2, 6 * miss - 9)
    for edge, share in ((lower, 0.1), (upper, 0.9)):
        by_horizon += 0.5 * np.maximum(share * (course.changes - edge), (1 - share) * (edge - course.changes))
    surprise = course.lows * np.logaddexp(0, no_low) + (1 - course.lows) * np.logaddexp(0, -no_low)
    dosed = forward(weights, course.inputs[:TRIED] + np.pad(added, ((0, 0), (CONTEXT, 0))), dropout[:TRIED]).outputs
    moved = (dosed - outputs[:TRIED])[:, : 3 * HORIZONS].reshape(TRIED, 3, HORIZONS)
    shortfall = np.minimum(moved - 0.6 * (added @ course.effects)[:, None], 0)
    fit = np.nansum(by_horizon * course.horizon_weights) + np.nansum(surprise * [1, 0.3, 0.5])
    return fit / ROWS + 0.15 * (shortfall**2).mean(axis=(0, 2)) @ [1, 1 / 3, 1 / 3]


def test_the_gradient_is_that_of_the_loss():
    random = np.random.default_rng(0)
    weights = {name: array + random.uniform(0, 0.1, array.shape) for name, array in new_net(3, 0.1, random).items()}
    changes, lows = random.normal(0, 3, (ROWS, HORIZONS)), random.integers(2, size=(ROWS, 3)).astype(float)
    changes[0, 1] = lows[1, 2] = np.nan
    inputs, effects = random.normal(0, 0.5, (ROWS, len(MonotoneRecipe.names))), random.uniform(0, 2, (DOSES, HORIZONS))
    course = Course(inputs, changes, lows, np.ones(ROWS), effects, np.array([0.2, 0.5, 0.3]))
    dropout, added = random.integers(2, size=(ROWS, weights["first"].shape[1])) * 2.0, added_doses(TRIED, random)
    slopes = loss_gradient(weights, course, np.arange(ROWS), inputs, dropout, added)
    assert slopes.keys() == weights.keys()
    for name, array in weights.items():
        step = random.normal(0, 1e-6, array.shape)
        up, down = (loss({**weights, name: array + way * step}, course, dropout, added) for way in (1, -1))
        assert (slopes[name] * step).sum() == pytest.approx((up - down) / 2, rel=1e-4), name


def test_a_tenth_of_the_daily_dose_is_matched_by_50_g():
    by_input = dict(zip(MonotoneRecipe.names[CONTEXT:], effects_mg_dl(InsulinCurve(), [5, 600])))
    assert by_input["bolus_0"].tolist() == by_input["carbs_0"].tolist() == pytest.approx([0, 180])


@pytest.mark.parametrize("name", ["to_saturating", "to_scaled", "head"])
def test_a_net_in_which_a_dose_could_act_backwards_is_refused(name):
    bundle = load_bundle()
    weights = {name: array.copy() for name, array in from_artifact(bundle.artifacts[0]).items()}
    weights[name][0, -1, 0] = -1e-9
    with pytest.raises(GlucastError, match="let insulin raise a forecast"):
        Forecaster(replace(bundle, artifacts=(to_artifact(weights, bundle.artifacts[0].expected),)))
