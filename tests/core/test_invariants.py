"""What holds for every trace, with the bundled model and its adaptation as with a plain one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, event, faulty_model, linear_bundle, readings, wave
from glucast import Forecaster, GlucastError, Status, Trace, load_bundle
from glucast.features.tracker import feature_rows
from glucast.model.loaded_model import LoadedModel
from glucast.state.history import reading_fault

SPAN_MIN = 480  # long enough for the adaptation to learn from its own forecasts
BUNDLES = {"linear": linear_bundle(), "bundled": load_bundle()}
each_bundle = pytest.mark.parametrize("bundle", BUNDLES.values(), ids=BUNDLES)


@st.composite
def treatments(draw):
    kind, largest = draw(
        st.sampled_from([("bolus", 9), ("carbs", 90), ("basal", 2), ("temp_basal", 4), ("suspend", 0), ("resume", 0)])
    )
    minute = draw(st.floats(0, SPAN_MIN))
    delay_min = draw(st.sampled_from([0, 0, 3, 65]))
    known_at = START + round((minute + delay_min) * 60) if delay_min else None
    duration_min = draw(st.sampled_from([0, 30, 120]))
    return event(minute, kind, draw(st.floats(0, largest)), duration_min, known_at=known_at)


@st.composite
def traces(draw):
    """Readings with jitter, gaps, repeats, error codes and late arrivals, among treatments of every kind."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    events = draw(st.lists(treatments(), max_size=20))
    for minute in range(0, SPAN_MIN, draw(st.sampled_from([5, 5, 15]))):
        reading = event(minute + rng.uniform(-0.5, 0.5), "glucose", wave(minute) + rng.integers(-4, 5))
        faults = [[], [reading, reading], [replace(reading, value=5)], [replace(reading, known_at=reading.time + 1500)]]
        events += faults[rng.integers(4)] if rng.random() < 0.1 else [reading]
    return Trace(tuple(events)).events


def forecasts(bundle, events):
    return list(Forecaster(bundle).run(Trace(tuple(events)).events))


@each_bundle
@given(traces(), traces(), st.integers(0, SPAN_MIN))
def test_cutting_or_changing_the_future_changes_no_earlier_forecast(bundle, events, others, cut_min):
    cut = START + cut_min * 60
    past = [each for each in events if each.arrival <= cut]
    expected = forecasts(bundle, past)
    assert forecasts(bundle, events)[: len(expected)] == expected
    assert forecasts(bundle, past + [each for each in others if each.arrival > cut])[: len(expected)] == expected


@each_bundle
@given(traces(), st.floats(0, 1))
def test_a_restart_at_any_point_changes_nothing(bundle, events, fraction):
    cut = int(fraction * len(events))
    first = Forecaster(bundle)
    second = Forecaster(bundle)
    answers = list(first.run(events[:cut]))
    second.restore(first.snapshot())
    assert second.latest == first.latest
    assert answers + list(second.run(events[cut:])) == forecasts(bundle, events)


@each_bundle
@given(traces())
def test_training_rows_are_what_the_model_is_given(bundle, events):
    forecaster = Forecaster(bundle)
    given_rows = []
    running = forecaster.model._running

    def spy(row):
        given_rows.append(row.copy())
        return running.predict(row)

    forecaster.model._running = running._replace(predict=spy)
    times = {forecast.time for forecast in forecaster.run(events) if forecast.values}
    rows = feature_rows(events, bundle.recipe, bundle.curve)
    assert set(rows.times) == times
    assert np.array_equal(bundle.scaling.apply(rows.features), given_rows)


@each_bundle
@given(traces())
def test_feeding_each_event_twice_changes_nothing(bundle, events):
    twice = list(Forecaster(bundle).run(each for each in events for _ in range(2)))
    assert [answer.values for answer in twice[1::2]] == [answer.values for answer in forecasts(bundle, events)]


@each_bundle
@given(traces(), st.integers(-3000, 3000), st.integers(-12, 12))
def test_only_local_time_matters_and_not_the_date(bundle, events, weeks, zone_h):
    shift = weeks * 7 * 86400 - zone_h * 3600
    moved = [
        replace(
            each, time=each.time + shift, known_at=each.known_at and each.known_at + shift, utc_offset_min=zone_h * 60
        )
        for each in events
    ]
    assert [each.values for each in forecasts(bundle, moved)] == [each.values for each in forecasts(bundle, events)]


@each_bundle
@given(st.lists(st.sampled_from([0, 0.35, 1, 2.5]), min_size=16, max_size=16))
def test_one_delivery_gives_one_forecast_however_it_is_written(bundle, rates):
    changes = [event(30 * at, "basal", rate) for at, rate in enumerate(rates)]
    temps = [event(0, "basal", 1), *(event(30 * at, "temp_basal", rate, 45) for at, rate in enumerate(rates))]
    as_changes = forecasts(bundle, [*changes, *readings(SPAN_MIN)])
    as_temps = forecasts(bundle, [*temps, *readings(SPAN_MIN)])
    assert [each.values for each in as_changes] == [each.values for each in as_temps]


