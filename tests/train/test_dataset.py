from dataclasses import replace

import numpy as np
import pytest

from glucast import Forecaster, GlucastError
from glucast.arrays import unpack
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.data.dataset import prepare
from glucast_train.data.people import load_people
from glucast_train.models import MODELS, settings_for
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train


def dataset_of(traces, model="ridge", test_days=1, **options):
    options = TrainingOptions(model, horizon_min=60, test_days=test_days, **options)
    spec = MODELS[model].family.data
    settings = settings_for(options)
    return prepare(load_people(traces, spec, options, settings), spec, options, settings)


def test_spans_follow_each_other_and_no_target_reaches_into_the_next(person):
    data = dataset_of([person])
    borders = split(person, 1)
    for examples, start, end in ((data.training, 0, borders[0]), (data.validation, *borders)):
        due = examples.times[:, None] + 60 * np.array(data.output_min)
        assert examples.times.min() >= start
        assert end - 600 <= due[np.isfinite(examples.changes)].max() < end


@pytest.mark.parametrize(
    ("model", "settings"),
    [("ridge", {"features": "reduced"}), ("random-forest", {}), ("xgboost", {"folds": 2}), ("latent-variable", {})],
)
def test_nothing_in_the_test_span_changes_the_bundle(person, tmp_path, model, settings):
    start = split(person, 1).test_start
    events = (replace(event, value=event.value / 2 + 25) if event.time >= start else event for event in person.events)
    for name, trace in (("real", person), ("changed", replace(person, events=tuple(events)))):
        train([trace], TrainingOptions(model, 30, test_days=1, tiny=True, settings=settings)).save(tmp_path / name)
    assert (tmp_path / "real").read_bytes() == (tmp_path / "changed").read_bytes()


def test_no_test_days_uses_everything(person):
    last = real_readings(person).times[-1]
    assert dataset_of([person], test_days=0).spans[0].end == last
    assert dataset_of([person]).spans[0].end <= last - 86400


def test_people_are_pooled_and_each_has_their_own_validation_span(person, other_person):
    data = dataset_of([person, other_person])
    assert [span.person for span in data.spans] == [person.person, other_person.person]
    assert set(data.training.person) == set(data.validation.person) == {0, 1}


def test_channels_that_never_vary_are_left_out(person, other_person):
    assert "heart_rate" in dataset_of([person], "lstm").recipe["channels"]
    assert "heart_rate" not in dataset_of([other_person], "lstm").recipe["channels"]
    chosen = dataset_of([person], "lstm", settings={"only": "cgm,bolus"})
    assert chosen.recipe["channels"] == ["glucose", "change", "bolus"]
    with pytest.raises(GlucastError, match="leaves no input"):
        dataset_of([other_person], "lstm", settings={"only": "band"})


def test_inputs_stay_in_a_range_that_int8_can_resolve(person):
    assert 4.9 < np.abs(dataset_of([person], "lstm").training.inputs).max() < 5.001


def test_the_reduced_features_are_the_fewest_components_with_99_percent_of_the_variance(person):
    whole = dataset_of([person], "gru", settings={"features": "expanded"})
    reduced = dataset_of([person], "gru", settings={"features": "reduced"})
    explained = np.cumsum(reduced.training.inputs.var(axis=0)) / whole.training.inputs.var(axis=0).sum()
    assert explained[-2] < 0.99 <= explained[-1] + 1e-6


@pytest.mark.parametrize("model", ["ridge", "latent-variable", "svr"])
def test_a_15_minute_sensor_trains_on_the_horizons_that_it_has(person, model):
    kept = set(real_readings(person).times[real_readings(person).times // 300 % 3 == 0].tolist())
    sparse = replace(
        person, events=tuple(event for event in person.events if not event.is_reading or event.time in kept)
    )
    bundle = train([sparse], TrainingOptions(model, 60, test_days=0))
    assert bundle.output_min == (15, 30, 45, 60)
    last = list(Forecaster(bundle).run(sparse.events, since=max(kept)))[-1]
    assert len(last.values) == 12


def test_too_short_a_trace_is_refused_with_the_way_out(person):
    short = replace(
        person, events=tuple(event for event in person.events if event.time < person.events[0].time + 20000)
    )
    with pytest.raises(GlucastError, match=r"simulated-1: too little to train on.*--test-days"):
        dataset_of([short])


def test_a_bundle_carries_lows_and_highs_to_calibrate_on_and_rows_to_gate_on(person):
    bundle = train([person], TrainingOptions("ridge", 60, test_days=1))
    data = dataset_of([person])
    now = data.names.index("glucose@0")
    calibration = unpack(bundle.attachments["calibration"])
    held = unpack(bundle.attachments["validation"])
    assert np.ptp(calibration["inputs"][:, now]) == np.ptp(data.training.inputs[:, now])
    np.testing.assert_array_equal(held["targets"][:-20, 5], real_readings(person).near(held["times"][:-20] + 1800))
    np.testing.assert_array_equal(held["glucose"], real_readings(person).near(held["times"]))
