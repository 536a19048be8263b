"""Misdated readings never silence true ones, and a forecast stays current until the next reading is overdue."""

import pytest
from myopenaps import GLUCOSE, entry
from rigs import play
from uploads import at

from builders import event, readings
from glucast import Status
from glucast_edge import clock
from glucast_edge.status import report, summary, terminal


@pytest.fixture
def world(world, monkeypatch):
    monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
    monkeypatch.setattr(clock, "uptime", lambda: clock.Uptime("boot", clock.now()))
    return world


def document(world):
    world.rig.daemon.tick()
    return report.read(world.rig.config.state)


@pytest.mark.parametrize("source", ["oref0", "nightscout"])
@pytest.mark.parametrize("is_at_start", [False, True])
@pytest.mark.parametrize("is_alike", [False, True])
@pytest.mark.parametrize("ahead_min", [7, 10, 17, 180, 3000])
def test_true_readings_go_on_through_a_run_of_misdated_ones(world, source, is_at_start, is_alike, ahead_min):
    world.readings = [event(minute, "glucose", 250 - minute) for minute in range(0, 121, 5)]
    world.follow(source)
    if not is_at_start:
        world.step(glucose=125)
    first = world.minute + 5 + ahead_min
    world.readings += [
        event(first + 5 * count, "glucose", (121 if is_alike else 260) + count % 3) for count in range(12)
    ]
    world.step(glucose=120)
    for count, glucose in enumerate(range(115, 45, -5)):
        forecast = world.step(glucose=glucose)
        assert (forecast.time, forecast.glucose, bool(forecast.values)) == (at(world.minute), glucose, True)
        assert forecast.status is not Status.NOISY_GLUCOSE
        assert forecast.low_warning or glucose >= 70
        assert document(world)["forecast"]
        if count == 3:
            world.rig.stop()
            world.follow(source)


def test_misdated_readings_that_come_alone_leave_the_forecast_standing(world):
    forecast = world.follow("oref0").step()
    world.readings += [event(142 + 5 * count, "glucose", forecast.glucose + count) for count in range(12)]
    assert world.step(0) is forecast
    assert document(world)["forecast"]


def test_under_a_slow_clock_no_old_reading_is_shown_as_current(world):
    world.readings = readings(180)
    world.follow("oref0").folder.show(world.readings, at(180))
    assert world.poll().time == at(180)
    for minute in (185, 190):
        world.minute += 5
        world.folder.show(readings(minute), at(minute))
        assert world.poll().time == at(minute)
        assert document(world)["forecast"] is None


def test_under_a_slow_clock_misdated_readings_still_silence_no_true_one(world):
    world.readings = [*readings(-1500, from_min=-1600), *readings(300)]
    world.follow("oref0")
    for minute in range(300, 330, 5):
        misdated = [event(480 + 5 * count, "glucose", 250) for count in range(12 * (minute > 305))]
        world.folder.write(
            GLUCOSE, [entry(item) for item in (*world.readings, *readings(minute, from_min=305), *misdated)]
        )
        assert world.poll().time == at(minute)
        world.minute += 5


def test_a_true_reading_takes_over_from_a_misdated_one_that_is_now_only_minutes_ahead(world):
    world.readings += [event(minute, "glucose", 200) for minute in (123, 128, 133)]
    assert world.follow("oref0").step().time == at(133)  # nothing tells these from a slow clock yet
    assert [world.step(glucose=glucose).glucose for glucose in (72, 68)] == [72, 68]


def test_a_suspend_after_the_newest_reading_is_shown_under_a_slow_clock(world):
    world.pump(305, "suspend")
    world.follow("oref0").step()
    world.folder.show(readings(300), at(300), files=(GLUCOSE,))
    world.rig.start().poll(at(125))
    assert document(world)["pump_suspended"]


def test_a_devices_first_reading_that_is_hours_ahead_silences_no_later_one(world):
    daemon = world.follow().rig.daemon
    world.rig.set_clock(at(0))
    play(daemon, [event(180, "glucose", 300)])
    for reading in readings(240):
        world.rig.set_clock(reading.time)
        (answer,) = play(daemon, [reading])
        assert answer.values or reading.time < at(30)


@pytest.mark.parametrize(("every_min", "current_min"), [(1, 15), (5, 15), (15, 25)])
def test_a_forecast_is_current_until_the_next_reading_is_ten_minutes_late(world, every_min, current_min):
    world.readings = readings(120, every_min)
    world.follow("nightscout").step(every_min, glucose=65)
    world.rig.daemon.tick()
    for age_s, is_current in ((current_min * 60, True), (current_min * 60 + 1, False)):
        world.rig.set_clock(at(world.minute) + age_s)
        found = summary.gather(world.rig.config.state, 1)
        assert summary.is_current(found) == is_current
        assert any("LOW WARNING" in line for line in terminal.forecast_lines(found, "mg/dL"))


def test_a_clock_that_is_set_back_by_minutes_silences_no_reading(world, monkeypatch):
    world.follow("oref0").step()
    monkeypatch.setattr(clock, "uptime", lambda: clock.Uptime("boot", clock.now() + 600))
    world.folder.show(readings(130), at(130))
    world.minute -= 5
    assert world.poll().time == at(130)


def test_a_misdated_reading_is_not_believed_when_its_time_comes_in_a_gap(world):
    forecast = world.follow("oref0").step()
    world.readings += [event(135 + 5 * count, "glucose", 90) for count in range(12)]
    for _ in range(4):
        world.folder.show(world.readings, at(999))
        assert world.poll() is forecast
        world.minute += 5
    assert world.step(2, glucose=200).glucose == 200


def warns(world):
    world.rig.daemon.tick()
    found = summary.gather(world.rig.config.state, 1)
    lines = terminal.forecast_lines(found, "mg/dL")
    assert found["low_warning"] == any("LOW WARNING" in line for line in lines)
    return found["low_warning"]


@pytest.mark.parametrize("off_min", [-60, -4.5, 8, 60, 700])
def test_lows_warn_though_their_dates_have_moved(world, off_min):
    world.follow("oref0").step(glucose=130)
    for glucose in (68, 62, 55, 50, 52, 57, 60, 64, 66):
        world.minute += 5
        world.readings.append(event(world.minute + off_min, "glucose", glucose))
        world.folder.show(sorted(world.readings, key=lambda reading: reading.time), at(999))
        forecast = world.poll()
        assert warns(world) or (off_min == -60 and world.minute <= 140)  # which at first is like backfill
    assert forecast.glucose == 66 or off_min == -60


def test_backfill_of_an_old_low_gives_no_warning(world):
    world.readings = readings(30)
    world.follow("oref0").step(glucose=130)
    world.readings.insert(-1, event(60, "glucose", 55))
    world.step(0, glucose=130)
    assert not warns(world)


def test_a_warning_outlasts_a_restart_with_another_horizon(world):
    world.follow("oref0").step(glucose=60)
    world.rig.start(horizon=60).poll()
    assert warns(world)


def test_rows_ahead_that_seem_to_run_on_end_no_warning_in_a_gap(world):
    world.follow("oref0").step(glucose=60)
    world.readings += [event(142 + 5 * count, "glucose", 110) for count in range(12)]
    for _ in range(6):
        world.folder.show(world.readings, at(999))
        assert world.poll().glucose == 60
        assert warns(world)
        world.minute += 5
