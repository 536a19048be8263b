"""Which alerts are sent, and when."""

import os

import pytest

from builders import START, event
from glucast import GlucastError
from glucast.events import DAY
from glucast_bridge import LIVE
from glucast_edge.config import make_config
from glucast_edge.status.headline import headline
from glucast_edge.status.snooze import snooze

DIP = (112, 104, 97, 90, 84, 79, 75, 72, 69, 67, 66, 67)  # never urgent
PLUNGE = (112, 104, 97, 90, 84, 79, 75, 71, 67, 51)
RECOVERY = (74, 85, 97, 108, 116, 120, 121, 120)


def hover(level, minutes):
    return [level + step % 2 for step in range(minutes // 5)]


def test_each_episode_gives_one_alert_that_is_the_line_of_status(alerting):
    alerting.start().settle()
    for count in (1, 2):
        for level in DIP:
            alerting.live(level)
            status = alerting.status()
            assert len(alerting.sent) == count - 1 + status["low_warning"]
            if alerting.sent and alerting.sent[-1][0] == alerting.minute:
                assert level > 70
                assert f"{alerting.last.title}. {alerting.last.body}".startswith(headline(status, "mg/dL").line)
        alerting.live(*RECOVERY)
    assert alerting.kinds == ["low", "low"]


def test_a_restart_in_an_episode_repeats_nothing_and_hides_no_later_episode(alerting):
    alerting.start().settle().live(*DIP).start().live(66).reboot().live(67)
    assert alerting.kinds == ["low"]
    alerting.stop()
    missed = [(alerting.minute + 5 * step, level) for step, level in enumerate((*RECOVERY, *DIP), start=1)]
    alerting.minute = missed[-1][0]
    alerting.start(alert_no_forecast=False)
    for minute, level in missed:
        alerting.daemon.take(event(minute, "glucose", level), LIVE)
    alerting.wait(1)
    assert alerting.kinds == ["low", "low"]


def test_an_urgent_low_repeats_until_glucose_is_back_at_70(alerting):
    alerting.start().settle().live(*PLUNGE, *hover(50, 20), *hover(60, 40)).start()
    assert alerting.kinds[:2] == ["low", "urgent"]
    first = alerting.minutes_of("urgent")[0]
    assert alerting.minutes_of("urgent") == list(range(first, alerting.minute + 1, 15))
    count = len(alerting.sent)
    alerting.live(*RECOVERY)
    assert len(alerting.sent) == count


def test_a_low_that_begins_urgent_is_not_told_of_again_as_it_eases(alerting):
    alerting.start().live(50, 60, 72, 75, 76)
    assert alerting.status()["low_warning"]
    assert alerting.kinds == ["urgent"]


def test_readings_that_stop_in_an_urgent_low_are_no_recovery(alerting):
    alerting.start(alert_no_forecast=False).settle().live(*PLUNGE)
    stopped = alerting.minute
    alerting.wait(40).start().wait(140)
    assert stopped + 105 < alerting.minutes_of("urgent")[-1] <= stopped + 120
    assert alerting.last.title == "URGENT LOW at the last reading: 51 mg/dL, dated 01:50"


def test_a_snooze_holds_back_the_repeats_of_its_own_episode_for_its_time(alerting, cli):
    assert "no daemon has run here" in cli("snooze").stderr
    state = alerting.start().config.state
    assert "no low warning" in cli("snooze", "--state", state).stderr
    alerting.settle().live(*PLUNGE)
    assert "Snoozed until 02:30" in cli("snooze", "--state", state, "--minutes", 40).stdout
    assert "Snoozed until 02:30" in cli("status", "--state", state).stdout
    snoozed = alerting.minute
    alerting.live(*hover(50, 20)).start().live(*hover(50, 20))
    assert [minute for minute in alerting.minutes_of("urgent") if minute > snoozed] == [snoozed + 40]
    snooze(state, 120)
    alerting.sent.clear()
    alerting.live(*RECOVERY, *PLUNGE)
    assert alerting.kinds[:2] == ["low", "urgent"]
    assert cli("snooze", "--state", state, "--minutes", 121).exit_code == 2


def test_root_leaves_no_snooze_that_another_users_daemon_could_not_read(alerting, cli, monkeypatch):
    state = alerting.start().live(66).config.state
    if os.geteuid() == 0:
        os.chown(state, 1234, -1)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    assert "Type: sudo -u '#" in cli("snooze", "--state", state).stderr
    assert alerting.status()["snooze"] is None


def test_a_snooze_of_a_milder_low_does_not_hold_back_the_urgent_alert(alerting):
    alerting.start().settle().live(*DIP)
    snooze(alerting.config.state, 120)
    alerting.live(52)
    assert alerting.kinds == ["low", "urgent"]
    assert alerting.status()["snooze"] is None


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        ({}, ["low", "urgent", "no_forecast"]),
        ({"alert_low": False}, ["urgent", "no_forecast"]),
        ({"alert_urgent": False}, ["low", "no_forecast"]),
        ({"alert_no_forecast": False}, ["low", "urgent"]),
        ({"quiet_hours": "22:00-07:00"}, ["urgent"]),
        ({"quiet_hours": "0:30-6:00", "break_quiet": False}, []),
        ({"quiet_hours": "07:00-22:00"}, ["low", "urgent", "no_forecast"]),
    ],
)
def test_each_alert_can_be_turned_off_or_held_back(alerting, settings, kinds):
    alerting.start(**settings).settle().live(*PLUNGE, *RECOVERY).wait(50)
    assert alerting.kinds == kinds


