"""Every reading gets an answer with a name, and bad input does no lasting harm."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from builders import START, event, linear_bundle, readings, wave
from glucast import Forecaster, Kind, Status, Trace, load_bundle
from glucast.events import Cause
from glucast.series import CAPACITY

PUMP = [event(-5, "basal", 1)]
YEAR_MIN = 365 * 1440
MANUAL = Path(__file__).parents[2] / "docs/reference/forecasts.md"


def run(*events):
    return list(Forecaster(linear_bundle()).run([*PUMP, *events]))


@pytest.mark.parametrize("every_min", [1, 5, 15])
def test_forecasts_start_after_thirty_minutes(every_min):
    for forecast in run(*readings(60, every_min)):
        warm = forecast.time - START >= 28 * 60
        assert forecast.status is (Status.OK if warm else Status.WARMING_UP)
        assert len(forecast.values) == (24 if warm else 0)


def test_windows_go_by_time():
    assert run(*readings(180, 1))[-1].values == run(*readings(180, 5))[-1].values


def test_jitter_moves_no_reading_to_another_step():
    jittered = [replace(reading, time=reading.time + 40 * (-1) ** at) for at, reading in enumerate(readings(175))]
    assert run(*jittered, event(180, "glucose", wave(180)))[-1].values == run(*readings(180))[-1].values


@pytest.mark.parametrize(
    ("intruder", "status"),
    [
        (event(120.2, "glucose", 90), Status.DUPLICATE_READING),
        (event(60.1, "glucose", wave(60)), Status.DUPLICATE_READING),
        (event(60, "glucose", wave(60)), Status.STALE_GLUCOSE),
        (event(122, "glucose", 12), Status.SENSOR_ERROR),
        (event(122, "glucose", 38), Status.SENSOR_ERROR),
        (event(122, "glucose", 9000), Status.SENSOR_ERROR),
        (event(122, "glucose", 6.4), Status.WRONG_UNIT),
        (event(150, "glucose", 300, known_at=START + 121 * 60), Status.FUTURE_READING),
        (event(1440 + 120, "glucose", 300), Status.WARMING_UP),
        (event(5 * YEAR_MIN, "glucose", 300), Status.WARMING_UP),
        (event(-START / 60, "glucose", 300), Status.CLOCK_JUMP),
    ],
)
def test_a_bad_reading_is_refused_and_leaves_no_mark(intruder, status):
    before = readings(120)
    after = readings(1440 + 180, from_min=125)
    answers = run(*before, intruder, *after)
    refusal = answers.pop(len(before))
    assert (refusal.status, refusal.values, refusal.at(30)) == (status, (), None)
    assert answers == run(*before, *after)


def test_backfill_is_not_forecast_from_but_later_forecasts_use_it():
    clean = readings(120)
    answers = run(*clean[:18], clean[23], *reversed(clean[18:23]), clean[24])
    assert [answer.status for answer in answers[18:24]] == [Status.GLUCOSE_GAP] + [Status.STALE_GLUCOSE] * 5
    assert answers[-1].values == run(*clean)[-1].values


def test_a_reading_that_arrives_late_is_stale_even_if_it_is_the_newest():
    assert run(*readings(60), event(65, "glucose", 120, known_at=START + 90 * 60))[-1].status is Status.STALE_GLUCOSE


def test_a_live_source_recovers_when_its_clock_is_set_back():
    live = [replace(reading, known_at=reading.time) for reading in (*readings(240), *readings(181, from_min=181))]
    assert not run(*live)[-1].status.is_refusal


def test_a_long_gap_needs_a_new_warm_up():
    assert run(*readings(60), *readings(305, from_min=300))[-1].status is Status.WARMING_UP


def test_a_flat_hour_is_a_stuck_sensor():
    statuses = [answer.status for answer in run(*(event(minute, "glucose", 111) for minute in range(0, 65, 5)))]
    assert statuses[-2:] == [Status.OK, Status.STUCK_SENSOR]


@pytest.mark.parametrize("value", [39, 40, 400, 401, 500])
def test_a_reading_at_the_sensors_limit_is_forecast_from_and_marked(value):
    last = run(*(event(minute, "glucose", value) for minute in range(0, 90, 5)))[-1]
    assert last.status is Status.SENSOR_LIMIT
    assert 39 <= min(last.values) <= max(last.values) <= 401


def test_a_sudden_jump_is_noise():
    assert run(*readings(60), event(65, "glucose", wave(60) + 90))[-1].status is Status.NOISY_GLUCOSE


def test_a_finger_stick_is_no_reading():
    assert run(*readings(60), event(62, "finger_stick", 300), *readings(65, from_min=65)) == run(*readings(65))


@pytest.mark.parametrize("bundle", [linear_bundle(), load_bundle()], ids=["linear", "bundled"])
@pytest.mark.parametrize(
    ("absurd", "end_min"),
    [
        (("bolus", 101), 30),
        (("bolus", 300, 120), 150),
        (("carbs", 650), 30),
        (("carbs", 5000, 60), 90),
        (("basal", 895), 200),
        (("temp_basal", 200, 30), 60),
    ],
)
def test_an_absurd_amount_is_named_while_it_would_act_and_changes_nothing_else(bundle, absurd, end_min):
    ordinary = (*PUMP, event(30, "bolus", 3), event(30, "carbs", 40), event(200, "basal", 0.8), *readings(840, 15))
    clean = list(Forecaster(bundle).run(Trace(ordinary).events))
    answers = list(Forecaster(bundle).run(Trace((*ordinary, event(30, *absurd))).events))
    for expected, answer in zip(clean, answers):
        is_named = 30 <= (answer.time - START) / 60 < end_min + 600
        assert answer == (replace(expected, status=Status.ABSURD_DOSE) if is_named else expected)


def test_an_absurd_dose_that_is_withdrawn_is_no_longer_named():
    typo = event(30, "carbs", 650)
    answers = run(typo, *readings(60), replace(typo, withdrawn=True), *readings(65, from_min=65))
    assert [answer.status for answer in answers[-2:]] == [Status.ABSURD_DOSE, Status.OK]


def test_a_cancel_counts_whatever_its_rate():
    temp = event(10, "temp_basal", 3, 60)
    assert run(temp, event(30, "temp_basal", 255), *readings(60)) == run(temp, event(30, "temp_basal"), *readings(60))


def test_cautions_come_in_the_order_of_the_manual():
    causes = {
        Status.ABSURD_DOSE: event(70, "carbs", 650),
        Status.FUTURE_DOSE: event(200, "bolus", 1),
        **{Status[cause.name]: event(70, "doubt", cause, 60) for cause in Cause},
        Status.STALE_PUMP: event(30, "pump_seen"),
    }
    leap = [*readings(85), event(90, "glucose", 400)]
    given = [run(*list(causes.values())[first:], *leap)[-1].status for first in range(len(causes) + 1)]
    manual = re.findall(r"^\| `(\w+)`", MANUAL.read_text().partition("## Statuses")[2], re.MULTILINE)
    assert given == [*causes, Status.SENSOR_LIMIT] == [Status(name) for name in manual[: len(given)]]


def test_an_input_beyond_the_training_range_is_marked():
    bundle = linear_bundle()
    narrow = replace(bundle, scaling=replace(bundle.scaling, upper=np.full_like(bundle.scaling.upper, 250)))
    *_, last = Forecaster(narrow).run([*PUMP, event(55, "carbs", 400), *readings(60)])
    assert last.status is Status.UNFAMILIAR_INPUT


def test_a_dose_dated_ahead_is_reported_and_counts_once_from_its_time():
    answers = run(event(120, "bolus", 2, known_at=START), *readings(120))
    assert (answers[12].status, answers[12].iob) == (Status.FUTURE_DOSE, 0)
    assert (answers[-1].status, answers[-1].iob) == (Status.OK, 2)


def test_doses_dated_years_ahead_evict_no_history():
    flood = [event(YEAR_MIN + minute, "bolus", 1) for minute in range(2 * CAPACITY)]
    before = [event(0, "bolus", 3), *readings(60)]
    after = readings(90, from_min=65)
    assert run(*before, *flood, *after) == run(*before, *after)


def test_pump_history_that_comes_first_after_days_off_is_kept():
    before = [*(event(minute, "temp_basal", 1, 30) for minute in range(2 * CAPACITY)), *readings(1100)]
    after = [event(9000, "temp_basal", 3, 60), *readings(9060, from_min=9000)]
    assert run(*before, *after)[-1].iob == run(*after)[-1].iob > 1


def test_a_silent_pump_keeps_its_insulin_and_is_named():
    answers = run(event(0, "bolus", 2), event(30, "pump_seen"), *readings(90))
    assert (answers[12].status, answers[13].status) == (Status.OK, Status.STALE_PUMP)
    assert answers[12].iob > answers[13].iob > 1


def test_a_day_without_insulin_is_a_stale_pump_and_none_at_all_is_named_apart():
    assert run(*readings(1500))[-1].status is Status.STALE_PUMP
    assert list(Forecaster(linear_bundle()).run(readings(60)))[-1].status is Status.NO_INSULIN_DATA


def test_the_history_is_bounded_and_keeps_a_standing_basal():
    temps = [event(minute, "temp_basal", 2, 30) for minute in range(0, 9000, 5)]
    forecaster = Forecaster(linear_bundle())
    sizes = []
    for count, each in enumerate(Trace((*PUMP, *temps, *readings(9000))).events):
        forecaster.feed(each)
        if count in (1500, 3500):
            sizes.append(len(forecaster.snapshot()))
    assert sizes[1] < sizes[0] + 100
    assert forecaster.latest.iob > 2


def test_every_kind_is_taken():
    others = [event(50, kind, 1, 5) for kind in Kind if kind is not Kind.GLUCOSE]
    assert run(*others, *readings(60))[-1].values


@pytest.mark.parametrize(
    "delivery", [[event(0, "temp_basal", 3, 60)], [event(0, "suspend"), event(60, "resume")]], ids=["temp", "suspend"]
)
def test_delivery_with_no_basal_schedule_is_doubted_for_as_long_as_it_acts(delivery):
    events = sorted([*delivery, *readings(430)], key=lambda each: each.time)
    statuses = {(each.time - START) // 60: each.status for each in Forecaster(linear_bundle()).run(events)}
    assert statuses[60] is statuses[415] is Status.UNREAD_TREATMENT
    assert statuses[425] is Status.OK
    assert {forecast.status for forecast in run(*events)} == {Status.WARMING_UP, Status.OK}
