import numpy as np
import pytest

from builders import wave
from evaluate.cases import series
from glucast_evaluate.metrics import accuracy as metrics
from glucast_evaluate.metrics.grids import ZONES, clarke_zones, parkes_zones, zone_percents

SCORES = (metrics.rmse, metrics.mae, metrics.bias, metrics.r2, metrics.mard_percent, metrics.grmse)


def test_errors_have_their_textbook_values():
    truth = [100, 200]
    forecast = [103, 196]
    assert metrics.rmse(truth, forecast) == pytest.approx(12.5**0.5)
    assert metrics.mae(truth, forecast) == 3.5
    assert metrics.bias(truth, forecast) == -0.5
    assert metrics.mard_percent(truth, forecast) == pytest.approx(2.5)
    assert metrics.r2(truth, forecast) == pytest.approx(1 - 12.5 / 2500)


def test_a_flat_truth_has_no_r2():
    assert metrics.r2([100.1] * 3, [90, 100, 110]) is None


@pytest.mark.parametrize("metric", [*SCORES, clarke_zones, parkes_zones])
@pytest.mark.parametrize(("truth", "forecast"), [([100], [np.nan]), ([np.inf], [100]), ([], []), ([100, 110], [100])])
def test_what_is_not_a_pair_of_numbers_is_never_scored(metric, truth, forecast):
    with pytest.raises(ValueError, match="cannot score"):
        metric(truth, forecast)


@pytest.mark.parametrize(("truth", "forecast", "weight"), [(50, 80, 2.5), (50, 40, 1), (120, 90, 1), (300, 250, 2)])
def test_grmse_weighs_missed_lows_and_missed_highs(truth, forecast, weight):
    assert metrics.grmse([truth], [forecast]) ** 2 == pytest.approx(weight * (truth - forecast) ** 2)


@pytest.mark.parametrize("every_min", [1, 5, 15])
@pytest.mark.parametrize("ahead_min", [0, 15, 30])
def test_time_gain_is_how_far_the_forecast_really_sees(every_min, ahead_min):
    minutes = np.arange(0, 1440, every_min)
    readings = series([wave(minute) for minute in minutes], every_min)
    forecast = np.array([wave(minute + ahead_min) for minute in minutes])
    kept = (minutes < 400) | (minutes > 530)  # a gap must not shift what follows it
    with_gap = type(readings)(readings.times[kept], readings.values[kept])
    assert metrics.time_gain_min(with_gap, with_gap.times, forecast[kept], 30) == ahead_min


@pytest.mark.parametrize(
    ("point", "zone"),
    [((100, 120), "A"), ((100, 121), "B"), ((69, 40), "A"), ((70, 100), "D"), ((70, 180), "E"), ((100, 210), "C")],
)
def test_a_clarke_border_belongs_to_the_first_rule_that_names_it(point, zone):
    assert ZONES[clarke_zones(*np.transpose([point]))[0]] == zone


@pytest.mark.parametrize(
    ("point", "zone"),
    [((140, 170), "A"), ((140, 171), "B"), ((350, 470), "B"), ((500, 395), "B"), ((400, 97), "C"), ((400, 94), "D")],
)
def test_parkes_follows_its_corners_and_gives_a_border_to_the_better_zone(point, zone):
    assert ZONES[parkes_zones(*np.transpose([point]))[0]] == zone


def test_zone_shares_name_every_zone():
    assert zone_percents(np.array([0, 0, 0, 3])) == {"A": 75, "B": 0, "C": 0, "D": 25, "E": 0}


def test_the_bootstrap_is_seeded_and_near_the_normal_interval():
    figures = np.random.default_rng(0).normal(20, 4, 200)
    interval = metrics.ratio_over_people(figures)
    assert interval == metrics.ratio_over_people(figures)
    assert interval.value == pytest.approx(figures.mean())
    assert interval.upper - interval.lower == pytest.approx(2 * 1.96 * figures.std() / 200**0.5, rel=0.05)


def test_the_bootstrap_keeps_each_persons_two_figures_together():
    assert metrics.ratio_over_people([8, 16, 40], [10, 20, 50]) == pytest.approx((0.8, 0.8, 0.8))
