"""The default model's net and its loss."""

from dataclasses import replace

import autograd.numpy
import numpy as np
import pytest

from glucast import Forecaster, GlucastError, load_bundle
from glucast.features.monotone import DOSE_COLUMNS
from glucast.features.shapes import ShapesRecipe
from glucast.model.runtimes.monotone import from_artifact, run_net, to_artifact
from glucast.therapy.curves import InsulinCurve
from glucast_train.families.monotone.loss import Batch, Objective, loss
from glucast_train.families.monotone.net import initial_weights
from glucast_train.families.monotone.physiology import DOSE_UNITS, draw_overdoses, textbook_effects_mg_dl

ROWS = 12
PROBES = 5
OVERDOSES = 2
HORIZONS = 3
INPUTS = len(ShapesRecipe.names)
OBJECTIVE = Objective(huber_limit=3, band_weight=0.5, risk_weight=2, dose_weight=0.15, overdose_weight=0.1)


def entropy(no_low, lows):
    return lows * np.logaddexp(0, no_low) + (1 - lows) * np.logaddexp(0, -no_low)


def loss_by_its_formula(weights, batch):
    outputs, probed, overdosed = np.split(run_net(weights, batch.inputs, dropout=batch.dropout), [ROWS, ROWS + PROBES])
    mean, lower, upper, no_low = np.split(outputs, [HORIZONS, 2 * HORIZONS, 3 * HORIZONS], axis=1)
    error = np.abs(mean - batch.changes)
    by_horizon = np.where(error < 3, error**2, 6 * error - 9)
    for curve, quantile in ((lower, 0.1), (upper, 0.9)):
        by_horizon += 0.5 * np.maximum(quantile * (batch.changes - curve), (1 - quantile) * (curve - batch.changes))
    fit = np.sum(by_horizon * batch.change_weights) + 2 * np.sum(entropy(no_low, batch.lows) * batch.low_weights)
    rises = (probed - outputs[:PROBES])[:, : 3 * HORIZONS].reshape(PROBES, 3, HORIZONS)
    doses = (np.minimum(rises - batch.least_rises[:, None], 0) ** 2).mean(axis=(0, 2)) @ [1, 1 / 3, 1 / 3]
    return fit / ROWS + 0.15 * doses + 0.1 * entropy(overdosed[:, 3 * HORIZONS + 1], batch.overdose_lows).mean()


def random_problem(rng, dtype):
    initial = initial_weights(INPUTS, HORIZONS, 0.1, rng)
    weights = {name: (array + rng.uniform(0, 0.1, array.shape)).astype(dtype) for name, array in initial.items()}
    batch = Batch(
        inputs=rng.normal(0, 0.5, (ROWS + PROBES + OVERDOSES, INPUTS)),
        dropout=2 * rng.integers(2, size=(ROWS + PROBES + OVERDOSES, weights["first"].shape[1])),
        changes=rng.normal(0, 3, (ROWS, HORIZONS)),
        change_weights=rng.random((ROWS, HORIZONS)),
        lows=rng.integers(2, size=(ROWS, 5)),
        low_weights=rng.random((ROWS, 5)),
        least_rises=rng.normal(0, 1, (PROBES, HORIZONS)),
        overdose_lows=np.array([0, 1]),
    )
    return weights, Batch._make(array.astype(dtype) for array in batch)


def test_the_loss_and_its_gradient_are_those_of_the_formula():
    rng = np.random.default_rng(0)
    weights, batch = random_problem(rng, np.float64)
    value, gradients = autograd.value_and_grad(loss)(weights, batch, OBJECTIVE, autograd.numpy)
    assert value == pytest.approx(loss_by_its_formula(weights, batch), rel=1e-6)
    assert gradients.keys() == weights.keys()
    for name, array in weights.items():
        step = rng.normal(0, 1e-6, array.shape)
        up = loss_by_its_formula({**weights, name: array + step}, batch)
        down = loss_by_its_formula({**weights, name: array - step}, batch)
        assert (gradients[name] * step).sum() == pytest.approx((up - down) / 2, rel=1e-4), name


def test_the_gradient_stays_in_float32():
    gradients = autograd.grad(loss)(*random_problem(np.random.default_rng(0), np.float32), OBJECTIVE, autograd.numpy)
    assert {gradient.dtype for gradient in gradients.values()} == {np.dtype(np.float32)}


def test_a_tenth_of_the_daily_dose_is_matched_by_50_g():
    by_input = dict(zip(ShapesRecipe.names[DOSE_COLUMNS], textbook_effects_mg_dl(InsulinCurve(), [5, 600])))
    assert by_input["bolus_0"].tolist() == by_input["carbs_0"].tolist() == pytest.approx([0, 180])


def test_an_overdose_is_a_bolus_of_three_to_seven_tenths_of_the_daily_dose():
    daily_doses = draw_overdoses(200, np.random.default_rng(0)) * DOSE_UNITS
    names = np.array(ShapesRecipe.names[DOSE_COLUMNS])
    assert all(name.startswith("bolus") for name in names[daily_doses.any(axis=0)])
    assert 0.3 <= daily_doses.sum(axis=1).min() < daily_doses.sum(axis=1).max() <= 0.7


@pytest.mark.parametrize("name", ["to_saturating", "to_scaled", "head"])
def test_a_net_in_which_a_dose_could_act_backwards_is_refused(name):
    bundle = load_bundle()
    weights = {name: array.copy() for name, array in from_artifact(bundle.artifacts[0]).items()}
    weights[name][0, -1, 0] = -1e-9
    with pytest.raises(GlucastError, match="let insulin raise a forecast"):
        Forecaster(replace(bundle, artifacts=(to_artifact(weights, bundle.artifacts[0].expected),)))
