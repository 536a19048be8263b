"""What is on board is right, or the status says why not, through changes of the schedule and suspends."""

import pytest
from uploads import at
from world import MIXES, assert_right

from builders import event
from glucast import Status
from glucast_edge.nightscout.client import iso_utc
from glucast_edge.status import report, terminal


@pytest.mark.parametrize("days_off", [1.25, 9])
def test_a_suspend_whose_resume_was_missed_ends_with_later_delivery(world, days_off):
    world.pump(110, "suspend")
    world.follow("oref0").step()
    world.minute += round(days_off * 1440)
    given = [world.pump(world.minute + minute, "temp_basal", 1, 30) for minute in range(-600, 0, 30)]
    world.follow("oref0")
    assert_right(world, [world.step() for _ in range(7)][-1], *given)


@pytest.mark.parametrize("restart", [False, True])
def test_a_new_schedule_does_not_reach_back_to_its_own_earlier_steps(world, restart):
    temp = world.pump(30, "temp_basal", 0.8, 120)
    world.follow("oref0").step()
    world.folder.set_profile([(0, 0.9 if restart else 0.8), (60, 2.0)])
    if restart:
        world.follow("oref0")
    assert_right(world, world.step(), temp)


def test_a_schedule_that_changed_while_the_pump_was_away_is_doubted(world):
    world.follow("oref0").step()
    world.folder.set_profile([(0, 1.0)])
    assert world.step().status is Status.OK
    world.folder.set_profile([(0, 1.5)])
    assert world.follow("oref0").step(60).status is Status.MISDATED_DOSE


@pytest.mark.parametrize("sources", MIXES)
def test_the_status_and_the_file_say_when_the_pump_is_suspended(world, sources, monkeypatch):
    monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
    world.follow(*sources)
    for change, since in (("suspend", "2030-01-13T02:01:00+00:00"), ("resume", None)):
        world.pump(world.minute + 1, change)
        world.step()
        world.rig.daemon.tick()
        document = report.read(world.rig.config.state)
        assert (document["pump_suspended"], document["suspended_since"]) == (bool(since), since)
        assert (
            "PUMP SUSPENDED since 02:01, 4 min ago" in terminal.forecast_lines({**document, "readings": []}, "mg/dL")
        ) == bool(since)


def test_a_suspend_that_only_the_pumps_status_shows_counts_until_its_row_comes(world):
    world.follow("oref0").step()
    world.folder.write("monitor/status.json", {"suspended": True}, at(129))
    assert_right(world, world.step(), event(129, "suspend"), status=Status.CONFLICTING_DOSES)
    suspend = world.pump(126, "suspend")
    assert_right(world, world.step(), suspend)


def test_temps_with_no_schedule_are_named(world):
    world.site.rows["profile"] = []
    world.pump(100, "temp_basal", 3, 30)
    assert world.follow("nightscout").step().status is Status.UNREAD_TREATMENT


def test_a_switch_that_is_uploaded_late_counts_from_its_own_time(world):
    temp = world.pump(30, "temp_basal", 0.8, 120)
    world.follow("nightscout").step()
    world.post({"eventType": "Profile Switch", "created_at": iso_utc(at(60)), "profile": "a", "percentage": 50}, "me")
    assert_right(world, world.step(), temp, event(60, "basal", 0.4))


def test_a_switch_that_is_deleted_loses_its_past(world):
    temp = world.pump(30, "temp_basal", 0.8, 120)
    row = {"eventType": "Profile Switch", "created_at": iso_utc(at(60)), "profile": "a", "percentage": 50}
    switch = world.post(row, "me")
    world.follow("nightscout").step()
    world.site.rows["treatments"].remove(switch)
    assert_right(world, world.step(), temp)


def test_a_suspend_that_only_past_statuses_show_counts(world):
    temp = world.pump(30, "temp_basal", 0.8, 30)
    statuses = [
        {"device": "iAPS", "created_at": when, "pump": {"clock": when, "status": {"suspended": 60 <= minute < 90}}}
        for minute in range(0, 125, 5)
        for when in [iso_utc(at(minute))]
    ]
    world.site.rows["devicestatus"] = statuses
    forecast = world.follow("nightscout").step(pump=False)
    assert_right(world, forecast, temp, event(60, "suspend"), event(90, "resume"), status=Status.CONFLICTING_DOSES)
