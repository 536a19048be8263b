"""Training, personalising and measuring the default model."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from builders import readings
from glucast import Forecaster, GlucastError, Kind, Trace, load_bundle
from glucast.features.tracker import feature_rows
from glucast.model import runtimes
from glucast_evaluate.evaluation import evaluate
from glucast_evaluate.protocol.split import split
from glucast_train.bundled_model import benchmark, cohort
from glucast_train.bundled_model.report import markdown_report
from glucast_train.data.augmentation import every_15_minutes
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
def short(simulated):
    end = simulated.events[0].time + 4 * 86400
    return replace(simulated, events=tuple(each for each in simulated.events if each.time < end))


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


def test_a_refitted_model_has_all_its_nets_and_carries_no_rows_of_the_person(small):
    assert len(Ensemble.load(small.artifacts[0]).nets) == 2
    assert small.attachments == {}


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
    assert tuned.adaptation == original.adaptation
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


def test_the_benchmark_scores_each_person_with_a_model_that_never_saw_them(short, small, tmp_path, monkeypatch):
    end = short.events[0].time + 86400 * 2
    events = tuple(each for each in short.events if each.time < end and each.kind in (Kind.GLUCOSE, Kind.BOLUS))
    monkeypatch.setattr(cohort, "SCORED", ("1", "2"))
    monkeypatch.setattr(cohort, "EXTRA", ())
    monkeypatch.setattr(cohort, "read_person", lambda data, name: Trace(events, name))
    for module in (cohort, benchmark):
        monkeypatch.setattr(module, "map_in_processes", lambda function, items, advance: list(map(function, items)))
    monkeypatch.setattr(benchmark, "FOLDS", 2)
    monkeypatch.setattr(benchmark, "TrainingOptions", lambda: TrainingOptions(tiny=True))
    trials = benchmark.run_benchmark(tmp_path, tmp_path)
    folds = [load_bundle(path) for path in sorted(tmp_path.glob("*/fold-*"))]
    assert [[span.person for span in fold.trained_on] for fold in folds] == [["2"], ["1"]]
    measured = np.mean([scores.horizons[30].ratio for scores in trials[benchmark.NEW].values()])
    report = re.sub(" +", " ", markdown_report(trials))
    assert f"| New person, adapting, ratio | 0.83 / 0.81 or lower | {measured:.3f} (" in report


def test_the_documented_entry_point_names_a_folder_without_the_data_sets(tmp_path):
    command = [sys.executable, "-m", "glucast_train.personal", "rebuild", tmp_path, "-o", tmp_path / "model"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert re.match(f"Error: .*{re.escape(str(tmp_path))}", done.stderr.splitlines()[-1])
    assert not (tmp_path / "model").exists()
