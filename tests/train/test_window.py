"""The window recipe and its channels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, event, readings, wave
from glucast import GlucastError, Kind
from glucast.features import make_recipe
from glucast.features.channels import CHANNELS
from glucast.features.tracker import feature_rows
from glucast.therapy.curves import InsulinCurve
from glucast.trace import in_arrival_order
from glucast_train.data.feature_sets import FEATURE_SETS, GROUPS, narrow
from glucast_train.data.rows import rows_of

CURVE = InsulinCurve()
NAN = np.nan


def last_window(channel, *events, glucose=None, steps=4, **options):
    """Give one channel, oldest step first, at the reading of minute 120."""
    recipe = {"name": "window", "steps": steps, "channels": [channel], **options}
    return feature_rows(in_arrival_order([*(glucose or readings(120)), *events]), recipe, CURVE).features[-1]


@pytest.mark.parametrize(
    ("channel", "events", "expected"),
    [
        ("glucose", [], [wave(105), wave(110), wave(115), wave(120)]),
        ("change_30", [], [wave(minute) - wave(minute - 30) for minute in (105, 110, 115, 120)]),
        ("bolus", [event(108, "bolus", 2), event(120, "bolus", 1)], [0, 2, 0, 1]),
        ("last_bolus", [event(108, "bolus", 2), event(120, "bolus", 1)], [0, 2, 2, 1]),
        ("since_bolus", [event(108, "bolus", 2)], [1440, 2, 7, 12]),
        ("basal", [event(0, "basal", 1), event(110, "temp_basal", 3, 5)], [1, 1, 3, 1]),
        ("basal", [], [NAN] * 4),
        ("heart_rate", [event(111, "heart_rate", 60), event(115, "heart_rate", 80)], [NAN, NAN, 70, NAN]),
        ("steps", [event(100, "steps", 300, 15)], [100, 100, 100, NAN]),
        ("exercise", [event(107, "exercise", 6, 7)], [0, 6, 6, 0]),
        ("has_carbs", [event(115, "carbs", 40)], [0, 0, 1, 0]),
        ("lunch", [event(109, "meal_type", 2), event(119, "meal_type", 4)], [0, 1, 0, 0]),
        ("since_hypo_treatment", [event(100, "meal_type", 5), event(110, "meal_type", 1)], [5, 10, 15, 20]),
        ("hour_2", [], [0, 0, 0, 1]),
        ("sunday", [], [1] * 4),
    ],
)
def test_a_channel_has_the_value_of_each_step(channel, events, expected):
    np.testing.assert_allclose(last_window(channel, *events), expected)


def test_a_gap_holds_the_earlier_reading_or_is_missing_and_is_never_interpolated():
    glucose = [reading for reading in readings(120) if reading.time not in (START + 110 * 60, START + 115 * 60)]
    assert last_window("glucose", glucose=glucose).tolist() == [wave(105)] * 3 + [wave(120)]
    missing = last_window("glucose", glucose=glucose, hold_glucose=False)
    np.testing.assert_array_equal(missing, [wave(105), NAN, NAN, wave(120)])
    assert last_window("change", glucose=glucose)[-1] == pytest.approx((wave(120) - wave(105)) / 3)


def sun_on_board(rate_u_per_min, minutes):
    """Integrate equations 1 to 3 of Sun et al. (2020) in small steps."""
    first = 0.0
    second = 0.0
    for now in np.arange(0, minutes, 0.01):
        passed_on = 0.01 * 0.0182 * first
        absorbed = 0.01 * 0.0182 * second
        first += 0.01 * rate_u_per_min(now) - passed_on
        second += passed_on - absorbed
    return first + second


@pytest.mark.parametrize(
    ("boluses", "rate_u_per_min"),
    [
        ([event(20, "bolus", 4)], lambda now: 4 * (now < 1)),
        ([event(20, "bolus", 4, 60)], lambda now: 4 / 60 * (now < 60)),
        (
            [event(20, "bolus", 4), event(20, "bolus", 3, 60)],
            lambda now: 2 * (now < 1) + 2 / 30 * (now < 30) + 3 / 60 * (now < 60),
        ),
    ],
    ids=["normal", "square", "dual"],
)
def test_suns_insulin_on_board_solves_the_papers_equations(boluses, rate_u_per_min):
    on_board = last_window("total_insulin_on_board", event(-600, "basal", 0), *boluses)[-1]
    assert on_board == pytest.approx(sun_on_board(rate_u_per_min, 100), rel=0.015)


_LATER_EVENTS = st.builds(
    event,
    st.floats(0.02, 60).map(lambda minutes: 90 + minutes),
    st.sampled_from([kind for kind in Kind if kind is not Kind.GLUCOSE]),
    st.integers(1, 5),
    st.sampled_from([0, 30]),
)


@given(st.lists(_LATER_EVENTS, min_size=5, max_size=30))
def test_no_channel_sees_a_later_event_even_one_that_arrived_early(later):
    recipe = {"name": "window", "steps": 3, "channels": list(CHANNELS)}
    earlier = in_arrival_order([*readings(90, from_min=60), event(70, "bolus", 2), event(89, "bolus", 1)])
    expected = feature_rows(earlier, recipe, CURVE).features
    assert np.array_equal(feature_rows([*later, *earlier], recipe, CURVE).features, expected, equal_nan=True)


def test_remembered_rows_equal_fresh_ones_for_fewer_channels(other_person):
    wide = {"name": "window", "steps": 3, "channels": ["glucose", "bolus", "basal"], "current": ["day_sin", "carbs"]}
    rows_of(other_person, wide, CURVE)
    for recipe in (narrow(wide, {"basal", "carbs"}), {**wide, "steps": 2}):
        fresh = feature_rows(other_person.events, recipe, CURVE)
        np.testing.assert_array_equal(rows_of(other_person, recipe, CURVE).features, fresh.features)


def test_each_channel_has_one_source_and_the_feature_sets_name_real_ones():
    assert sorted(name for group in GROUPS.values() for name in group) == sorted(CHANNELS)
    assert {name for features in FEATURE_SETS.values() for name in features.lagged + features.current} <= set(CHANNELS)


@pytest.mark.parametrize("options", [{"steps": 49, "channels": ["glucose"]}, {"steps": 1, "channels": ["mood"]}])
def test_a_window_that_cannot_be_built_is_refused(options):
    with pytest.raises(GlucastError, match=r"49|mood"):
        make_recipe({"name": "window", **options}, CURVE)
