"""Insulin and carbs on board are right, or the status says why they may not be."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from myopenaps import CARBS, PUMP, pump_rows
from nightscout_server import Server
from rigs import Rig, offline, play
from uploads import at
from world import World

from builders import event
from glucast import Kind, Status, read_trace
from glucast_edge.config import Config
from glucast_edge.nightscout.client import iso_utc
from glucast_edge.status import report
from glucast_edge.status import terminal as status

BOTH = ("oref0", "nightscout")
MIXES = [("oref0",), ("nightscout",), BOTH]


@pytest.fixture
def world(rig, site, tmp_path):
    return World(rig, site, tmp_path / "myopenaps")


def shown(forecast):
    return forecast.iob, forecast.cob or 0


def assert_right(world, forecast, *events, status=Status.OK):
    assert shown(forecast) == pytest.approx(world.on_board(*events), abs=0.011)
    assert forecast.status is status


@pytest.mark.parametrize("before", MIXES)
@pytest.mark.parametrize("after", MIXES)
def test_a_change_of_sources_loses_and_doubles_nothing(world, before, after):
    given = [world.pump(100, "bolus", 4), world.pump(100, "carbs", 40), world.pump(105, "temp_basal", 2, 30)]
    world.type_in(110, "carbs", 12)
    for sources in (before, after, after):
        assert_right(world, world.follow(*sources).step(), *given, event(110, "carbs", 12))
    assert world.rig.stored("bolus") == [(at(100), 4)]


def test_a_device_and_a_source_each_keep_a_dose_that_the_other_takes_back(world):
    row, sent = world.type_in(100, "bolus", 4), event(101, "bolus", 4)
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


@pytest.mark.parametrize("days_off", [1.25, 9])
def test_a_suspend_whose_resume_was_missed_ends_with_later_delivery(world, days_off):
    world.pump(110, "suspend")
    world.follow("oref0").step()
    world.minute += round(days_off * 1440)
    given = [world.pump(world.minute + minute, "temp_basal", 1, 30) for minute in range(-600, 0, 30)]
    world.follow("oref0")
    assert_right(world, [world.step() for _ in range(7)][-1], *given)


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
            "PUMP SUSPENDED since 02:01, 4 min ago" in status.forecast_lines({**document, "readings": []}, "mg/dL")
        ) == bool(since)


def test_a_suspend_that_only_the_pumps_status_shows_counts_until_its_row_comes(world):
    world.follow("oref0").step()
    world.folder.write("monitor/status.json", {"suspended": True}, at(129))
    assert_right(world, world.step(), event(129, "suspend"), status=Status.CONFLICTING_DOSES)
    suspend = world.pump(126, "suspend")
    assert_right(world, world.step(), suspend)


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


def test_a_site_that_cannot_be_read_is_named_and_the_folder_goes_on(world):
    row = world.type_in(100, "carbs", 50)
    world.follow(*BOTH).step()
    row["carbs"] = 20
    world.site.mishaps = [(500, b"")] * 2
    assert_right(world, world.step(), event(100, "carbs", 20), status=Status.STALE_SOURCE)
    world.site.mishaps = []
    assert_right(world, world.step(), event(100, "carbs", 20))


def test_a_carb_history_that_stays_broken_is_named(world, monkeypatch):
    monkeypatch.setattr("glucast_edge.sources.oref0.PATIENCE_S", 0)
    assert world.follow("oref0").step().status is Status.OK
    world.folder.write(CARBS, "[{")
    assert world.step().status is Status.UNREAD_TREATMENT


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


def test_a_long_temp_that_is_cut_short_a_day_later_ends(world):
    row = world.type_in(100, "temp_basal", 0, 4800, by="openaps://AndroidAPS")
    world.follow("nightscout")
    for _ in range(20):
        world.step(60)
    row["duration"] = 1150
    assert shown(world.step()) == world.on_board(event(100, "temp_basal", 0, 1150))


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


def test_rows_that_a_site_has_lost_count_and_are_doubted_until_they_are_back(world):
    given = [world.pump(minute, "bolus", 1) for minute in range(60, 120, 10)]
    world.follow("nightscout").step()
    rows, world.site.rows["treatments"] = world.site.rows["treatments"], []
    for _ in range(9):
        given.append(world.pump(world.minute + 1, "bolus", 0.1))
        assert_right(world, world.step(), *given, status=Status.STALE_SOURCE)
    world.site.rows["treatments"] += rows
    assert_right(world, world.step(), *given)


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
        database.executescript("DROP TABLE records; PRAGMA user_version = 1")
    for _ in range(2):
        world.follow("oref0").step()
    assert world.rig.stored("bolus") == stored == [(item.time, 1) for item in world.log]


def test_readings_and_their_warning_outlast_a_failure_to_reconcile(world):
    world.follow("oref0").step()
    bolus = world.pump(126, "bolus", 2)
    with mock.patch("glucast_edge.intake.intake.reconcile", side_effect=ZeroDivisionError):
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


AMOUNTS = st.sampled_from([0.3, 1, 4])
CHOICES = st.integers(0, 99)
HAPPENINGS = st.one_of(
    st.tuples(st.sampled_from(["bolus", "temp_basal", "carbs", "typed carbs"]), AMOUNTS),
    st.tuples(st.sampled_from(["hole", "repeat", "edit", "move", "delete", "suspend", "outage", "travel"]), CHOICES),
    st.tuples(st.just("restart"), st.sampled_from(MIXES)),
)


@settings(max_examples=25)
@given(st.sampled_from(MIXES), st.lists(HAPPENINGS, min_size=6, max_size=14))
def test_an_ok_forecast_is_right_whatever_befalls_the_sources(model, lasting_site, sources, happenings):
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as scratch:
        config = Config(state=Path(scratch, "state"), model=model)
        rig = Rig(config, lambda seconds: patch.setattr("glucast_edge.clock.now", lambda: int(seconds)))
        life = Life(World(rig, lasting_site, Path(scratch, "myopenaps")), sources)
        try:
            for what, argument in happenings:
                forecast = life.step(what, argument)
                if forecast.status is Status.OK:
                    assert shown(forecast) == pytest.approx(life.world.on_board(*life.truth()), abs=0.011)
                assert forecast.status is Status.OK or life.has_had_a_fault
            assert offline(config, read_trace(config.state).events)[-1] == forecast
        finally:
            rig.stop()


class Life:
    """It knows what was really delivered and eaten."""

    def __init__(self, world, sources):
        self.world, self.sources = world.follow(*sources), sources
        self.delivered, self.typed = [], []
        self.zone_h, self.has_had_a_fault = 0, False
        world.type_in(-400, "carbs", 5)  # so that oref0's download is never empty
        world.step()

    def truth(self):
        meals = [
            event((report.seconds(row["created_at"][:19] + "+00:00") - at(0)) / 60, "carbs", row["carbs"])
            for row in self.typed
        ]
        return [*self.delivered, *meals]

    def step(self, what, argument):
        world = self.world
        minute = world.minute + 1 + len(self.delivered) / 60
        world.site.mishaps = []
        rows = world.site.rows["treatments"]
        chosen = self.typed[argument % len(self.typed)] if self.typed and isinstance(argument, int) else None
        if what in ("bolus", "temp_basal", "carbs"):
            self._pump(minute, what, argument * (10 if what == "carbs" else 1), 30 * (what == "temp_basal"))
        elif what == "suspend":
            self._pump(minute, "suspend")
            self._pump(minute + 3, "resume")
        elif what == "typed carbs":
            self.typed.append(world.type_in(minute - 45, "carbs", argument * 10 + 0.5 + len(rows)))
        elif what == "restart":
            self.sources = argument
            world.follow(*argument)
        elif what == "hole" and len(world.log) > 1 and self.sources == BOTH:
            del world.log[1 + argument % (len(world.log) - 1)]
            self.has_had_a_fault = True
        elif what == "repeat":
            uploads = [row for row in rows if row["enteredBy"] != "careportal"]
            world.post({name: item for name, item in uploads[argument % len(uploads)].items() if name != "_id"}, "")
        elif what == "outage" and self.sources == BOTH:
            world.site.mishaps = [(500, b"")] * 2
            self.has_had_a_fault = True
        elif what == "travel" and "oref0" in self.sources:
            hours = -1 if self.zone_h >= 0 else 1
            self.zone_h += hours
            world.rezone(hours)
            self.has_had_a_fault = True
        elif what == "edit" and chosen:
            chosen["carbs"] += 100
        elif what == "move" and chosen:
            chosen["created_at"] = iso_utc(at(minute - 20 - argument))
        elif what == "delete" and chosen:
            rows.remove(chosen)
            self.typed.remove(chosen)
        return world.step()

    def _pump(self, minute, kind, *numbers):
        item = event(minute, Kind(kind), *numbers, utc_offset_min=60 * self.zone_h)
        self.delivered.append(item)
        self.world.log.append(item)
        self.world.upload(item)
