import numpy as np
import pytest

from builders import START
from evaluate.cases import series
from glucast import Forecast, Status
from glucast.readings import Readings
from glucast_evaluate.metrics import lows
from glucast_evaluate.metrics.calibration import score_calibration
from glucast_evaluate.metrics.scores import score_warnings
from glucast_evaluate.protocol.pairs import ForecastTable

ONE_LOW = series([100] * 24 + [65] * 4 + [100] * 24)  # from minute 120


def warned_at(readings, *minutes):
    return np.isin(readings.times, START + 60 * np.array(minutes))


@pytest.mark.parametrize(
    ("values", "start_minutes"),
    [
        ([80, 69, 69, 70, 69, 69, 80], []),
        ([80, 69, 69, 69], [5]),
        ([69, 69, 69, 70, 70, 69, 69, 69], [0]),
        ([69, 69, 69, 70, 70, 70, 69, 69, 69], [0, 30]),
    ],
)
def test_three_readings_start_a_low_and_three_end_it(values, start_minutes):
    assert ((lows.low_starts(series(values)) - START) / 60).tolist() == start_minutes


def test_readings_across_a_gap_are_not_consecutive():
    assert not len(lows.low_starts(Readings(START + np.array([0, 300, 7200]), np.array([60, 60, 60]))))
    assert len(lows.low_starts(series([60, 60, 60], every_min=15))) == 1


@pytest.mark.parametrize(("lead_min", "caught"), [(0, 0), (5, 0), (10, 1), (45, 1), (50, 0)])
def test_a_low_is_caught_by_a_warning_10_to_45_minutes_before(lead_min, caught):
    scores = lows.score_lows(ONE_LOW, warned_at(ONE_LOW, 120 - lead_min))
    assert (scores.lows, scores.leads_min, scores.false_warnings) == (1, (lead_min,) * caught, 0)


def test_a_warning_given_while_already_under_70_catches_nothing():
    readings = series([100, 69, 75, 75, 60, 60, 60])
    assert lows.score_lows(readings, warned_at(readings, 5)).caught == 0


@pytest.mark.parametrize(("status", "caught"), [(Status.WARMING_UP, 1), (Status.STALE_GLUCOSE, 0)])
def test_a_warning_in_a_refusal_counts_unless_it_came_late(status, caught):
    quiet = Forecast(START, 0, 100, Status.WARMING_UP, low_warning=False)
    answers = ForecastTable.collect([quiet, Forecast(START + 6000, 0, 100, status, low_warning=True)], ONE_LOW, [30])
    assert score_warnings(ONE_LOW, answers.low_warning)["model"].caught == caught


@pytest.mark.parametrize(
    ("minutes", "counted", "false"), [((55,), 1, 1), ((60,), 1, 0), ((0, 30), 1, 1), ((0, 35), 2, 2)]
)
def test_close_warnings_count_once_and_are_false_without_a_low_in_an_hour(minutes, counted, false):
    scores = lows.score_lows(ONE_LOW, warned_at(ONE_LOW, *minutes))
    assert (scores.warnings, scores.false_warnings) == (counted, false)


def test_time_without_readings_does_not_dilute_false_warnings():
    half_day = series([100] * 145)
    readings = Readings(np.append(half_day.times, START + 9 * 86400), np.append(half_day.values, 100))
    assert lows.score_lows(readings, warned_at(readings, 0)).false_per_day == pytest.approx(2)


def test_the_two_simple_rules():
    assert lows.under_80(series([80, 79])).tolist() == [False, True]
    assert lows.trend_under_60(series([130, 120, 110, 100, 89])).tolist() == [False] * 4 + [True]


def test_calibration_holds_the_stated_probability_against_the_next_30_minutes():
    probability = np.where(np.arange(len(ONE_LOW.times)) < 24, 0.25, 0.0)
    after, before = score_calibration(ONE_LOW, probability).bins
    assert (before.readings, before.stated, before.observed) == (24, 0.25, 6 / 24)
    assert (after.readings, after.observed) == (24 - 6, 0)  # neither the low itself nor the last half hour


def test_a_model_with_no_probability_has_no_calibration():
    assert score_calibration(ONE_LOW, np.full(len(ONE_LOW.times), np.nan)) is None
