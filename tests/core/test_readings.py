"""The nearest reading, a low that followed, and a gap."""

import numpy as np
import pytest

from builders import event, linear_bundle, readings
from glucast import Forecaster, Status
from glucast.readings import Readings

NAN = np.nan


def sensor(by_second):
    return Readings(np.array(list(by_second), dtype=float), np.array(list(by_second.values()), dtype=float))


@pytest.mark.parametrize(
    ("second", "expected"),
    [(-151, NAN), (-150, 100), (0, 100), (149, 100), (150, 100), (151, 110), (450, 110), (451, NAN), (1350, 130)],
)
def test_the_nearest_reading_is_within_half_a_step_and_the_earlier_of_two(second, expected):
    nearest = sensor({0: 100, 300: 110, 1200: 130}).near(np.array([second]))
    np.testing.assert_array_equal(nearest, [expected])


def test_the_nearest_readings_have_the_shape_of_the_times():
    times = np.array([[0, 300], [600, 0]])
    np.testing.assert_array_equal(sensor({0: 100, 300: 110}).near(times), [[100, 110], [NAN, 100]])
    np.testing.assert_array_equal(sensor({}).near(times), [[NAN, NAN], [NAN, NAN]])


def test_the_nearest_reading_is_the_one_that_a_search_of_all_finds():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.integers(40, 700, 50))
    values = rng.uniform(40, 400, 50)
    wanted = np.arange(-300, times[-1] + 300)
    distances = np.abs(wanted[:, np.newaxis] - times)
    expected = np.where(distances.min(axis=1) <= 150, values[distances.argmin(axis=1)], NAN)
    np.testing.assert_array_equal(Readings(times, values).near(wanted), expected)


@pytest.mark.parametrize(
    ("by_second", "expected"),
    [
        pytest.param({0: 90, 900: 69.9, 1800: 90}, 1, id="a low in between"),
        pytest.param({0: 90, 900: 70, 1800: 90}, 0, id="70 is not low"),
        pytest.param({0: 60, 900: 90, 1800: 90}, 0, id="the origin does not count"),
        pytest.param({0: 90, 1950: 60}, 1, id="the reading that stands for the end counts"),
        pytest.param({0: 90, 1800: 90, 1951: 60}, 0, id="a later one does not"),
        pytest.param({0: 90, 900: 90}, NAN, id="unknown with no reading at the end"),
        pytest.param({0: 90, 900: 60}, NAN, id="even if a low was seen"),
        pytest.param({}, NAN, id="no readings"),
    ],
)
def test_whether_a_low_followed_within_half_an_hour(by_second, expected):
    np.testing.assert_array_equal(sensor(by_second).low_followed(np.array([0]), 1800), [expected])


def test_several_spans_are_judged_at_once():
    dipping = sensor({0: 90, 300: 80, 600: 60, 900: 80})
    followed = dipping.low_followed(np.array([[0], [600]]), np.array([300, 600]))
    np.testing.assert_array_equal(followed, [[0, 1], [0, NAN]])


@pytest.mark.parametrize(
    ("start", "end", "expected"), [(None, None, [1, 2, 3]), (300, None, [2, 3]), (None, 600, [1, 2]), (301, 600, [])]
)
def test_a_span_includes_its_start_but_not_its_end(start, end, expected):
    assert sensor({0: 1, 300: 2, 600: 3}).within(start, end).values.tolist() == expected


@pytest.mark.parametrize(("apart_min", "status"), [(15, Status.OK), (20, Status.OK), (20.1, Status.GLUCOSE_GAP)])
def test_readings_over_twenty_minutes_apart_have_a_gap_between_them(apart_min, status):
    events = [event(0, "basal", 1), *readings(60), event(60 + apart_min, "glucose", 170)]
    assert list(Forecaster(linear_bundle()).run(events))[-1].status is status
