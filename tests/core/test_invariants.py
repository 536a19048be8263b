"""What holds for every trace, with the bundled model and its adaptation as with a plain one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, event, linear_bundle, readings, wave
from glucast import Forecaster, GlucastError, Trace, load_bundle
from glucast.tracker import feature_rows

SPAN_MIN = 480  # long enough for the adaptation to learn from its own forecasts
BUNDLES = {"linear": linear_bundle(), "bundled": load_bundle()}
each_bundle = pytest.mark.parametrize("bundle", BUNDLES.values(), ids=BUNDLES)


@st.composite
def treatments(draw):
    kind, largest = draw(
        st.sampled_from([("bolus", 9), ("carbs", 90), ("basal", 2), ("temp_basal", 4), ("suspend", 0), ("resume", 0)])
    )
    minute, delay_min = draw(st.floats(0, SPAN_MIN)), draw(st.sampled_from([0, 0, 3, 65]))
    known_at = START + round((minute + delay_min) * 60) if delay_min else None
    duration_min = draw(st.sampled_from([0, 30, 120]))
    return event(minute, kind, draw(st.floats(0, largest)), duration_min, known_at=known_at)


@st.composite
def traces(draw):
    """Readings with jitter, gaps, repeats, error codes and late arrivals, among treatments of every kind."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    events = draw(st.lists(treatments(), max_size=20))
    for minute in range(0, SPAN_MIN, draw(st.sampled_from([5, 5, 15]))):
        reading = event(minute + random.uniform(-0.5, 0.5), "glucose", wave(minute) + random.integers(-4, 5))
        faults = [[], [reading, reading], [replace(reading, value=5)], [replace(reading, known_at=reading.time + 1500)]]
        events += faults[random.integers(4)] if random.random() < 0.1 else [reading]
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
def test_a_restart_at_any_point_changes_nothing(bundle, events, share):
    cut = int(share * len(events))
    first, second = Forecaster(bundle), Forecaster(bundle)
    answers = list(first.run(events[:cut]))
    second.restore(first.snapshot())
    assert second.latest == first.latest
    assert answers + list(second.run(events[cut:])) == forecasts(bundle, events)


@each_bundle
@given(traces())
def test_training_rows_are_what_the_model_is_given(bundle, events):
    forecaster, given_rows = Forecaster(bundle), []
    running = forecaster._running

    def spy(row):
        given_rows.append(row.copy())
        return running.predict(row)

    forecaster._running = running._replace(predict=spy)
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
    as_changes, as_temps = (forecasts(bundle, [*pump, *readings(SPAN_MIN)]) for pump in (changes, temps))
    assert [each.values for each in as_changes] == [each.values for each in as_temps]


@each_bundle
def test_skipping_to_a_time_gives_the_same_forecasts(bundle):
    events = Trace((event(0, "basal", 1), event(20, "bolus", 3), *readings(900))).events
    assert list(Forecaster(bundle).run(events, since=START + 600 * 60)) == forecasts(bundle, events)[120:]


def test_another_model_takes_over_the_history():
    old, new = Forecaster(BUNDLES["linear"]), Forecaster(BUNDLES["bundled"])
    list(old.run([event(0, "bolus", 1), *readings(55)]))
    new.restore(old.snapshot())
    assert new.feed(event(60, "glucose", wave(60))) == forecasts(new.bundle, [event(0, "bolus", 1), *readings(60)])[-1]


def test_a_damaged_snapshot_is_named_and_loses_nothing():
    forecaster = Forecaster()
    list(forecaster.run(readings(60)))
    with pytest.raises(GlucastError, match="snapshot cannot be read"):
        forecaster.restore(forecaster.snapshot()[:-40])
    assert forecaster.feed(event(65, "glucose", wave(65))).values
