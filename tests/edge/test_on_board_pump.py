"""What is on board is right, or the status says why not, when the pump's history is late, partial or silent."""

from dataclasses import replace

import pytest
from uploads import at
from world import BOTH, MIXES, assert_right

from builders import event
from glucast import Status
from glucast_edge.status import report


def test_a_pump_cannot_take_back_insulin(world):
    bolus = world.pump(100, "bolus", 4)
    world.follow("oref0").step()
    world.log[-1] = event(126, "temp_basal", 0.8, 30)
    assert_right(world, world.step(), bolus)
    world.log.append(replace(bolus, value=1))
    assert_right(world, world.follow("oref0").step(), bolus, status=Status.CONFLICTING_DOSES)


def test_equal_micro_boluses_seconds_apart_both_count(world):
    world.log += [event(110, "bolus", 0.3), event(110.3, "bolus", 0.3)]
    assert_right(world, world.follow("oref0").step(), event(110, "bolus", 0.6))


def test_a_history_that_lacks_the_running_temp_is_stale_until_it_catches_up(world):
    world.follow("oref0").step()
    missing = [event(126, "bolus", 3), event(128, "temp_basal", 2.5, 30)]
    for left_min in (28, 0):  # the doubt outlasts the temp, and a restart
        world.folder.write("monitor/temp_basal.json", {"rate": 2.5, "duration": left_min}, at(158 - left_min))
        assert world.follow("oref0").step(158 - left_min - world.minute).status is Status.STALE_PUMP
    world.log += missing
    assert_right(world, [world.step() for _ in range(5)][-1], *missing)


def test_a_history_that_starts_late_is_stale_until_a_whole_one_comes(world):
    whole = [*world.log, event(60, "bolus", 4), event(110, "temp_basal", 1, 30)]
    world.log = whole[-1:]
    assert world.follow("oref0").step().status is Status.STALE_PUMP
    world.log = whole
    assert_right(world, world.step(), *whole)


def test_a_pump_that_has_been_silent_for_days_stays_stale_beside_typed_doses(world):
    world.follow(*BOTH).step()
    for minutes in (3000, *[5] * 6):
        world.type_in(world.minute + minutes, "bolus", minutes % 7)
        forecast = world.step(minutes, pump=False)
    assert forecast.status is Status.STALE_PUMP


@pytest.mark.parametrize("sources", MIXES)
def test_a_pump_that_has_been_silent_for_days_stays_stale_when_its_records_are_forgotten(world, sources):
    world.pump(110, "suspend")
    world.follow(*sources).step()
    for hour in range(50):
        if hour == 15:
            world.type_in(world.minute, "bolus", 1)
        assert world.step(60, pump=False).status in (Status.STALE_PUMP, Status.CONFLICTING_DOSES)


@pytest.mark.parametrize("sources", MIXES)
def test_all_that_a_pump_did_while_it_was_away_is_taken_though_readings_came_first(world, sources):
    world.pump(110, "suspend")
    world.follow(*sources).step()
    for _ in range(10):
        world.step(120, pump=False)
    given = [world.pump(minute, "temp_basal", 1, 120) for minute in range(200, world.minute, 110)]
    bolus = world.pump(300, "bolus", 2)
    assert_right(world, [world.step() for _ in range(7)][-1], *given)
    assert world.rig.stored("bolus") == [(bolus.time, 2)]


@pytest.fixture
def shows_suspend(world, monkeypatch):
    """Play one loop, in which the pump gives its status unless that is None, and tell what forecast.json says."""
    monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)

    def shows_suspend(status):
        if status is not None:
            world.folder.write("monitor/status.json", {"suspended": status}, at(world.minute + 5))
        world.step(pump=status is not None)
        world.rig.daemon.tick()
        return report.read(world.rig.config.state)["pump_suspended"]

    return shows_suspend


def test_an_old_suspend_that_is_dated_ahead_is_not_shown_when_the_clock_reaches_it(world, shows_suspend):
    world.log += [event(139, "suspend"), event(200, "resume")]  # logged while the pump's clock was hours ahead
    world.follow("oref0")
    assert not any(shows_suspend(status) for status in (False, False, None, False, None))
    world.follow("oref0")
    assert not shows_suspend(None)
    world.log.insert(-1, event(153, "suspend"))
    assert shows_suspend(True)


def test_an_old_resume_that_is_dated_ahead_hides_no_true_suspend(world, shows_suspend):
    world.log += [event(110, "suspend"), event(139, "resume")]
    world.follow("oref0")
    assert all(shows_suspend(status) for status in (True, True, None, True, None))
    assert not shows_suspend(False)


def test_a_suspend_that_is_dated_ahead_is_shown_if_no_later_status_denies_it(world, shows_suspend):
    world.follow("oref0")
    assert not shows_suspend(False)
    world.log.append(event(144, "suspend"))
    world.step()
    assert [shows_suspend(None) for _ in range(3)][-1]


@pytest.mark.parametrize("is_suspended_again", [False, True])
def test_a_status_that_a_fast_clock_dated_still_counts_when_the_clock_is_set_back(
    world, shows_suspend, monkeypatch, is_suspended_again
):
    monkeypatch.setattr("glucast_edge.daemon._HEARTBEAT_S", 0)
    world.log.append(event(110, "suspend"))  # whose resume the log lacks
    world.follow("oref0")
    assert shows_suspend(True)
    world.folder.write("monitor/status.json", {"suspended": False}, at(world.minute + 120))
    world.rig.poll(at(world.minute + 120))
    world.rig.set_clock(at(world.minute + 1))
    world.rig.daemon.tick()
    assert not report.read(world.rig.config.state)["pump_suspended"]
    if is_suspended_again:
        world.log += [event(126, "resume"), event(127, "suspend")]
    assert shows_suspend(True if is_suspended_again else None) is is_suspended_again
    assert shows_suspend(None) is is_suspended_again
