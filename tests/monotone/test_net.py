"""The default model's net and its loss."""

from dataclasses import replace

import autograd
import numpy as np
import pytest

from glucast import Forecaster, GlucastError, load_bundle
from glucast.features.monotone import CONTEXT_WIDTH, MonotoneRecipe
from glucast.model.runtimes.monotone import from_artifact, run_net, to_artifact
from glucast.therapy.curves import InsulinCurve
from glucast_train.families.monotone.loss import Batch, Objective, loss
from glucast_train.families.monotone.net import initial_weights
from glucast_train.families.monotone.physiology import DOSE_UNITS, draw_probe_doses, textbook_effects_mg_dl

ROWS = 12
PROBES = 5
HORIZONS = 3


def loss_by_its_formula(weights, batch, objective):
    outputs = run_net(weights, batch.inputs, dropout=batch.dropout)
    mean, lower, upper, no_low = np.split(outputs, [HORIZONS, 2 * HORIZONS, 3 * HORIZONS], axis=1)
    error = np.abs(mean - batch.changes)
    by_horizon = np.where(error < 3, error**2, 6 * error - 9)
    for curve, quantile in ((lower, 0.1), (upper, 0.9)):
        by_horizon += 0.5 * np.maximum(quantile * (batch.changes - curve), (1 - quantile) * (curve - batch.changes))
    cross_entropy = batch.lows * np.logaddexp(0, no_low) + (1 - batch.lows) * np.logaddexp(0, -no_low)
    probed_inputs = batch.inputs[:PROBES] + np.pad(batch.probe_doses, ((0, 0), (CONTEXT_WIDTH, 0)))
    probed = run_net(weights, probed_inputs, dropout=batch.dropout[:PROBES])
    rises = (probed - outputs[:PROBES])[:, : 3 * HORIZONS].reshape(PROBES, 3, HORIZONS)
    shortfall = np.minimum(rises - 0.6 * (batch.probe_doses @ objective.dose_effects)[:, None], 0)
    fit = np.nansum(by_horizon * objective.horizon_weights) + np.nansum(cross_entropy * [1, 0.3, 0.5])
    return fit / ROWS + 0.15 * (shortfall**2).mean(axis=(0, 2)) @ [1, 1 / 3, 1 / 3]


def random_problem(rng, dtype):
    """Give the arguments of the loss, with an unknown change and an unknown low among the targets."""
    initial = initial_weights(HORIZONS, 0.1, rng)
    weights = {name: (array + rng.uniform(0, 0.1, array.shape)).astype(dtype) for name, array in initial.items()}
    batch = Batch(
        inputs=rng.normal(0, 0.5, (ROWS, len(MonotoneRecipe.names))).astype(dtype),
        changes=rng.normal(0, 3, (ROWS, HORIZONS)).astype(dtype),
        lows=rng.integers(2, size=(ROWS, 3)).astype(dtype),
        dropout=2 * rng.integers(2, size=(ROWS, weights["first"].shape[1])).astype(dtype),
        probe_doses=draw_probe_doses(PROBES, rng),
    )
    batch.changes[0, 1] = np.nan
    batch.lows[1, 2] = np.nan
    dose_effects = rng.uniform(0, 2, (len(DOSE_UNITS), HORIZONS)).astype(dtype)
    return weights, batch, Objective(np.array([0.2, 0.5, 0.3], dtype), dose_effects)


def test_the_loss_and_its_gradient_are_those_of_the_formula():
    rng = np.random.default_rng(0)
    weights, batch, objective = random_problem(rng, np.float64)
    value, gradients = autograd.value_and_grad(loss)(weights, batch, objective)
    assert value == pytest.approx(loss_by_its_formula(weights, batch, objective), rel=1e-6)
    assert gradients.keys() == weights.keys()
    for name, array in weights.items():
        step = rng.normal(0, 1e-6, array.shape)
        up = loss_by_its_formula({**weights, name: array + step}, batch, objective)
        down = loss_by_its_formula({**weights, name: array - step}, batch, objective)
        assert (gradients[name] * step).sum() == pytest.approx((up - down) / 2, rel=1e-4), name


def test_the_gradient_stays_in_float32():
    gradients = autograd.grad(loss)(*random_problem(np.random.default_rng(0), np.float32))
    assert {gradient.dtype for gradient in gradients.values()} == {np.dtype(np.float32)}


def test_a_tenth_of_the_daily_dose_is_matched_by_50_g():
    by_input = dict(zip(MonotoneRecipe.names[CONTEXT_WIDTH:], textbook_effects_mg_dl(InsulinCurve(), [5, 600])))
    assert by_input["bolus_0"].tolist() == by_input["carbs_0"].tolist() == pytest.approx([0, 180])


@pytest.mark.parametrize("name", ["to_saturating", "to_scaled", "head"])
def test_a_net_in_which_a_dose_could_act_backwards_is_refused(name):
    bundle = load_bundle()
    weights = {name: array.copy() for name, array in from_artifact(bundle.artifacts[0]).items()}
    weights[name][0, -1, 0] = -1e-9
    with pytest.raises(GlucastError, match="let insulin raise a forecast"):
        Forecaster(replace(bundle, artifacts=(to_artifact(weights, bundle.artifacts[0].expected),)))
