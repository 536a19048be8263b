"""Training, personalising and measuring the default model."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from builders import readings
from glucast import Forecaster, GlucastError, Kind, Trace, load_bundle
from glucast.arrays import unpack
from glucast.features.tracker import feature_rows
from glucast.model import runtimes
from glucast_evaluate.evaluation import evaluate
from glucast_evaluate.protocol.split import split
from glucast_hil.simulator.person import simulate
from glucast_train.bundled_model.rebuild import with_rows_of
from glucast_train.data.augmentation import degraded_episodes, every_15_minutes
from glucast_train.data.dataset import prepare
from glucast_train.data.people import load_people
from glucast_train.families.monotone import family
from glucast_train.families.monotone.ensemble import Ensemble
from glucast_train.families.monotone.inputs import MONOTONE_DATA
from glucast_train.models import settings_for
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import personalise, train

SMALL = TrainingOptions(test_days=3, settings={"members": 2, "width": 0.3})
TINY = TrainingOptions(test_days=1, tiny=True)


@pytest.fixture(scope="module")
def small(simulated):
    return train([simulated], SMALL)


def ratio(bundle, trace):
    return evaluate(Forecaster(bundle), trace, 3).scores.horizons[60].ratio


def dataset_of(trace, **arguments):
    settings = settings_for(TINY)
    return prepare(load_people([trace], MONOTONE_DATA, TINY, settings), MONOTONE_DATA, TINY, settings, **arguments)


def test_one_persons_days_are_enough_to_beat_persistence(small, simulated, tmp_path):
    small.save(tmp_path / "small.glucast")
    assert ratio(load_bundle(tmp_path / "small.glucast"), simulated) < 0.8
    assert small.validation["horizons"]["60"]["rmse"] < small.validation["horizons"]["60"]["persistence_rmse"]


def test_the_rig_computes_what_was_trained(small, short):
    inputs = small.scaling.apply(feature_rows(short.events, small.recipe, small.curve).features[::40])
    predict = runtimes.start(small).predict
    assert np.allclose([predict(row) for row in inputs], family.predict(small.artifacts[0], inputs), atol=1e-3)


def test_nothing_of_the_test_span_reaches_a_model(short):
    test_start = split(short, 1).test_start
    changed = [replace(each, value=each.value + 30) if each.time >= test_start else each for each in short.events]
    bundles = [train([trace], TINY) for trace in (short, replace(short, events=tuple(changed)))]
    assert (bundles[0].identity, bundles[0].validation) == (bundles[1].identity, bundles[1].validation)
    assert bundles[0].identity != train([short], replace(TINY, seed=1)).identity


def test_targets_reach_into_the_validation_span_only_in_the_refit(short):
    borders = split(short, 1)
    for is_refit, end in ((False, borders.validation_start), (True, borders.test_start)):
        data = dataset_of(short, trains_on_validation=is_refit)
        due = data.training.times[:, None] + 60 * np.array(data.output_min)
        assert end - 900 < due[np.isfinite(data.training.changes)].max() < end + 150


def test_only_a_new_model_gets_augmented_rows_and_never_to_validate_on(short, small):
    data = dataset_of(short)
    assert data.training.is_augmented.any()
    assert not data.validation.is_augmented.any()
    (person,) = load_people([short], MONOTONE_DATA, TINY, settings_for(TINY, small), small)
    assert len(person.augmented_rows.times) == 0 < len(person.rows.times)


def test_augmented_episodes_have_gaps_through_which_the_doses_go_on(simulated):
    start = simulated.events[0].time
    episodes = degraded_episodes(simulated.events, start, start + 12 * 86400, np.random.default_rng(0))
    gaps_min = []
    doses_in_gaps = 0
    for episode in episodes:
        times = np.array([each.time for each in episode if each.is_reading])
        for before, after in zip(times, times[1:]):
            if after - before > 20 * 60:
                gaps_min.append((after - before) / 60)
                doses_in_gaps += any(before < each.time < after and each.kind is Kind.BOLUS for each in episode)
    assert 12 < len(gaps_min) < 50
    assert sum(120 <= minutes <= 135 for minutes in gaps_min) >= 3
    assert doses_in_gaps


def test_a_refitted_model_has_all_its_nets_and_the_calibration_of_its_first_fit(small):
    assert len(Ensemble.load(small.artifacts[0]).nets) == 2
    at_60 = small.adaptation["error_mg_dl"][small.output_min.index(60)]
    assert at_60 == pytest.approx(small.validation["horizons"]["60"]["rmse"], abs=0.1)


def test_the_bundled_models_rows_can_come_from_other_people(small):
    other = simulate(2, seed=4)
    bundle = with_rows_of(small, [other])
    theirs = bundle.scaling.apply(feature_rows(other.events, bundle.recipe, bundle.curve).features).tolist()
    carried = [bundle.check_inputs, *(unpack(rows)["inputs"] for rows in bundle.attachments.values())]
    assert len(carried) == 3
    assert all(row in theirs for rows in carried for row in rows[::9].tolist())
    assert Forecaster(bundle).bundle.identity == small.identity


def test_a_15_minute_sensor_trains_the_horizons_that_it_has(short):
    bundle = train([replace(short, events=tuple(every_15_minutes(short.events)))], TINY)
    assert bundle.output_min == (15, 30, 45, 60, 90, 120, 180, 240)
    assert len(list(Forecaster(bundle).run(readings(60, 15)))[-1].p90) == 24


def test_personalising_helps_a_person_whom_the_model_has_not_seen(simulated):
    original = load_bundle()
    tuned = personalise(original, [simulated], TrainingOptions(test_days=3))
    assert not tuned.validation["kept_original"]
    assert tuned.trained_on[:-1] == original.trained_on
    assert tuned.trained_on[-1].simulated
    assert tuned.adaptation["error_mg_dl"] != original.adaptation["error_mg_dl"]
    assert tuned.settings["learning_rate"] < original.settings["learning_rate"]
    assert ratio(tuned, simulated) < ratio(original, simulated)


def test_personalising_that_does_harm_keeps_the_original(small, short):
    tuned = personalise(small, [short], TrainingOptions(test_days=1, settings={"learning_rate": 5}))
    assert tuned.validation["kept_original"]
    assert tuned.identity == small.identity


@pytest.mark.parametrize("events", [readings(100), readings(20), readings(5000, 200)])
def test_too_little_data_is_named(events, small):
    for fit in (train, lambda *rest: personalise(small, *rest)):
        with pytest.raises(GlucastError, match="too little to train on"):
            fit([Trace(tuple(events))], TrainingOptions(test_days=0))


def test_a_flat_trace_with_no_doses_still_gives_a_model_that_runs():
    flat = Trace(tuple(replace(each, value=100 + number % 2) for number, each in enumerate(readings(3000))))
    assert abs(list(Forecaster(train([flat], TINY)).run(flat.events[:50]))[-1].at(60) - 100) < 5


def test_the_documented_entry_point_names_a_folder_without_the_data_sets(tmp_path):
    command = [sys.executable, "-m", "glucast_train.personal", "rebuild", tmp_path, "-o", tmp_path / "model"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert re.match(f"Error: .*{re.escape(str(tmp_path))}", done.stderr.splitlines()[-1])
    assert not (tmp_path / "model").exists()
