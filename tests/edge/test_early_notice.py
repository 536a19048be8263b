"""The alert for a low that is more likely than not within two hours."""

import json
import re

import pytest

from builders import START
from glucast.events import DAY, MINUTE
from glucast_bridge import LIVE
from glucast_edge.status.headline import Level, headline
from glucast_edge.status.snooze import snooze
from glucast_hil.simulator.person import simulate

DIP = (84, 83, 82, 76, 72, 69, 68, 74, 85, 97)  # the warning ends at the last


def live(alerting, *probabilities):
    """Give a reading in range for each probability of a low within two hours."""
    for probability in probabilities:
        alerting.overrides = {"low_probability_120": probability}
        alerting.live(120 + alerting.minute // 5 % 2)
    return alerting


def test_half_a_days_insulin_with_no_carbs_reaches_the_phone_while_glucose_looks_fine(alerting):
    history = [event for event in simulate(2, start=START - 2 * DAY + 15 * 60 * MINUTE).events if event.time < START]
    alerting.start(model=None)
    for event in history:
        alerting.daemon.take(event, LIVE)
    for minute in range(0, 240, 5):
        alerting.take(minute, "pump_seen", 0)
        alerting.live(120 + minute % 2)
    alerting.sent.clear()
    alerting.take(alerting.minute, "bolus", 20)
    alerting.live(120, 121, 120)
    assert alerting.kinds in (["early"], ["low"], ["early", "low"])  # a model may see it within half an hour


def test_the_alert_the_status_and_the_json_say_the_same(alerting, cli):
    live(alerting.start(units="mmol/L").settle(), 0.8, 1.0)
    line = "LOW MAY COME: 6.7 mmol/L, steady. Chance of under 3.9 within 2 h: 99%. IOB unknown."
    assert f"{alerting.last.title}. {alerting.last.body}" == f"{line} (01:10)"
    shown = cli("status", "--state", alerting.config.state, "--units", "mmol/L").stdout
    assert shown.startswith(line)
    assert "Chance of under 3.0 within 30 min: under 1%." in shown
    assert not re.search(r"\b(0|100)%", shown)
    status = json.loads(cli("status", "--state", alerting.config.state, "--json").stdout)
    assert (status["forecast"]["low_probability_120"], status["low_warning"]) == (1, False)
    assert 0 < status["forecast"]["very_low_probability"] < 0.01


@pytest.mark.parametrize(
    ("probabilities", "alerted_at"),
    [
        ((0.5, 0.5, 0.5), []),
        ((0.9, 0.4, 0.9, 0.4), []),
        ((0.51,) * 40, [2]),
        ((0.6, 0.6, 0.3, 0.6, 0.6), [2]),
        ((0.6, 0.6, 0.29, 0.6, 0.6), [2, 5]),
        ((0.6, 0.6, None, 0.6, 0.6), [2]),
        ((0.6, 0.6, *[0.4] * 23, 0.6, 0.6), [2]),
        ((0.6, 0.6, *[0.4] * 24, 0.6, 0.6), [2, 28]),
    ],
)
def test_an_episode_alerts_once_at_its_second_reading(alerting, probabilities, alerted_at):
    live(alerting.start().settle(), *probabilities)
    assert alerting.kinds == ["early"] * len(alerted_at)
    assert alerting.minutes_of("early") == [60 + 5 * count for count in alerted_at]


def test_restarts_neither_repeat_the_alert_nor_lose_it(alerting):
    alerting.start().settle()
    for probability in (0.6, 0.6, 0.4, 0.6, 0.6):
        live(alerting, probability).start().reboot()
    assert alerting.minutes_of("early") == [70]


def test_a_low_that_follows_still_alerts_and_is_not_told_of_again_for_half_an_hour(alerting):
    live(alerting.start().settle(), 0.9, 0.9).live(*DIP)
    assert headline(alerting.status(), "mg/dL").level is Level.EARLY
    live(alerting.start(), *[0.9] * 6)
    assert alerting.kinds == ["early", "low"]
    assert live(alerting, 0.9).kinds == ["early", "low", "early"]


def test_a_warning_at_the_next_reading_gives_the_only_alert(alerting):
    assert live(alerting.start().settle(), 0.9).live(69, 70, 71).kinds == ["low"]


def test_the_snooze_of_an_earlier_low_does_not_hide_it(alerting):
    alerting.start().settle().live(*DIP[:6])
    snooze(alerting.config.state, 120)
    assert live(alerting.live(*DIP[6:]).settle(), 0.9, 0.9).kinds == ["low", "early"]


def test_it_can_be_turned_off_and_stays_on_show(alerting):
    assert not live(alerting.start(alert_early=False).settle(), 0.9, 0.9).sent
    assert headline(alerting.status(), "mg/dL").level is Level.EARLY


@pytest.mark.parametrize(("last", "minutes"), [(0.9, [90]), (0.4, [])])
def test_it_waits_for_the_end_of_the_quiet_hours_and_is_sent_only_if_still_true(alerting, last, minutes):
    live(alerting.start(quiet_hours="22:00-01:30").settle(), *[0.9] * 5, last)
    assert alerting.minutes_of("early") == minutes


def test_old_history_gives_none(alerting):
    alerting.overrides = {"low_probability_120": 0.9}
    alerting.start()
    for minute in range(-120, -20, 5):
        alerting.take(minute, "glucose", 120 + minute % 2)
    assert not alerting.wait(10).sent


@pytest.mark.parametrize("damage", [7, [1, 2], ["a", {}, 1.5]])
def test_a_damaged_note_costs_one_alert_more(alerting, damage):
    live(alerting.start().settle(), 0.9, 0.9).stop()
    (alerting.config.state / "alerts/episodes.json").write_text(json.dumps({"early": damage}))
    assert live(alerting.start(), 0.9, 0.9).kinds == ["early", "early"]
