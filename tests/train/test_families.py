from dataclasses import replace

import numpy as np
import pytest
import xgboost
from sklearn.ensemble import RandomForestRegressor
from sklearn.svm import SVR

from builders import event, readings
from glucast import Forecaster, GlucastError, Trace
from glucast.arrays import unpack
from glucast.model.runtimes.latent import WindowLibrary
from glucast.model.runtimes.trees import Forest
from glucast_train.data.dataset import prepare
from glucast_train.data.people import load_people
from glucast_train.families import boosting
from glucast_train.families.forest import from_sklearn
from glucast_train.families.trees import pack_trees
from glucast_train.models import MODELS, settings_for
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import personalise, predict, train

QUICK = {"horizon_min": 30, "test_days": 0, "output_min": (30,)}
LEARNERS = {
    "ridge": {},
    "svr": {},
    "random-forest": {"trees": 10},
    "xgboost": {"features": "on-board", "window_min": 60},
    "latent-variable": {"neighbours": 400},
    "feed-forward": {"features": "on-board", "window_min": 60, "learning_rate": 0.01, "epochs": 30},
}


def ratio(bundle):
    scores = bundle.validation["horizons"]["30"]
    return scores["rmse"] / scores["persistence_rmse"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(400, 4)).round(1).astype(np.float32)
    truth = rows[:, 0] * 10 + rows[:, 1] * rows[:, 2] + 50
    rows[rng.random(rows.shape) < 0.15] = np.nan
    return rows, truth + 30 * np.isnan(rows[:, 3])


def with_values_on_the_thresholds(rows, forest):
    probes = rows[np.arange(len(forest.feature)) % len(rows)]
    probes[np.arange(len(probes)), forest.feature] = np.minimum(forest.threshold, 1e6)
    return np.vstack([rows, probes, np.nextafter(probes, np.float32(-np.inf))])


def test_stored_trees_equal_xgboost_at_thresholds_and_missing_values(table):
    booster = xgboost.train({"base_score": 0, "max_depth": 4}, xgboost.DMatrix(*table), 20)
    forest = Forest(**unpack(pack_trees(boosting.from_xgboost(booster, 0), None)))
    rows = with_values_on_the_thresholds(table[0], forest)
    np.testing.assert_allclose([forest.predict(row)[0] for row in rows], booster.inplace_predict(rows), atol=1e-3)


def test_stored_trees_equal_scikit_learn_at_thresholds_and_missing_values(table):
    source = RandomForestRegressor(4, max_leaf_nodes=64, random_state=0).fit(*table)
    forest = Forest(**unpack(pack_trees([from_sklearn(member.tree_, 0, 1 / 4) for member in source.estimators_], None)))
    rows = with_values_on_the_thresholds(table[0], forest)
    np.testing.assert_allclose([forest.predict(row)[0] for row in rows], source.predict(rows), atol=1e-3)


def test_the_kernel_runtime_equals_scikit_learn(person):
    options = TrainingOptions("svr", **QUICK)
    bundle = train([person], options)
    spec = MODELS["svr"].family.data
    settings = settings_for(options)
    data = prepare(load_people([person], spec, options, settings), spec, options, settings)
    changes = data.training.changes[:, 0]
    gamma = float(unpack(bundle.artifacts[0].data)["gamma"])
    machine = SVR(gamma=gamma).fit(data.training.inputs, changes / changes.std())
    expected = machine.predict(data.validation.inputs) * changes.std()
    np.testing.assert_allclose(predict(bundle, data.validation.inputs)[:, 0], expected, atol=0.01)


def test_the_latent_model_completes_gaps_and_future_from_the_nearest_windows():
    rng = np.random.default_rng(0)
    steps = np.arange(8) - 3.5
    lines = rng.normal(size=(300, 1)) + rng.normal(size=(300, 1)) * steps / 2
    far_away = 100 + rng.normal(size=(300, 8))
    truth = 0.5 + 0.3 * steps
    row = np.where([True, False, True, True], truth[:4], np.nan)
    np.testing.assert_allclose(WindowLibrary(np.vstack([far_away, lines]), 4).complete(row, 200), truth, atol=0.02)


