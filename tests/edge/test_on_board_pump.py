"""What is on board is right, or the status says why not, when the pump's history is late, partial or silent."""

from dataclasses import replace

import pytest
from uploads import at
from world import BOTH, MIXES, assert_right

from builders import event
from glucast import Status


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
