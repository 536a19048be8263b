"""The store: whose it is, what it keeps, and what becomes of a damaged one."""

import errno
import random
import shutil
import sqlite3
import struct
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
from rigs import day, offline, play, published, until

from builders import START, event, readings
from glucast import GlucastError, read_trace
from glucast.files import replacing
from glucast.formats.store_format import LogEntry
from glucast.readers.native.store import read_store
from glucast_bridge import LIVE, Ledger, Outcome
from glucast_edge.daemon import Daemon
from glucast_edge.status import report
from glucast_edge.storage import layout
from glucast_edge.storage.oref0_curve import Oref0Curve
from glucast_edge.storage.store import Store

FULL = sqlite3.OperationalError("database or disk is full")


def filled(config, events, replay_id=LIVE):
    with Daemon(config, durable=False) as daemon:
        play(daemon, events, replay_id)
    return layout.store_path(config.state, replay_id)


def test_a_replay_and_a_person_never_mix(config):
    person = day()
    replayed = [replace(item, value=item.value + 1) for item in day()]
    with Daemon(config) as daemon:
        forecasts = play(daemon, person[:30])
        others = play(daemon, replayed[:40], 7)
        assert daemon.describe(8).ledger == Ledger()
        forecasts += play(daemon, person[30:50])
        others += play(daemon, replayed[40:], 7)
    assert (forecasts, others) == (offline(config, person[:50]), offline(config, replayed))
    assert list(read_store(config.state).events) == person[:50]
    assert list(read_store(layout.store_path(config.state, 7)).events) == replayed
    assert report.read(config.state)["stale_forecast"]["glucose"] == forecasts[-1].glucose
    assert not layout.store_path(config.state, 8).exists()


def test_a_replays_store_is_refused_in_the_place_of_a_persons(config):
    filled(config, day(30), 7).rename(layout.store_path(config.state))
    with pytest.raises(GlucastError, match="this store is a replay's"):
        Daemon(config)


def test_a_daemon_beside_a_real_loop_refuses_replays(config, tmp_path):
    with Daemon(replace(config, oref0=tmp_path / "myopenaps")) as daemon:
        assert daemon.describe(7) is None
        assert daemon.take(event(0, "glucose", 100), 7).outcome is Outcome.REPLAY_REFUSED


def test_only_the_newest_replays_are_kept(config, monkeypatch):
    monkeypatch.setattr(layout, "KEPT_REPLAYS", 2)
    with Daemon(config, durable=False) as daemon:
        for replay_id in range(1, 6):
            play(daemon, readings(5), replay_id)
    assert len(list((config.state / "replays").iterdir())) == 2
    assert layout.store_path(config.state, 5).exists()


def test_the_store_is_a_trace_while_the_daemon_runs(config, cli, tmp_path):
    with Daemon(config) as daemon:
        forecasts = play(daemon, day())
        for path in (config.state, layout.store_path(config.state)):
            assert offline(config, read_trace(path).events) == forecasts
        assert cli("import", config.state, "-o", tmp_path / "me.csv").exit_code == 0
    assert list(read_trace(tmp_path / "me.csv").events) == day()


def test_of_a_batch_only_the_newest_forecast_is_kept_for_scoring(config):
    late = event(33, "glucose", 100, known_at=START + 61 * 60)
    with Daemon(config) as daemon:
        result = daemon.live.take_all(LogEntry("oref0", item) for item in [*readings(60), *readings(60)[-1:], late])
        scored = [(entry.event.time, entry.forecast_30) for entry in daemon.live.store.entries() if entry.forecast_30]
    assert scored == [(START + 60 * 60, result.new_forecast.at(30))]


def test_oref0s_curves_are_saved_with_the_next_event_or_at_a_stop(config):
    def saved():
        with closing(sqlite3.connect(layout.store_path(config.state, LIVE))) as database:
            return database.execute("SELECT * FROM oref0_curves").fetchall()

    first = Oref0Curve(START, "IOB", 100, 90)
    second = first._replace(time=START + 300)
    with Daemon(config) as daemon:
        daemon.live.save_curves([first])
        daemon.live.save_curves([first._replace(forecast_30=120)])
        play(daemon, readings(0))
        assert saved() == [first]
        daemon.live.save_curves([second])
    assert saved() == [first, second]


def test_a_store_from_a_newer_release_is_left_alone(config):
    path = filled(config, day(30))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 4")
    for use in (lambda: Daemon(config), lambda: read_store(path)):
        with pytest.raises(GlucastError, match="has format 4"):
            use()
    assert not list(config.state.glob("*damaged*"))


def _overwritten(data, at, count):
    return data[:at] + random.Random(0).randbytes(count) + data[at + count :]