def test_the_number_of_neighbours_is_the_best_on_validation_data(person):
    found = train([person], TrainingOptions("latent-variable", **QUICK)).settings["found"]
    assert len(found["relative_error"]) > 3
    assert str(found["neighbours"]) == min(found["relative_error"], key=found["relative_error"].get)


@pytest.mark.parametrize(("model", "expected"), [("persistence", 160), ("linear-trend", 190)])
def test_the_plain_baselines_hold_or_extend_a_line(person, model, expected):
    forecaster = Forecaster(train([person], TrainingOptions(model, **QUICK)))
    line = [event(minute, "glucose", 100 + minute) for minute in range(0, 61, 5)]
    assert list(forecaster.run(line))[-1].at(30) == pytest.approx(expected, abs=0.011)


def test_folds_are_unshuffled_blocks_with_a_margin():
    folds = boosting.unshuffled_folds(800, 8, 10)
    assert np.concatenate([scored for _, scored in folds]).tolist() == list(range(800))
    assert folds[1][0].tolist() == [*range(90), *range(210, 800)]


def test_boosting_stops_early_and_follows_its_seed(person):
    first, again, other = (
        train([person], TrainingOptions("xgboost", seed=seed, settings=LEARNERS["xgboost"], **QUICK))
        for seed in (1, 1, 2)
    )
    assert 1 < first.settings["found"]["rounds"]["30"] < first.settings["rounds"]
    assert first.identity == again.identity != other.identity


def test_a_gpu_that_is_not_there_is_an_error_only_when_asked_for(person, monkeypatch):
    monkeypatch.setattr(boosting, "_has_gpu", lambda: False)
    assert train([person], TrainingOptions("xgboost", tiny=True, **QUICK)).settings["found"]["device"] == "cpu"
    with pytest.raises(GlucastError, match="no GPU"):
        train([person], TrainingOptions("xgboost", tiny=True, device="gpu", **QUICK))


@pytest.mark.parametrize("model", LEARNERS)
def test_each_family_learns_and_then_gains_from_a_person_unlike_the_first(model):
    options = TrainingOptions(model, settings=LEARNERS[model], **QUICK)
    bundle = train([Trace(tuple(readings(4000)), "wave")], options)
    assert ratio(bundle) < 0.7
    saw = [event(minute, "glucose", 100 + minute % 120 // 2) for minute in range(0, 4000, 5)]
    tuned = personalise(bundle, [Trace(tuple(saw), "saw")], TrainingOptions(test_days=0))
    assert not tuned.validation["kept_original"]
    assert tuned.validation["horizons"]["30"]["rmse"] < 0.9 * tuned.validation["original"]["30"]["rmse"]
    assert [span.person for span in tuned.trained_on] == ["wave", "saw"]
    Forecaster(tuned)


def test_personalising_keeps_the_original_when_validation_is_worse(person):
    bundle = train([person], TrainingOptions("random-forest", **QUICK))
    border = person.events[0].time + 3 * 86400
    events = [
        replace(one, value=100 + one.time // 60 % 120) if one.is_reading and one.time < border else one
        for one in person.events
    ]
    kept = personalise(bundle, [replace(person, events=tuple(events))], TrainingOptions(test_days=0))
    assert kept.validation["kept_original"]
    assert kept.identity == bundle.identity
    assert kept.validation["horizons"] == kept.validation["original"]


def test_what_cannot_be_personalised_says_why(person):
    ridge = train([person], TrainingOptions("ridge", **QUICK))
    for bundle, settings, why in (
        (train([person], TrainingOptions("persistence", **QUICK)), {}, "learns nothing"),
        (ridge, {"window_min": 30}, "fixed once"),
        (replace(ridge, model="gru"), {}, "was converted"),
    ):
        with pytest.raises(GlucastError, match=why):
            personalise(bundle, [person], TrainingOptions(settings=settings))