@each_bundle
def test_skipping_to_a_time_gives_the_same_forecasts(bundle):
    events = Trace((event(0, "basal", 1), event(20, "bolus", 3), *readings(900))).events
    assert list(Forecaster(bundle).run(events, since=START + 600 * 60)) == forecasts(bundle, events)[120:]


def test_another_model_takes_over_the_history():
    old = Forecaster(BUNDLES["linear"])
    new = Forecaster(BUNDLES["bundled"])
    list(old.run([event(0, "bolus", 1), *readings(55)]))
    new.restore(old.snapshot())
    assert new.feed(event(60, "glucose", wave(60))) == forecasts(new.bundle, [event(0, "bolus", 1), *readings(60)])[-1]


def test_a_damaged_snapshot_is_named_and_loses_nothing():
    forecaster = Forecaster()
    list(forecaster.run(readings(60)))
    with pytest.raises(GlucastError, match="snapshot cannot be read"):
        forecaster.restore(forecaster.snapshot()[:-40])
    assert forecaster.feed(event(65, "glucose", wave(65))).values


MODELS = {
    **{name: LoadedModel(bundle) for name, bundle in BUNDLES.items()},
    "nan": faulty_model(BUNDLES["linear"], lambda row: np.full(3, np.nan)),
    "raises": faulty_model(BUNDLES["bundled"], lambda row: 1 / 0),
    "wrong shape": faulty_model(BUNDLES["bundled"], lambda row: np.zeros(2)),
}


def nasty_events(rng):
    """Readings that swing through lows, as they arrive: with gaps, flat lines, bad values, bad dates and bad doses."""
    every_min = int(rng.choice([1, 5, 5, 15]))
    minute = 0
    for _ in range(20):
        minute += int(rng.choice([0, 0, 0, 25, 105, 300]))
        yield event(minute, *[("bolus", 4), ("bolus", 500), ("carbs", 650), ("temp_basal", 150, 30)][rng.integers(4)])
        level = rng.uniform(45, 140)
        rate = rng.choice([0, -1.5, -0.5, 1])
        for _ in range(rng.integers(1, 16)):
            minute += every_min
            level = min(max(level + rate * every_min, 39), 200)
            reading = event(minute, "glucose", round(level), known_at=START + 60 * minute)
            other = replace(reading, value=int(rng.integers(39, 140)))
            faults = [
                [replace(reading, value=5)],
                [replace(reading, value=3.4)],
                [replace(reading, known_at=reading.time + 1000)],
                [reading, replace(other, time=reading.time + 10)],
                [reading, replace(other, time=reading.time - 3630)],
                [reading, replace(other, time=reading.time + 86400)],
                [replace(other, time=60 * minute, known_at=None)],
            ]
            yield from faults[rng.integers(len(faults))] if rng.random() < 0.2 else [reading]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("seed", range(8))
def test_the_low_warning_fails_safe(model, seed):
    rng = np.random.default_rng(seed)
    events = list(nasty_events(rng))
    forecaster = Forecaster(model)
    answers = []
    low = None  # the last low that came in time, unless the warning has since had cause to end
    for each in events:
        if rng.random() < 0.03:
            snapshot = forecaster.snapshot()
            forecaster = Forecaster(model)
            forecaster.restore(snapshot)
        before = forecaster.latest
        warning = forecaster.patient.warning.saved()
        answer = forecaster.feed(each)
        if answer is None:
            continue
        answers.append(answer)
        is_valid = not reading_fault(each.value)
        assert answer.low_warning is True or (answer.low_warning is False and not (is_valid and each.value < 70))
        if answer is not forecaster.latest and answer.status is not Status.STALE_GLUCOSE:
            assert forecaster.patient.warning.saved() == warning
        may_have_recovered = is_valid and each.value >= 100
        if low and answer.status.is_refusal and 0 <= each.arrival - low.time <= 7200:
            assert answer.low_warning or may_have_recovered
        if before and (before.low_probability or 0) >= forecaster.patient.warning.threshold:
            assert answer.low_warning or not answer.status.is_refusal or each.arrival - before.time > 1500
        if answer is forecaster.latest and each.value < 70:
            low = answer
        elif may_have_recovered or not answer.status.is_refusal:
            low = None
    assert answers == list(Forecaster(model).run(events))
    assert any(answer.low_warning and answer.status.is_refusal and answer.glucose >= 70 for answer in answers)
    calm = readings(12_000, from_min=11_900)
    assert not list(forecaster.run(calm))[-1].low_warning