DAMAGE = {
    "emptied": lambda data: b"",
    "header": lambda data: _overwritten(data, 0, 100),
    "schema": lambda data: _overwritten(data, data.index(b"CREATE TABLE events"), 200),
    "cut short": lambda data: data[: len(data) // 2],
    "a page of events": lambda data: _overwritten(data, data.index(struct.pack(">d", 140.5)) // 1024 * 1024, 1024),
    "one bit of a dose": lambda data: data.replace(struct.pack(">d", 140.5), struct.pack(">d", 281), 1),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_set_aside_and_a_replay_goes_on_from_its_ledger(config, damage):
    events = day(600)
    events.insert(100, replace(event(0, "bolus", 140.5), time=events[100].time - 86400))
    with mock.patch("glucast_edge.session.ForecastSession._save_snapshot"):
        path = filled(config, events, 7)
    path.write_bytes(damaged := DAMAGE[damage](path.read_bytes()))
    with Daemon(config, durable=False) as daemon:
        kept = daemon.describe(7).ledger.count
        assert "set aside" in daemon.health.problems["replay damaged store"]
        assert (kept <= 100 and (kept > 50) == (damage in ("a page of events", "one bit of a dose"))) or "cut" in damage
        forecasts = play(daemon, events[kept:], 7)
    assert forecasts == offline(config, events)[-len(forecasts) :]
    assert path.with_name(f"{path.name}.damaged-1").read_bytes() == damaged


def test_a_persons_events_are_rescued_from_both_sides_of_the_damage(config):
    events = day(1200)
    events.insert(100, replace(event(0, "bolus", 140.5), time=events[100].time))
    path = filled(config, events)
    path.write_bytes(DAMAGE["a page of events"](path.read_bytes()))
    assert "damaged" in read_store(path).notes[0]
    with Daemon(config) as daemon:
        assert daemon.live.forecaster.latest.time == events[-1].time
    rescued = read_store(path)
    assert not rescued.notes
    assert set(rescued.events) < set(events)
    assert len(rescued.events) > len(events) - 25


def test_a_damaged_snapshot_loses_nothing(config):
    events = day()
    with closing(sqlite3.connect(filled(config, events[:40]))) as database, database:
        database.execute("UPDATE snapshot SET last_event = 3")
    with Daemon(config) as daemon:
        forecasts = play(daemon, events[40:])
    assert forecasts == offline(config, events)[-len(forecasts) :]
    assert (config.state / "store.db.damaged-1").exists()


def test_damage_while_it_runs_changes_no_forecast(config):
    events = day()
    with Daemon(config) as daemon:
        forecasts = play(daemon, events[:30])
        with mock.patch.object(Store, "check", side_effect=[sqlite3.DatabaseError("malformed"), None]):
            daemon.live.maintain(400)
        forecasts += play(daemon, events[30:40])
    with Daemon(config) as daemon:
        assert forecasts + play(daemon, events[40:]) == offline(config, events)
    assert list(read_store(config.state).events) == events
    assert (config.state / "store.db.damaged-1").exists()


def test_the_daily_check_finds_a_flipped_bit_that_is_older_than_the_snapshot(config):
    events = [replace(event(0, "bolus", 140.5), time=START - 86400), *day()]
    path = filled(config, events)
    path.write_bytes(DAMAGE["one bit of a dose"](path.read_bytes()))
    with Daemon(config) as daemon:
        daemon.live.maintain(400)
        assert f"{len(events) - 1} events were rescued" in daemon.health.problems["damaged store"]
        assert daemon.describe(LIVE).ledger.count == len(read_store(path).events) == len(events) - 1


def test_a_kill_while_a_store_is_set_aside_loses_nothing(config, tmp_path):
    events = day()
    rename = Path.replace
    killed = []

    def copy_then_rename(path, target):
        killed.append(shutil.copytree(config.state, tmp_path / f"killed-{len(killed)}"))
        return rename(path, target)

    with Daemon(config) as daemon:
        last = play(daemon, events)[-1]
        with closing(sqlite3.connect(daemon.live.store.path)) as reader:  # keeps the events in the write-ahead log
            reader.execute("SELECT * FROM about").fetchall()
            with mock.patch.object(Path, "replace", copy_then_rename):
                daemon.live.store.set_aside(Exception())
    assert len(killed) >= 4
    for state in killed:
        with Daemon(replace(config, state=state)) as daemon:
            assert daemon.live.forecaster.latest == last
        assert list(read_store(state).events) == events


def test_retention_goes_by_days_of_data_whatever_the_clock_says(config, wall_clock):
    strays = [event(1e6 + 2000 * count, "carbs", 10) for count in range(40)]
    with Daemon(config, durable=False) as daemon:
        play(daemon, [*readings(12 * 1440, 15), *strays])
        wall_clock(START + 10**9)
        daemon.live.maintain(7)
    with Daemon(config) as daemon:
        assert daemon.describe(LIVE).ledger.count == 12 * 96 + 41
    assert 7 <= 12 - (read_store(config.state).events[0].time - START) / 86400 < 8


def test_the_backlog_of_a_full_disk_is_bounded_and_forecasts_outlive_it(config, monkeypatch, tmp_path):
    monkeypatch.setattr("glucast_edge.session._LONGEST_BACKLOG", 10)
    events = day()
    with Daemon(config) as daemon:
        with mock.patch.object(Store, "append", side_effect=FULL):
            forecasts = play(daemon, events[:40])
            assert "cannot save" in daemon.health.problems["store"]
        forecasts += play(daemon, events[40:41])
        assert (daemon.describe(LIVE).ledger.count, "store" in daemon.health.problems) == (11, False)
        killed = replace(config, state=shutil.copytree(config.state, tmp_path / "killed"))
    with Daemon(killed) as daemon:
        assert forecasts + play(daemon, events[41:]) == offline(config, events)


def test_the_report_is_still_written_on_a_full_disk(config, cli):
    reserve = config.state / "reserve"

    def on_a_full_disk(path):
        if reserve.stat().st_size:
            raise GlucastError(f"{path}: cannot write: {errno.errorcode[errno.ENOSPC]}")
        return replacing(path)

    with Daemon(config) as daemon:
        assert "the daemon is starting" in cli("status", "--state", config.state).stderr
        reserve.write_bytes(b"")  # as a start on a full disk leaves it
        daemon.tick()
        assert reserve.stat().st_size
        full_store = mock.patch.object(Store, "append", side_effect=FULL)
        with mock.patch("glucast_edge.sinks.json_file.replacing", on_a_full_disk), full_store:
            values = list(play(daemon, day())[-1].values)
            until(lambda: daemon.tick() and (published(config.state) or {}).get("values") == values)
            assert "cannot save" in report.read(config.state)["problems"]["store"]
    assert reserve.stat().st_size
