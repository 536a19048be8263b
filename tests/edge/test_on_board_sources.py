"""What is on board is right, or the status says why not, when sources are added, removed, lost or cannot be read."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
from myopenaps import CARBS, PUMP, pump_rows
from nightscout_server import Server
from rigs import play
from uploads import at
from world import BOTH, MIXES, assert_right

from builders import event
from glucast import Status


@pytest.mark.parametrize("before", MIXES)
@pytest.mark.parametrize("after", MIXES)
def test_a_change_of_sources_loses_and_doubles_nothing(world, before, after):
    given = [world.pump(100, "bolus", 4), world.pump(100, "carbs", 40), world.pump(105, "temp_basal", 2, 30)]
    world.type_in(110, "carbs", 12)
    for sources in (before, after, after):
        assert_right(world, world.follow(*sources).step(), *given, event(110, "carbs", 12))
    assert world.rig.stored("bolus") == [(at(100), 4)]


def test_a_device_and_a_source_each_keep_a_dose_that_the_other_takes_back(world):
    row = world.type_in(100, "bolus", 4)
    sent = event(101, "bolus", 4)
    world.follow("nightscout").step()
    for change in (sent, replace(sent, withdrawn=True), sent):
        play(world.rig.daemon, [change])
        assert world.step().iob == pytest.approx(world.on_board(sent)[0], abs=0.02)
    world.site.rows["treatments"].remove(row)
    assert_right(world, world.follow("nightscout").step(), sent)


def test_the_dose_of_a_source_that_was_removed_does_not_count_again_from_a_device(world):
    world.type_in(100, "bolus", 4)
    world.follow("nightscout").step()
    *_, forecast = play(world.follow().rig.daemon, [event(101, "bolus", 4), event(130, "glucose", 190)])
    assert forecast.iob == pytest.approx(3.72, abs=0.02)


def test_another_site_deletes_nothing_of_the_first(world):
    world.type_in(100, "bolus", 4)
    world.follow("nightscout").step()
    with Server() as other:
        other.rows.update(world.site.rows, treatments=world.site.rows["treatments"][:1])
        world.site = other
        assert_right(world, world.follow("nightscout").step(), event(100, "bolus", 4))


def test_a_meal_that_is_edited_back_after_the_site_was_removed_counts(world):
    row = world.type_in(100, "carbs", 60)
    for grams, sources in ((60, BOTH), (40, BOTH), (60, ("oref0",))):
        row["carbs"] = grams
        assert_right(world, world.follow(*sources).step(), event(100, "carbs", grams))


def test_a_meal_that_a_later_carb_history_lacks_is_doubted_once_the_site_is_removed(world):
    world.type_in(-300, "carbs", 5)
    row = world.type_in(100, "carbs", 60)
    world.follow("nightscout").step()
    world.site.rows["treatments"].remove(row)
    assert world.follow("oref0").step().status is Status.CONFLICTING_DOSES


def test_a_site_that_cannot_be_read_is_named_and_the_folder_goes_on(world):
    row = world.type_in(100, "carbs", 50)
    world.follow(*BOTH).step()
    row["carbs"] = 20
    world.site.mishaps = [(500, b"")] * 2
    assert_right(world, world.step(), event(100, "carbs", 20), status=Status.STALE_SOURCE)
    world.site.mishaps = []
    assert_right(world, world.step(), event(100, "carbs", 20))


def test_a_carb_history_that_stays_broken_is_named(world, monkeypatch):
    monkeypatch.setattr("glucast_edge.sources.oref0_files.PATIENCE_S", 0)
    assert world.follow("oref0").step().status is Status.OK
    world.folder.write(CARBS, "[{")
    assert world.step().status is Status.UNREAD_TREATMENT


def test_rows_that_a_site_has_lost_count_and_are_doubted_until_they_are_back(world):
    given = [world.pump(minute, "bolus", 1) for minute in range(60, 120, 10)]
    world.follow("nightscout").step()
    rows = world.site.rows["treatments"]
    world.site.rows["treatments"] = []
    for _ in range(9):
        given.append(world.pump(world.minute + 1, "bolus", 0.1))
        assert_right(world, world.step(), *given, status=Status.STALE_SOURCE)
    world.site.rows["treatments"] += rows
    assert_right(world, world.step(), *given)


def test_a_dose_that_the_first_release_wrongly_withdrew_heals(world):
    """That release followed a site with this meal and bolus, and withdrew both when `--oref0` was added."""
    world.rig.config.state.mkdir()
    shutil.copy(Path(__file__).with_name("format_1_withdrawn.db"), world.rig.config.state / "store.db")
    assert world.rig.stored("bolus") == world.rig.stored("carbs") == []
    given = [world.pump(100, "bolus", 4), world.pump(100, "carbs", 40)]
    world.readings += [event(minute, "glucose", 190) for minute in (125, 130)]
    world.minute = 130
    assert_right(world, world.follow(*BOTH).step(), *given)


def test_no_dose_of_a_store_with_no_records_is_withdrawn_for_being_old(world):
    world.log = [event(minute, "bolus", 1) for minute in range(-4000, 0, 400)]
    world.folder.show([], at(0))
    world.folder.write(PUMP, [row for item in world.log for row in pump_rows(item)], at(120))
    world.follow("oref0").step(pump=False)
    stored = world.rig.stored("bolus")
    world.rig.stop()
    with closing(sqlite3.connect(world.rig.config.state / "store.db")) as database:
        database.execute("ALTER TABLE events DROP COLUMN low_probability")
        database.executescript("DROP TABLE records; PRAGMA user_version = 1")
    for _ in range(2):
        world.follow("oref0").step()
    assert world.rig.stored("bolus") == stored == [(item.time, 1) for item in world.log]


def test_readings_and_their_warning_outlast_a_failure_to_reconcile(world):
    world.follow("oref0").step()
    bolus = world.pump(126, "bolus", 2)
    with mock.patch("glucast_edge.intake.bookkeeper.reconcile_rows", side_effect=ZeroDivisionError):
        forecast = world.step(glucose=60)
    assert (forecast.status, forecast.low_warning) == (Status.UNREAD_TREATMENT, True)
    assert "ZeroDivisionError" in world.rig.problems["treatments"]
    assert_right(world, world.step(glucose=62), bolus)


def test_the_doses_of_a_damaged_store_are_adopted(world):
    bolus = world.pump(100, "bolus", 4)
    world.follow("oref0").step()
    world.rig.stop()
    path = world.rig.config.state / "store.db"
    path.write_bytes(path.read_bytes().replace(b"temp_basal 0", b"temp_basal 1"))
    world.log[-1] = event(126, "temp_basal", 0.8, 30)
    assert_right(world, world.follow("oref0").step(), bolus)
    assert "set aside" in world.rig.problems["damaged store"]
