"""Every model gets a band, probabilities, the warning and the online correction, from its validation rows."""

import copy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from builders import event, readings
from glucast import Forecaster, GlucastError, Trace, load_bundle
from glucast.model.calibration import Calibration
from glucast.model.outputs import BandedOutputs
from glucast_evaluate.evaluation import evaluate
from glucast_hil.simulator.person import simulate
from glucast_train.calibration import calibrate
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import personalise, train
from glucast_train.studies.scoring import fit_and_score

RELEASED = Path(__file__).parents[1] / "released" / "format_1"
RIDGE = TrainingOptions(model="ridge", horizon_min=60, test_days=4)
ROWS = 40_000


@pytest.fixture(scope="module")
def person():
    return simulate(16, seed=3)


@pytest.fixture(scope="module")
def ridge(person):
    return train([person], RIDGE)


def calibrated(outputs, glucose, changes, lows, original=None):
    """Fit made-up outputs for one horizon, and give the calibrated ones."""
    validation = SimpleNamespace(glucose=glucose, projected=glucose, changes=changes[:, None], lows=lows)
    settings = calibrate(SimpleNamespace(validation=validation, output_min=(30,)), outputs, 0, original)
    flat = Calibration(settings, (30,)).apply(outputs, glucose[:, None], glucose[:, None])
    return settings, BandedOutputs.from_flat(flat, 1)


def test_a_band_holds_80_percent_at_every_level_though_the_model_is_biased():
    rng = np.random.default_rng(0)
    glucose = rng.choice([80.0, 250.0], ROWS)
    changes = rng.normal(3, 20, ROWS) * np.sqrt(glucose / 140)
    _, outputs = calibrated(np.zeros((ROWS, 1)), glucose, changes, np.full((ROWS, 3), np.nan))
    for level in (80, 250):
        _, p10, p90 = outputs.curves[glucose == level, :, 0].T
        outcomes = changes[glucose == level]
        assert [np.mean(outcomes < p10), np.mean(outcomes > p90)] == pytest.approx([0.1, 0.1], abs=0.01)


def own_log_odds(stated):
    return np.column_stack([np.zeros((ROWS, 3)), -stated, -stated, -stated])


def test_an_overconfident_model_gets_the_true_probabilities():
    rng = np.random.default_rng(1)
    stated = rng.normal(-2, 3, ROWS)
    true = 1 / (1 + np.exp(0.7 - 0.6 * stated))
    lows = np.tile(rng.random(ROWS) < true, (3, 1)).T.astype(float)
    _, outputs = calibrated(own_log_odds(stated), np.full(ROWS, 100.0), np.zeros(ROWS), lows)
    assert np.abs(outputs.probabilities - true[:, None]).max() < 0.025


def test_no_data_can_make_more_evidence_of_a_low_count_against_it():
    stated = np.random.default_rng(2).normal(0, 2, ROWS)
    backwards = np.tile(stated < 0, (3, 1)).T.astype(float)
    settings, outputs = calibrated(own_log_odds(stated), np.full(ROWS, 100.0), np.zeros(ROWS), backwards)
    assert settings["calibration"]["slopes"] == [0.1] * 3
    assert (np.diff(outputs.probabilities[stated.argsort()], axis=0) >= 0).all()


def test_the_two_hour_probability_bends_where_the_model_is_too_sure():
    rng = np.random.default_rng(4)
    stated = rng.normal(-1, 2, ROWS)
    true = 1 / (1 + np.exp(0.5 * np.maximum(stated + 1, 0) - stated))
    lows = np.tile(rng.random(ROWS) < true, (3, 1)).T.astype(float)
    _, outputs = calibrated(own_log_odds(stated), np.full(ROWS, 100.0), np.zeros(ROWS), lows)
    assert np.abs(outputs.probabilities[:, 1] - true).max() < 0.025


def test_with_no_outcomes_the_originals_numbers_stand():
    original = {"calibration": {**load_bundle().adaptation["calibration"], "band_offsets_mg_dl": [[-4.0], [5.0]]}}
    changes = np.where(np.arange(ROWS) == 0, 0.0, np.nan)
    unknown = np.full((ROWS, 3), np.nan)
    settings, _ = calibrated(own_log_odds(np.zeros(ROWS)), np.full(ROWS, 100.0), changes, unknown, original)
    for name, numbers in original["calibration"].items():
        assert np.ravel(settings["calibration"][name]) == pytest.approx(np.ravel(numbers), abs=0.02)


