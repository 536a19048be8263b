"""What the model that ships does on day one, and what doses do to its forecasts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, event, readings
from glucast import Event, Forecaster, Kind, Status, Trace, load_bundle
from glucast.model.bundle import BUNDLED_MODEL
from glucast.model.loaded_model import LoadedModel
from glucast.model.outputs import RISKS
from glucast_evaluate.evaluation import evaluate
from glucast_train.bundled_model.benchmark import probes
from glucast_train.data.augmentation import every_15_minutes

BUNDLE = load_bundle()
THERAPIES = {
    "pump": set(Kind),
    "injections": {Kind.GLUCOSE, Kind.BOLUS, Kind.CARBS},
    "CGM alone": {Kind.GLUCOSE},
}


def test_it_is_small_and_needs_only_numpy():
    assert BUNDLED_MODEL.stat().st_size <= 2_000_000
    assert [artifact.runtime for artifact in BUNDLE.artifacts] == ["monotone"]


@pytest.mark.parametrize("every_min", [1, 5, 15])
def test_thirty_minutes_of_readings_give_a_whole_forecast(every_min):
    last = list(Forecaster(BUNDLE, horizon_min=240).run(readings(30, every_min)))[-1]
    assert (last.status, len(last.values), last.low_warning) == (Status.NO_INSULIN_DATA, 48, False)
    assert all(lower < value < upper for lower, value, upper in zip(last.p10, last.values, last.p90))


@pytest.mark.parametrize("sensor", [list, every_15_minutes])
@pytest.mark.parametrize("kinds", THERAPIES.values(), ids=THERAPIES)
def test_it_beats_persistence_from_the_first_days(simulated, kinds, sensor):
    end = simulated.events[0].time + 2 * 86400
    events = sensor([each for each in simulated.events if each.kind in kinds and each.time < end])
    horizons = evaluate(Forecaster(BUNDLE), Trace(tuple(events)), None).scores.horizons
    assert max(horizons[30].ratio, horizons[60].ratio) < 0.95


class Saved(NamedTuple):
    snapshot: bytes
    reading: Event  # the next event after the snapshot


@pytest.fixture(scope="module")
def moments(simulated):
    """Snapshots from just before readings, on the first days and later."""
    forecaster = Forecaster(BUNDLE)
    found = []
    for number, each in enumerate(simulated.events[:2400]):
        if each.is_reading and number % 53 == 20:
            found.append(Saved(forecaster.snapshot(), reading=each))
        forecaster.feed(each)
    return found


def outcome(moment, *added):
    forecaster = Forecaster(BUNDLE, horizon_min=240, adapt=False)
    forecaster.restore(moment.snapshot)
    return list(forecaster.run([*added, moment.reading]))[-1]


def levels(forecast):
    return np.array(
        [*forecast.values, *forecast.p10, *forecast.p90, *(-getattr(forecast, risk.name) for risk in RISKS)]
    )


@given(st.data(), st.floats(0, 1), st.integers(0, 700), st.sampled_from([0, 0, 45, 240]))
@pytest.mark.parametrize(("kind", "largest", "direction"), [(Kind.BOLUS, 90, -1), (Kind.CARBS, 500, 1)])
def test_a_dose_moves_every_output_one_way_only(moments, kind, largest, direction, data, size, age_min, duration_min):
    moment = moments[data.draw(st.integers(0, len(moments) - 1))]
    dose = Event(moment.reading.time - 60 * age_min, kind, largest * size**3, duration_min)
    assert (direction * (levels(outcome(moment, dose)) - levels(outcome(moment))) >= 0).all()


@given(st.data(), st.floats(0, 3), st.floats(0.05, 5), st.integers(0, 400))
def test_more_basal_never_raises_a_forecast(moments, data, rate, more, age_min):
    moment = moments[data.draw(st.integers(0, len(moments) - 1))]
    low = Event(moment.reading.time - 60 * age_min, Kind.TEMP_BASAL, rate, 120)
    high = replace(low, value=rate + more)
    assert (levels(outcome(moment, high)) <= levels(outcome(moment, low))).all()


@pytest.mark.parametrize(
    ("kind", "amount", "minutes", "least", "most"),
    [("bolus", 2, 60, -25, -2), ("bolus", 2, 120, -70, -12), ("carbs", 30, 60, 12, 70), ("carbs", 30, 120, 25, 110)],
)
def test_a_dose_has_a_believable_effect(moments, kind, amount, minutes, least, most):
    effects = [
        outcome(moment, Event(moment.reading.time, kind, amount)).at(minutes) - outcome(moment).at(minutes)
        for moment in moments
    ]
    assert least < np.median(effects) < most


@pytest.mark.parametrize(
    ("dose", "status"),
    [
        (event(100, "bolus", 8), Status.OK),
        (event(100, "bolus", 70), Status.UNFAMILIAR_INPUT),
        (event(100, "carbs", 450), Status.UNFAMILIAR_INPUT),
        (event(100, "bolus", 500), Status.ABSURD_DOSE),
        (event(100, "carbs", 5000), Status.ABSURD_DOSE),
    ],
)
def test_an_outsized_dose_is_named(dose, status):
    events = Trace((event(0, "basal", 1), dose, *readings(120))).events
    assert list(Forecaster(BUNDLE).run(events))[-1].status is status


def test_half_a_days_insulin_with_no_carbs_makes_a_low_likelier_than_not(simulated):
    answers = probes.overdose_answers(LoadedModel(BUNDLE), simulated.events[:2400])
    assert len(answers) >= 4
    assert min(answer.low_probability_120 for answer in answers) > 0.5


def test_a_fall_after_a_sensor_change_is_forecast_much_as_one_with_no_gap():
    after_gap, without_gap = (probes.fall_forecasts(LoadedModel(BUNDLE), after_gap) for after_gap in (True, False))
    assert len(after_gap) == 3
    assert after_gap == pytest.approx(without_gap, abs=8)
    assert max(after_gap) < 88


def test_on_day_one_a_large_meal_bolus_is_not_taken_for_an_overdose():
    meal = [event(60, "bolus", 22), event(60, "carbs", 70)]
    steady = [event(minute, "glucose", 150 + minute % 3) for minute in range(0, 95, 5)]
    assert list(Forecaster(BUNDLE).run(Trace((*meal, *steady)).events))[-1].at(120) > 150


@given(st.lists(st.integers(39, 600), min_size=8, max_size=30))
def test_wild_readings_give_forecasts_in_range_and_in_order(values):
    wild = [replace(reading, value=value) for reading, value in zip(readings(150), values)]
    for forecast in Forecaster(BUNDLE).run([Event(START, Kind.BOLUS, 20), *wild]):
        assert forecast.status.is_refusal or 0 <= forecast.low_probability <= 1
        assert all(39 <= a <= b <= c <= 401 for a, b, c in zip(forecast.p10, forecast.values, forecast.p90))
