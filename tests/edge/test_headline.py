"""The one line: what it says in each state, and that `status` shows it."""

import re

import pytest

from glucast_edge.status.headline import Level, curve_remark, describe_trend, headline


def line(alerting, units="mg/dL"):
    return headline(alerting.status(), units)


@pytest.mark.parametrize(
    ("levels", "level", "pattern"),
    [
        ((), Level.NORMAL, r"No low warning: 121 mg/dL, steady\. About 1\d\d in 30 min\."),
        (
            (113, 105, 97, 89, 81),
            Level.WARNING,
            r"LOW WARNING: 81 mg/dL, falling\. Chance of under 70 within 30 min: \d\d%\.",
        ),
        ((100, 90, 80, 75, 72, 69, 66), Level.LOW, r"LOW NOW: 66 mg/dL, falling slowly\. At this rate, 60 in 10 min\."),
        (
            (105, 90, 75),
            Level.URGENT,
            r"URGENT LOW SOON: 75 mg/dL, falling fast\. Chance of under 54 within 30 min: \d\d%\.",
        ),
        ((70, 64, 58, 52), Level.URGENT, r"URGENT LOW: 52 mg/dL, falling\. At this rate, 40 in 10 min\."),
        ((60, 50, 42, 39), Level.URGENT, r"URGENT LOW: under 40 mg/dL, falling\."),
        ((50, 50, 56, 62), Level.URGENT, r"URGENT LOW: 62 mg/dL, rising\. At this rate, 74 in 10 min\."),
        ((*[121] * 12,), Level.NO_FORECAST, r"NO FORECAST: 121 mg/dL, steady\. The sensor has given one value.*\."),
    ],
)
def test_the_line_of_each_state(alerting, cli, levels, level, pattern):
    alerting.start().take(0, "bolus", 0.5)
    alerting.settle().live(*levels)
    found = line(alerting)
    assert found.level is level
    assert re.fullmatch(pattern + r" IOB 0\.\d U\.", found.line)
    assert len(found.lead) <= 45 and len(found.line) <= 115 and found.line.isascii()
    shown = cli("status", "--state", alerting.config.state).stdout
    assert shown.startswith(found.line)
    assert ("may come" in shown) == (alerting.status()["low_warning"] and levels[-1] >= 70)


@pytest.mark.parametrize(
    ("levels", "words"), [((99, 90, 83, 77, 71), "under 70 in 10 min"), ((70, 66, 66, 66), "under 54 in 15 min")]
)
def test_a_curve_that_goes_under_the_next_limit_says_when(alerting, levels, words):
    alerting.overrides = {"values": (70, 60, *[50] * 22)}
    assert line(alerting.start().settle().live(*levels)).detail.startswith(f"Expected {words}.")


def test_a_misdated_low_beside_a_current_curve_does_not_deny_that_curve(alerting):
    alerting.start().settle().take(alerting.minute + 60, "glucose", 62)
    assert alerting.status()["forecast"]["values"]
    assert line(alerting).detail == "Not in the forecast: the reading is late, or a clock is wrong."


def test_the_line_is_in_the_persons_units(alerting):
    alerting.start(units="mmol/L").live(72, 69, 66)
    assert (
        line(alerting, "mmol/L").line
        == "LOW NOW: 3.7 mmol/L, falling slowly. At this rate, 3.3 in 10 min. IOB unknown."
    )
    assert "mmol/L" in alerting.last.title


def test_a_doubt_about_insulin_and_a_suspended_pump_are_in_the_line(alerting):
    alerting.start().take(0, "bolus", 2)
    alerting.take(1, "pump_seen", 0)
    alerting.take(2, "suspend", 0)
    assert re.search(r"IOB \d\.\d U, may be wrong\. Pump suspended\.$", line(alerting.settle()).line)


def test_without_a_current_forecast_only_the_reading_holds_a_number(alerting):
    alerting.start().settle().wait(16)
    assert line(alerting).line == "NO CURRENT FORECAST. The last reading is over 15 minutes old."
    alerting.live(66).wait(16).stop()
    assert line(alerting) == (
        Level.LOW,
        "LOW at the last reading",
        "There is no current forecast.",
        "66 mg/dL, dated 01:21",
    )
    alerting.minute += 120
    assert line(alerting).level is Level.NO_FORECAST


def test_a_curve_that_rises_out_of_a_low_is_explained_beside_it(alerting, cli):
    assert curve_remark(alerting.start().settle().status()) is None
    status = alerting.live(100, 90, 80, 70, 64, 60).status()
    assert status["forecast"]["values"][-1] > 70
    lines = cli("status", "--state", alerting.config.state).stdout.splitlines()
    legend = next(number for number, text in enumerate(lines) if "o reading" in text)
    assert " ".join(text.strip() for text in lines[legend + 1 : legend + 3]) == curve_remark(status)


def test_a_trend_needs_two_steps_and_never_spans_a_gap(alerting):
    alerting.start()
    trends = [alerting.live(level).status()["forecast"]["trend"] for level in (150, 140, 130)]
    assert trends == [None, None, -2]
    assert alerting.wait(30).live(90).status()["forecast"]["trend"] is None
    arrows = [describe_trend(rate).arrow for rate in (None, -2, -0.5, -0.49, 0.49, 0.5, 2)]
    assert arrows == ["", "↓", "↘", "→", "→", "↗", "↑"]
