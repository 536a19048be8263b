"""What is on board is right, or the status says why not, when a site's rows are edited, deleted or absurd."""

import pytest
from uploads import at
from world import BOTH, MIXES, assert_right, shown

from builders import event
from glucast import Status
from glucast_edge.nightscout.client import iso_utc


@pytest.mark.parametrize("sources", MIXES)
def test_an_edit_of_a_meals_time_moves_it(world, sources):
    row = world.type_in(60, "carbs", 50)
    world.follow(*sources).step()
    for minute in (100, -2000, 30):
        row["created_at"] = iso_utc(at(minute))
        assert_right(world, world.step(), event(minute, "carbs", 50))


def test_a_meal_that_is_deleted_on_the_site_is_gone_though_oref0_keeps_its_old_file(world):
    row = world.type_in(100, "carbs", 50)
    world.follow(*BOTH).step()
    world.site.rows["treatments"].remove(row)
    for sources in (BOTH, ("oref0",)):
        assert_right(world, world.follow(*sources).step())


def test_a_long_temp_that_is_cut_short_a_day_later_ends(world):
    row = world.type_in(100, "temp_basal", 0, 4800, by="openaps://AndroidAPS")
    world.follow("nightscout")
    for _ in range(20):
        world.step(60)
    row["duration"] = 1150
    assert shown(world.step()) == world.on_board(event(100, "temp_basal", 0, 1150))


def test_a_row_that_is_not_understood_is_named_until_it_is_mended(world):
    row = world.type_in(100, "bolus", 2)
    row["insulin"] = "2 or 3"
    assert world.follow("nightscout").step().status is Status.UNREAD_TREATMENT
    assert "insulin could not be read (not a number)" in world.rig.problems["treatments"]
    row["insulin"] = 3
    assert_right(world, world.step(), event(100, "bolus", 3))
    assert not world.rig.problems


def test_an_absurd_meal_is_named_and_the_other_doses_count(world):
    bolus = world.pump(100, "bolus", 4)
    row = world.type_in(100, "carbs", 650)
    assert_right(world, world.follow(*BOTH).step(), bolus, status=Status.ABSURD_DOSE)
    assert world.rig.problems == {"absurd dose": "left out: carbs of 650 at 01:40"}
    row["carbs"] = 65
    assert_right(world, world.step(), bolus, event(100, "carbs", 65))
    assert not world.rig.problems
