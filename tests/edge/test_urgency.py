"""What makes a low warning urgent."""

from pathlib import Path

import pytest

from plain_model import VERY_LOW_THRESHOLD

FORMAT_1_MODEL = Path(__file__).parents[1] / "released/format_1/glucast.glucast"
STEEP = (105, 90, 75, 62)


def is_urgent(alerting):
    return alerting.status()["low"]["urgent"]


@pytest.mark.parametrize(
    ("levels", "probability", "expected"),
    [
        ((68, 68, 68), VERY_LOW_THRESHOLD, True),
        ((68, 68, 68), VERY_LOW_THRESHOLD - 0.0001, False),
        (STEEP, 0.01, False),
        ((54,), 0.01, False),
        ((53,), 0.01, True),
        ((53, 60, 69), 0.01, True),
        ((53, 70, 69), 0.01, False),
    ],
)
def test_the_probability_decides_unless_a_reading_was_under_54(alerting, levels, probability, expected):
    alerting.overrides = {"very_low_probability": probability}
    assert is_urgent(alerting.start().settle().live(*levels)) is expected
    assert is_urgent(alerting.start()) is expected
    assert ("urgent" in alerting.kinds) == (expected or 53 in levels)


def test_the_trend_decides_in_a_refusal(alerting):
    assert is_urgent(alerting.start().live(*STEEP))
    assert alerting.status()["forecast"]["status"] == "warming_up"


@pytest.mark.parametrize(
    ("levels", "values", "expected"),
    [(STEEP, (62,) * 6, True), ((68, 68, 68), (53,) * 6, True), ((68, 68, 68), (54,) * 6, False)],
)
def test_the_trend_or_the_curve_decides_for_a_model_of_format_1(alerting, levels, values, expected):
    alerting.overrides = {"values": values}
    assert is_urgent(alerting.start(model=FORMAT_1_MODEL).settle().live(*levels)) is expected


def test_the_bundled_model_is_urgent_ahead_of_a_plunge_and_not_in_range(alerting):
    assert not alerting.start(model=None).settle().sent
    assert is_urgent(alerting.live(110, 98, 86, 75, 65, 56))
