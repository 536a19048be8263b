"""oref0's folder as a source, and the faults that rigs have met in it."""

import csv
import json
import shutil
from dataclasses import replace

import pytest
from myopenaps import CARBS, GLUCOSE, PUMP, Folder, entry, pump_rows, stamp
from rigs import Device, day, forecast_at, offline, play, until

from builders import START, event, readings
from glucast import Kind, Status, Trace, read_trace
from glucast.events import DAY, HOUR
from glucast.formats.trace_writers import write_events
from glucast_bridge import DeviceLink
from glucast_edge.status import report, summary


def at(minute):
    return START + minute * 60


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "myopenaps")


@pytest.fixture
def loop(rig, folder):
    """Rewrite the folder for a minute of the day, and give the newest forecast."""
    rig.start(oref0=folder.path)

    def loop(minute, events=None, **how):
        folder.show(events or day(400), at(minute), **how)
        return rig.poll(at(minute) + 20)

    loop(120)
    return loop


def expected(rig, minute, events=None):
    return next(
        each for each in offline(rig.config, Trace(tuple(events or day(400))).events) if each.time == at(minute)
    )


def test_a_real_trace_in_the_folder_gives_the_forecasts_of_the_forecast_command(shared, rig, cli, tmp_path):
    whole = read_trace(shared / "data" / "t1d-uom", person="2308").events
    basals = [item for item in whole if item.kind is Kind.BASAL]
    first = basals[len(basals) // 2]
    kinds = (Kind.GLUCOSE, Kind.BOLUS, Kind.CARBS, Kind.BASAL)
    real = [item for item in whole if item.kind in kinds and 0 <= item.time - first.time < 30 * HOUR]
    with (tmp_path / "real.csv").open("w") as file:
        write_events(Trace((replace(first, time=first.time - DAY), *real)), file)
    assert cli("forecast", tmp_path / "real.csv", "-o", tmp_path / "offline.csv").exit_code == 0
    with (tmp_path / "offline.csv").open() as file:
        rows = list(csv.DictReader(file))
    # A loop gives each change of rate as a temp over the pump's schedule.
    temps = [
        replace(each, kind=Kind.TEMP_BASAL, duration_min=1440) if each.kind is Kind.BASAL else each for each in real
    ]
    temps.insert(0, replace(first, time=first.time - 12 * HOUR, kind=Kind.TEMP_BASAL, duration_min=30))
    folder = Folder(tmp_path / "myopenaps", first.value)
    rig.start(oref0=folder.path, model=None)
    times = [item.time for item in real if item.is_reading]
    assert len(times) == len(rows) > 300
    for count, (time, row) in enumerate(zip(times, rows)):
        if count % 7 == 0:
            (folder.path / PUMP).unlink(missing_ok=True)
            folder.write(GLUCOSE, '[{"sgv": 1')
            rig.poll(time)
        if count % 100 == 99:
            rig.start()
        folder.show(temps, time)
        before = folder.fingerprint()
        forecast = rig.poll(time + 20)
        assert folder.fingerprint() == before
        assert (forecast.time, forecast.status) == (time, row["status"])
        assert forecast.values == tuple(float(row[f"forecast_{m}"]) for m in range(5, 125, 5) if row["forecast_5"])
    assert offline(rig.config, read_trace(rig.config.state).events)[-1] == forecast


@pytest.mark.parametrize("years", [-9, 40])
def test_the_running_daemon_follows_a_recording_of_any_date_and_writes_nothing_there(config, start, folder, years):
    events = [replace(item, time=item.time + years * 365 * DAY) for item in day(120)]
    start("--oref0", folder.path)
    for wanted in offline(config, events)[-6:]:
        folder.show(events, wanted.time, dated=False)
        before = folder.fingerprint()
        found = forecast_at(config.state, wanted.time)
        assert (found["values"], found["iob"], found["status"]) == (list(wanted.values), wanted.iob, "ok")
        assert folder.fingerprint() == before
    assert report.read(config.state)["forecast"] is None


def test_glucose_from_the_wire_goes_with_insulin_from_the_folder(config, start, cable, folder):
    events = day(120)
    folder.show(events, at(120), files=(PUMP, CARBS))
    start("--oref0", folder.path, "--port", cable.path)
    until(lambda: "insulin" in report.read(config.state)["sources"]["oref0"])
    assert Device(cable).play(readings(120))[-1] == offline(config, events)[-1]


def test_the_public_sample_is_read(shared, rig, folder):
    names = {"glucose": GLUCOSE, "pumphistory": PUMP, "carbhistory": CARBS, "profile": "settings/profile.json"}
    for name, place in names.items():
        shutil.copy(shared / "formats" / "oref0" / f"{name}.json", folder.path / place)
    assert rig.start(oref0=folder.path).poll().glucose == 101
    assert [grams for _, grams in rig.stored("carbs")] == [5, 15]


def test_a_current_forecast_is_pushed_to_the_port_and_an_old_one_is_not(rig, loop, folder):
    forecast = loop(125)
    assert DeviceLink().receive(rig.pushed) == [forecast]
    folder.show(day(400), at(130))
    assert rig.poll(at(160)).time == at(130)
    assert not rig.pushed


@pytest.mark.parametrize("content", [None, "", "[]", '[{"_type": "Bol', '{"error": 1}', "old"])
def test_a_pump_history_that_is_missing_or_bad_is_never_read_as_no_insulin(rig, loop, folder, content):
    events = [item for item in day(400) if item.is_reading or item.time <= at(120)]
    for minute in range(125, 165, 5):
        if content == "old":
            folder.show(events, at(30), files=(PUMP,), dated=False)
        elif content is None:
            (folder.path / PUMP).unlink(missing_ok=True)
        else:
            folder.write(PUMP, content, at(minute))
        if minute == 140:
            rig.start()
        forecast = loop(minute, files=(GLUCOSE,))
        assert forecast.iob == expected(rig, minute, events).iob > 1
        assert forecast.status is (Status.OK if minute <= 150 else Status.STALE_PUMP)
    rig.stop()
    assert summary.gather(rig.config.state, 1)["source_ages_s"]["oref0"]["pump_read"] == 40 * 60 + 20
    rig.start()
    assert (loop(165).status, loop(170).iob) == (Status.OK, expected(rig, 170).iob)


def test_a_schedule_with_no_pump_history_is_unknown_insulin(rig, folder):
    folder.show(day(), at(120), files=(GLUCOSE,))
    forecast = rig.start(oref0=folder.path).poll(at(120))
    assert (forecast.status, forecast.iob) == (Status.NO_INSULIN_DATA, None)


def test_a_file_that_stays_away_is_reported(rig, loop, folder, monkeypatch):
    (folder.path / PUMP).unlink()
    loop(125, files=(GLUCOSE,))
    assert rig.sources["oref0"].problem is None
    monkeypatch.setattr("glucast_edge.sources.oref0_files.PATIENCE_S", 0)
    rig.poll()
    assert "no news of insulin" in rig.sources["oref0"].problem


def test_backfill_that_leaves_the_files_date_alone_is_used_but_issues_no_forecast(rig, loop):
    gappy = [item for item in day(400) if not (item.is_reading and at(125) <= item.time <= at(145))]
    with_gap = loop(150, gappy)
    assert with_gap.status is Status.GLUCOSE_GAP
    assert loop(150) is with_gap
    assert not rig.pushed
    assert loop(155).values == pytest.approx(expected(rig, 155).values, abs=0.05)


@pytest.mark.parametrize("ahead_min", [180, 3 * 1440, 5 * 10**6])
def test_a_reading_that_is_dated_ahead_never_becomes_the_latest(rig, loop, folder, ahead_min):
    for minute in (125, 130, 305):
        rows = [entry(item) for item in (event(122 + ahead_min, "glucose", 333), *readings(minute)[::-1])]
        folder.show(day(400), at(minute))
        folder.write(GLUCOSE, rows)
        assert rig.poll(at(minute) + 20) == expected(rig, minute)
        assert ("dated ahead" in rig.problems.get("oref0 dates", "")) == (minute < ahead_min)


def test_a_dose_that_is_dated_ahead_is_reported_and_counts_once(rig, loop, folder):
    events = Trace((*day(400), event(170, "bolus", 2))).events
    for minute in (125, 130, 190):
        folder.write(
            PUMP, [row for item in events if item.time <= at(minute) or item.value == 2 for row in pump_rows(item)]
        )
        forecast = loop(minute, files=(GLUCOSE,))
        assert (forecast.status is Status.FUTURE_DOSE) == ("oref0 dates" in rig.problems) == (minute < 170)
    assert (forecast.iob, forecast.status) == (expected(rig, 190, events).iob, Status.MISDATED_DOSE)


@pytest.mark.parametrize("hours", [-3, 1])
def test_a_change_of_zone_that_redates_the_pumps_rows_moves_no_dose(rig, loop, folder, hours):
    moved = [replace(item, time=item.time - hours * HOUR, utc_offset_min=hours * 60) for item in day(120)[::-1]]
    later = event(123, "bolus", 0.5, utc_offset_min=hours * 60)
    for minute in (125, 130):
        folder.write(PUMP, [row for item in (later, *moved) for row in pump_rows(item)], at(minute))
        forecast = loop(minute, files=(GLUCOSE,))
        assert forecast.iob == expected(rig, minute, [*day(120), later, *readings(130, from_min=125)]).iob
        rig.start()
    assert rig.stored("bolus") == [(at(-400), 1), (at(42), 3), (at(123), 0.5)]


def test_a_square_bolus_that_grows_in_place_counts_once(rig, loop, folder):
    earlier = json.loads((folder.path / PUMP).read_text())
    square = event(120, "bolus", 3, 60)
    for minute in (140, 160, 180):
        row = {**pump_rows(square)[0], "amount": (minute - 120) / 20, "programmed": 3, "id": minute}
        folder.write(PUMP, [row, *earlier], at(minute))
        forecast = loop(minute, files=(GLUCOSE,))
        assert forecast.iob == expected(rig, minute, [*day(120), square, *readings(180, from_min=125)]).iob
        rig.start()
    assert rig.stored("bolus")[2:] == [(at(120), 3)]


def test_a_bolus_under_a_second_id_counts_once_and_micro_boluses_all_count(rig, loop, folder):
    small = [event(121, "bolus", 0.3), event(124, "bolus", 0.3)]
    rows = [{**pump_rows(item)[0], "id": name} for item in small for name in "ab"]
    folder.write(PUMP, rows + json.loads((folder.path / PUMP).read_text()), at(125))
    assert loop(125, files=(GLUCOSE,)) == expected(rig, 125, [*day(125), *small])


def test_carbs_on_board_follow_an_edit_and_a_deletion_but_not_a_days_passing(rig, loop, folder):
    folder.write(CARBS, [{"created_at": stamp(event(44, "carbs")), "carbs": 20}])
    assert loop(125, files=(GLUCOSE,)).cob == pytest.approx(expected(rig, 125).cob / 2, abs=0.1)
    folder.write(CARBS, [])
    assert not loop(130, files=(GLUCOSE,)).cob
    for minute in (135, 800, 1600):
        loop(minute, day(1600))
    assert rig.stored("carbs") == [(at(44), 40)]


def test_a_percent_temp_goes_by_the_schedule_and_a_new_profile_leaves_the_past_alone(rig, loop, folder):
    rows = pump_rows(event(121, "temp_basal", 150, 30))
    folder.write(
        PUMP, [rows[0], {**rows[1], "temp": "percent"}, *json.loads((folder.path / PUMP).read_text())], at(125)
    )
    loop(125, files=(GLUCOSE,))
    assert rig.stored("temp_basal")[-1] == (at(121), 1.2)
    folder.set_profile([(0, 2.0), (150, 1.5)])
    for minute in (130, 135, 140, 155):
        loop(minute)
        rig.start()
    assert [rate for time, rate in rig.stored("basal") if time < at(130)] == [0.8, 0.8]
    assert rig.stored("basal")[2:] == [(at(130), 2.0), (at(150), 1.5)]


@pytest.mark.parametrize(
    ("row", "problem"),
    [({"sgv": 12}, "sensor_error"), ({"sgv": 7.8}, "wrong_unit"), ({"type": "mbg", "mbg": 99, "sgv": None}, "")],
)
def test_a_newest_row_that_is_no_reading_starts_no_forecast(rig, loop, folder, row, problem):
    folder.write(GLUCOSE, [{**entry(event(123, "glucose")), **row}, *map(entry, readings(120)[::-1])])
    assert rig.poll(at(123)) == expected(rig, 120)
    assert rig.problems.get("newest reading", "").partition(":")[0] == problem
    assert loop(125) == expected(rig, 125)
    assert not rig.problems


@pytest.mark.parametrize("every_min", [1, 15])
def test_a_faster_or_slower_sensor_is_followed(rig, folder, every_min):
    events = Trace((*readings(390, every_min), *(item for item in day(400) if not item.is_reading))).events
    rig.start(oref0=folder.path)
    for minute in range(120, 391, 90):
        folder.show(events, at(minute))
        assert rig.poll(at(minute)) == expected(rig, minute, events)


def test_a_reading_that_also_comes_over_the_wire_counts_once(rig, loop):
    loop(125)
    assert play(rig.daemon, [event(125.2, "glucose", 150)])[0].status is Status.DUPLICATE_READING
    assert loop(130) == expected(rig, 130)


@pytest.mark.parametrize("wrong_clock", [60, at(-60), at(10**6)])
def test_a_wrong_clock_loses_no_history_and_shows_nothing_as_current(rig, loop, folder, wrong_clock):
    rig.set_clock(wrong_clock)
    rig.start()
    folder.show(day(400), at(125))
    assert rig.poll() == expected(rig, 125)
    rig.daemon.tick()
    document = report.read(rig.config.state)
    assert document["forecast"] is None
    assert ("clock" in document["problems"]) == (wrong_clock < START)
    assert loop(130) == expected(rig, 130)
    until(lambda: rig.daemon.tick() and report.read(rig.config.state)["forecast"] and not rig.problems)


@pytest.mark.parametrize("flag", ["--state", "--json-file"])
def test_no_output_may_lie_in_the_folder(cli, folder, tmp_path, flag):
    (tmp_path / "link").symlink_to(folder.path / "monitor")
    before = folder.fingerprint()
    for source in (("--oref0", folder.path), ("--port", tmp_path / "port")):
        result = cli("run", *source, flag, tmp_path / "link" / "glucose.json.d")
        assert result.exit_code == 2
        assert "writes nothing inside oref0's folder" in result.stderr
    assert folder.fingerprint() == before
