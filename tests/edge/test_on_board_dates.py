"""What is on board is right, or the status says why not, when a clock or a time zone is wrong."""

import pytest
from world import BOTH, assert_right, shown

from builders import event
from glucast import Status


@pytest.mark.parametrize("sources", [("oref0",), BOTH])
@pytest.mark.parametrize("hours", [-1, 1, -6])
def test_travel_moves_and_doubles_no_meal(world, sources, hours):
    given = [world.pump(90, "carbs", 60), world.pump(90, "bolus", 6)]
    world.follow(*sources).step()
    world.rezone(hours)
    for item in world.log[1:] * (hours < 0):  # they are now newer than the last upload
        world.upload(item)
    for _ in range(2):
        assert shown(world.follow(*sources).step()) == world.on_board(*given)


@pytest.mark.parametrize("hours", [-3, 1, 6])
def test_a_dose_from_just_before_a_change_of_zone_moves_with_the_known_rows(world, hours):
    world.follow("oref0").step()
    bolus = world.pump(127, "bolus", 5)
    world.rezone(hours)
    assert_right(world, world.step(), bolus)


def test_a_new_row_that_the_log_dates_long_before_its_last_is_doubted(world):
    world.pump(110, "temp_basal", 0.8, 30)
    world.follow("oref0").step()
    world.pump(127 - 720, "bolus", 5)
    assert world.step().status is Status.MISDATED_DOSE


@pytest.mark.parametrize("hours", [-1, 1])
def test_rows_with_a_wrong_offset_are_doubted_until_it_is_put_right(world, hours):
    world.follow("oref0").step()
    bolus = event(126, "bolus", 4)
    world.log.append(bolus)
    world.rezone(hours, since_min=126)
    for _ in range(15):
        forecast = world.step()
        assert forecast.status is Status.MISDATED_DOSE
        assert hours > 0 or shown(forecast) == world.on_board(bolus)  # a pump logs nothing ahead
    world.log[-1] = bolus
    assert_right(world, world.follow("oref0").step(), bolus)


def test_rows_from_a_pump_whose_clock_is_off_stay_in_doubt_when_it_is_set(world):
    world.follow("oref0").step()
    world.log.append(event(128 - 17, "bolus", 4))
    assert world.step(pump_clock_min=-17).status is Status.MISDATED_DOSE
    assert world.step().status is Status.MISDATED_DOSE


def test_a_lone_row_far_ahead_hides_no_later_dose(world):
    world.site.rows["treatments"] = [{"eventType": "Sensor Start", "created_at": "2161-01-01T00:00:00.000Z"}]
    world.follow("nightscout").step()
    world.type_in(126, "bolus", 3)
    assert_right(world, world.step(), event(126, "bolus", 3))


@pytest.mark.parametrize(("by", "ahead"), [("Trio", Status.OK), ("careportal", Status.FUTURE_DOSE)])
def test_carbs_that_are_planned_count_from_their_time_with_no_caution(world, by, ahead):
    world.type_in(180, "carbs", 12, by=by)
    assert_right(world, world.follow("nightscout").step(), status=ahead)
    assert bool(world.rig.problems) == (ahead is not Status.OK)
    assert_right(world, [world.step() for _ in range(11)][-1], event(180, "carbs", 12))