def test_quiet_hours_are_the_persons_own_and_what_is_still_true_is_sent_at_their_end(alerting):
    alerting.start(quiet_hours="23:00-07:00").settle(utc_offset_min=270)
    alerting.live(*DIP, *hover(66, 40), utc_offset_min=270)
    assert alerting.minutes_of("low") == [150]
    assert alerting.last.title.startswith("LOW NOW: 6")


@pytest.mark.parametrize("text", ["22-7", "22:00", "24:00-07:00", "07:00-07:00", "night"])
def test_bad_quiet_hours_are_refused(text):
    with pytest.raises(GlucastError, match="--quiet-hours must be two different times"):
        make_config(None, {}, {"quiet_hours": text})


def test_a_spell_with_no_forecast_gives_one_alert_at_the_set_time_also_across_restarts(alerting):
    alerting.start(no_forecast_after=55).settle()
    for _ in range(10):
        alerting.wait(10).start()
    alerting.reboot().wait(60)
    assert alerting.minutes_of("no_forecast") == [60 + 55]
    assert alerting.last.title == "NO FORECAST for 55 min or more"
    alerting.settle().live(*[120] * 24)
    assert alerting.kinds == ["no_forecast"] * 2
    assert "one value for an hour" in alerting.last.body


def test_after_a_long_stop_the_sources_get_their_turn_before_an_alert(alerting):
    alerting.start().settle().stop()
    alerting.minute += 60
    alerting.start().wait(1)
    for minute in range(65, 125, 5):
        alerting.take(minute, "glucose", 120 + minute % 2)
    assert not alerting.wait(10).sent


@pytest.mark.parametrize("age_min", [20, 100, 5000])
@pytest.mark.parametrize("is_dated_on_arrival", [False, True])
def test_old_history_gives_no_alert(alerting, age_min, is_dated_on_arrival):
    alerting.start()
    levels = [*hover(120, 60), *PLUNGE]
    for step, level in enumerate(levels, start=1):
        minute = 5 * (step - len(levels)) - age_min
        alerting.take(minute, "glucose", level, known_at=START if is_dated_on_arrival else None)
    assert not alerting.wait(20).sent