def test_a_model_with_only_a_curve_is_fit_for_a_rig(ridge, person, tmp_path):
    ridge.save(tmp_path / "ridge.glucast")
    scores = evaluate(Forecaster(load_bundle(tmp_path / "ridge.glucast")), person, 4).scores
    assert 73 < scores.horizons[30].band_coverage_percent < 87
    assert 73 < scores.horizons[60].band_coverage_percent < 87
    assert scores.calibration.brier < 0.85 * scores.calibration.constant_brier
    assert scores.lows["model"].caught_percent >= 60


def test_it_adapts_to_a_person_who_is_unlike_those_it_learned_from(ridge):
    rng = np.random.default_rng(3)
    noisy = Trace(tuple(event(minute, "glucose", 180 + rng.normal(0, 12)) for minute in range(0, 8 * 1440, 5)))
    adapting, frozen = (evaluate(Forecaster(ridge, adapt=adapt), noisy, 3).scores for adapt in (True, False))
    assert adapting.horizons[30].model.rmse < 0.95 * frozen.horizons[30].model.rmse


@pytest.mark.parametrize(("model", "horizon_min"), [("persistence", 5), ("linear-trend", 15), ("ridge", 240)])
def test_at_any_horizon_a_fall_is_warned_of_and_the_risks_are_in_order(person, model, horizon_min):
    bundle = train([person], replace(RIDGE, model=model, horizon_min=horizon_min))
    falling = [event(minute, "glucose", 160 - minute) for minute in range(0, 115, 5)]
    forecasts = [each for each in Forecaster(bundle).run(falling) if each.values]
    assert 75 <= next(each for each in forecasts if each.low_warning).glucose <= 115
    assert all(each.very_low_probability <= each.low_probability <= each.low_probability_120 for each in forecasts)
    assert forecasts[0].very_low_probability < 0.05
    assert forecasts[-1].very_low_probability > 0.5


def test_a_restart_changes_nothing(ridge):
    first = Forecaster(ridge)
    second = Forecaster(ridge)
    list(first.run(readings(900)))
    second.restore(first.snapshot())
    assert second.latest == first.latest
    later = readings(1300, from_min=905)
    assert list(second.run(later)) == list(first.run(later))


@pytest.mark.parametrize("model", ["glucast", "ridge"])
def test_a_bundle_of_the_first_release_is_personalised_and_calibrated(person, model, tmp_path):
    original = load_bundle(RELEASED / f"{model}.glucast")
    personalise(original, [person], TrainingOptions(test_days=12)).save(tmp_path / "tuned.glucast")
    last = list(Forecaster(load_bundle(tmp_path / "tuned.glucast")).run(readings(60)))[-1]
    assert last.p10[5] < last.values[5] < last.p90[5]
    assert 0 <= last.very_low_probability <= last.low_probability_120 < 0.5


def test_a_study_scores_a_papers_model_as_the_paper_has_it(person):
    assert fit_and_score(person, RIDGE, None).bundle.adaptation is None


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        ("calibration", "slopes", [1, -1, 1]),
        ("calibration", "intercepts", [0, float("nan"), 0]),
        ("calibration", "trend_weights", [0]),
        ("calibration", "bends", [0, -9, 0]),
        ("calibration", "band_offsets_mg_dl", [[0], [0]]),
        ("tuning", "ridge", 0),
        ("tuning", "unknown", 1),
        (None, "very_low_threshold", 2),
    ],
)
def test_a_damaged_calibration_is_refused(ridge, tmp_path, part, name, value):
    adaptation = copy.deepcopy(ridge.adaptation)
    (adaptation[part] if part else adaptation)[name] = value
    replace(ridge, adaptation=adaptation).save(tmp_path / "damaged.glucast")
    with pytest.raises(GlucastError, match="damaged one"):
        load_bundle(tmp_path / "damaged.glucast")
