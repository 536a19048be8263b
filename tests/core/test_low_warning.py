"""What starts the low warning, what keeps it and what ends it."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from builders import START, event, faulty_model, linear_bundle, readings
from glucast import Forecast, Forecaster, Status, load_bundle
from glucast.arrays import pack, unpack
from glucast.model.loaded_model import LoadedModel
from glucast.online.low_warning import LowWarning

LINEAR = LoadedModel(linear_bundle())
BUNDLED = LoadedModel(load_bundle())
BROKEN = faulty_model(load_bundle(), lambda row: 1 / 0)
YEAR_MIN = 365 * 1440


def sensor(values, every_min=5, from_min=0):
    return [event(from_min + every_min * step, "glucose", value) for step, value in enumerate(values)]


def warnings(model, events):
    return "".join("-+"[answer.low_warning] for answer in Forecaster(model).run(events))


@pytest.mark.parametrize(
    ("probabilities", "expected"),
    [
        ({0: 0.49, 5: 0.5, 10: 0, 20: 0, 30: 0, 35: 0.29, 40: 0.4}, "-++++--"),
        ({0: 0.5, 15: 0.3, 30: 0.3, 45: 0.3, 60: 0.29}, "++++-"),
        ({0: 0.9, 60: 0.4, 120: 0.2}, "++-"),
        ({0: 0.9, 125: 0.4}, "+-"),
        ({60: 0.9, 0: 0, 30: 0}, "++-"),
    ],
    ids=["half an hour at least", "until well under", "across a gap", "but not a long one", "across a clock jump"],
)
def test_how_long_the_models_warning_stands(probabilities, expected):
    warning = LowWarning(0.5)
    answers = [Forecast(60 * minute, 0, 90, Status.OK, low_probability=each) for minute, each in probabilities.items()]
    assert "".join("-+"[warning.update(answer, 90)] for answer in answers) == expected


@pytest.mark.parametrize("model", [LINEAR, BROKEN], ids=["no low output", "broken"])
@pytest.mark.parametrize("every_min", [1, 5, 15])
def test_the_trend_warns_ahead_of_a_steady_fall(model, every_min):
    falling = sensor(range(158, 60, -every_min), every_min)  # it is under 70 from minute 89
    assert 10 <= 89 - every_min * warnings(model, falling).index("+") <= 15


@pytest.mark.parametrize("every_min", [1, 5])
@pytest.mark.parametrize("after", [[76, 110, 111], [76, 76, 77]], ids=["a spike", "a step"])
def test_one_wild_step_starts_no_warning(every_min, after):
    assert "+" not in warnings(LINEAR, sensor([110, 111] * 10 + after, every_min))


@pytest.mark.parametrize("model", [LINEAR, BUNDLED, BROKEN], ids=["linear", "bundled", "broken"])
def test_after_a_long_gap_the_trend_warns_while_the_model_warms_up(model):
    assert warnings(model, [*readings(60), *sensor([98, 91, 84, 77, 70, 64, 59], from_min=300)]).endswith("---+++++")


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([5] * 25, "+" * 24 + "-"),
        ([85, 86] * 13, "+" * 24 + "--"),
        ([90, 105, 110, 112, 114, 116], "+++++-"),
        ([5, 5, 5, 5, 5, 5, 130], "++++++-"),
    ],
    ids=["error codes", "no plain recovery", "recovery", "recovery after error codes"],
)
def test_refusals_carry_a_warning_until_recovery_or_for_two_hours(later, expected):
    assert warnings(BROKEN, sensor([65, *later])) == "+" + expected


def test_a_stuck_sensor_is_no_recovery():
    warning = LowWarning(0.5)
    warning.update(Forecast(0, 0, 120, Status.OK, low_probability=0.6), 120)
    assert warning.update(Forecast(3600, 0, 120, Status.STUCK_SENSOR), 120)
    assert not warning.update(Forecast(3900, 0, 120, Status.MODEL_ERROR), 120)


def test_a_warning_outlasts_misdated_readings():
    in_1970 = sensor([90, 91], from_min=-START // 60)
    assert warnings(BROKEN, [*sensor([65]), *in_1970, *sensor([90], from_min=15)]) == "++++"
    assert warnings(BROKEN, [*sensor([65]), event(YEAR_MIN, "glucose", 200), *sensor([90], from_min=5)]) == "+-+"


@pytest.mark.parametrize(
    "intruder",
    [event(32, "glucose", 55), event(60.2, "glucose", 55), event(90, "glucose", 55, known_at=START + 3600)],
    ids=["late", "duplicate", "dated ahead"],
)
def test_an_untimely_low_warns_and_leaves_no_warning_standing(intruder):
    assert warnings(LINEAR, [*readings(60), intruder, event(63, "glucose", 5)]).endswith("-+-")


def test_a_source_that_is_always_late_is_still_warned_ahead():
    late = [replace(reading, known_at=reading.time + 1000) for reading in sensor([105, 97, 89, 81, 5])]
    assert warnings(BUNDLED, late) == "--+++"


def test_a_recipe_that_raises_is_named_and_the_next_reading_is_forecast():
    forecaster = Forecaster(linear_bundle())
    *earlier, unlucky, following = sensor([100, 95, 90, 85, 80, 75, 70, 65, 60])
    list(forecaster.run(earlier))
    with mock.patch.object(forecaster.model._recipe, "row", side_effect=ValueError("no row")):
        answer = forecaster.feed(unlucky)
    assert (answer.status, answer.low_warning, forecaster.error) == (Status.MODEL_ERROR, True, "ValueError('no row')")
    assert forecaster.feed(following) == list(Forecaster(LINEAR).run([*earlier, unlucky, following]))[-1]
    assert forecaster.error is None


def test_skipping_to_a_time_keeps_the_warning():
    events = sensor([120, 121] * 4 + [65] + [85, 86] * 6)
    whole = list(Forecaster(LINEAR).run(events))
    for first, reading in enumerate(events):
        assert list(Forecaster(LINEAR).run(events, since=reading.time)) == whole[first:]


def test_a_low_in_a_snapshot_of_the_first_release_gets_its_warning():
    forecaster = Forecaster(LINEAR)
    forecaster.feed(event(0, "glucose", 60))
    arrays = dict(unpack(forecaster.snapshot()))
    about = json.loads(arrays["about"].tobytes())
    del about["clock_in_doubt"]
    about.update(warning=[], latest={**about["latest"], "low_warning": None})
    forecaster.restore(pack({**arrays, "about": np.frombuffer(json.dumps(about).encode(), np.uint8)}))
    assert forecaster.latest.low_warning
    assert forecaster.feed(event(5, "glucose", 5)).low_warning