def test_a_replay_gives_no_alert(alerting):
    alerting.start()
    for level in (*hover(120, 60), *PLUNGE):
        alerting.minute += 5
        alerting.take(alerting.minute, "glucose", level, replay_id=7)
    assert not alerting.wait(60).sent


@pytest.mark.parametrize("clock_error_s", [60 - START, -DAY, 3 * 3600])
def test_live_lows_alert_though_the_boards_clock_is_wrong(alerting, clock_error_s):
    alerting.clock_error_s = clock_error_s
    alerting.start(alert_no_forecast=False).settle().live(*PLUNGE, *RECOVERY)
    assert alerting.kinds == ["low", "urgent"]
    assert "a clock is wrong" in alerting.last.body


@pytest.mark.parametrize("clock_error_s", [60 - START, 3 * 3600])
def test_no_hour_is_quiet_by_a_clock_that_is_wrong(alerting, clock_error_s):
    alerting.clock_error_s = clock_error_s
    alerting.start(alert_no_forecast=False, quiet_hours="22:00-07:00").settle().live(*DIP)
    assert alerting.kinds == ["low"]


@pytest.mark.parametrize("was_on_time", [False, True])
def test_a_source_that_is_always_late_alerts_ahead_of_a_low_and_only_once(alerting, was_on_time):
    alerting.start(alert_no_forecast=False)
    if was_on_time:
        alerting.settle().wait(20)
    for level in (*hover(120, 30), *DIP, *RECOVERY):
        alerting.minute += 5
        alerting.take(alerting.minute - 20, "glucose", level, known_at=START + alerting.minute * 60)
    assert alerting.kinds == ["low"]
    assert alerting.last.title.startswith("LOW WARNING")
    assert not alerting.status()["low_warning"]


def test_a_clock_that_is_set_back_in_a_low_begins_no_second_episode(alerting):
    alerting.start(alert_no_forecast=False).settle().live(*DIP)
    alerting.clock_error_s = -DAY
    for level in hover(66, 60):
        alerting.minute += 5
        alerting.take(alerting.minute - DAY // 60, "glucose", level)
    assert alerting.status()["forecast"]["low_warning"]
    assert alerting.kinds == ["low"]


def test_a_misdated_low_alerts_and_the_warning_that_follows_it_is_the_same_episode(alerting):
    alerting.start().settle().take(alerting.minute + 60, "glucose", 62)
    assert alerting.last.title == "LOW NOW: 62 mg/dL, dated 02:00"
    alerting.live(*hover(68, 60))
    assert alerting.kinds.count("low") == 1


def test_a_failed_alert_is_shown_and_tried_again_with_the_newest_reading(alerting, cli):
    alerting.failure = "it cannot be reached"
    alerting.start().live(66).wait(4)
    assert alerting.tries == [5, 6, 7, 9]
    shown = cli("status", "--state", alerting.config.state).stdout
    assert "WARNING, on-alert: the --on-alert program: the last alert (low) was not delivered: it cannot be" in shown
    alerting.failure = None
    alerting.live(65, 64).wait(1)
    assert [alert.glucose for _, alert in alerting.sent] == [65]
    assert "on-alert" not in alerting.status()["problems"]


def test_a_failed_alert_is_dropped_once_it_is_no_longer_true(alerting):
    alerting.failure = "it cannot be reached"
    alerting.start().settle().live(*DIP, *RECOVERY)
    alerting.failure = None
    assert not alerting.settle().sent
    assert "not delivered" in alerting.status()["problems"]["on-alert"]


@pytest.mark.parametrize("damage", ["", "[]", '{"low": 1, "silence": 1, "silent_since": 2, "uptime": ["a"]}', "\xff{"])
def test_damaged_notes_cost_one_alert_more_and_never_one_less(alerting, damage):
    alerting.start().live(66)
    snooze(alerting.config.state, 120)
    alerting.stop()
    for note in (alerting.config.state / "alerts").glob("*.json"):
        note.write_text(damage, encoding="latin-1")
    assert alerting.start().live(65).kinds == ["low", "low"]
