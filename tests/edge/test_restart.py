"""A restart at any point changes nothing."""

import fcntl
import os
import shutil
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import day, offline, play

from builders import START, event, readings
from glucast import Forecaster, Status
from glucast.readers.native.store import read_store
from glucast_bridge import LIVE, Ledger
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.storage import layout

TROUBLE = [
    event(31, "glucose", 150),  # late
    event(100.2, "glucose", 140),  # a second route
    event(101, "glucose", 5),
    event(9e5, "glucose", 120),
    event(42, "bolus", 3, withdrawn=True),
    event(90, "suspend"),
    event(95, "resume"),
]


@settings(max_examples=15)
@given(
    trouble=st.lists(st.tuples(st.integers(25, 60), st.sampled_from(TROUBLE)), max_size=6),
    stops=st.dictionaries(st.integers(0, 65), st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=3),
    snapshot_work=st.integers(10, 400),
    replay_id=st.sampled_from([LIVE, 9]),
)
def test_a_kill_or_a_stop_at_any_point_changes_nothing(tmp_path_factory, trouble, stops, snapshot_work, replay_id):
    """With the bundled model, which learns from every reading. A device may resend what it saw no answer to."""
    events = day()
    folder = tmp_path_factory.mktemp("restart")
    for position, item in trouble:
        if item not in events:
            events.insert(position, item)
    config = Config(state=folder / "first")
    forecasts = []
    ledger = Ledger()
    with mock.patch("glucast_edge.session._SNAPSHOT_WORK", snapshot_work), ExitStack() as running:
        daemon = running.enter_context(Daemon(config, durable=False))
        for position, item in enumerate(events):
            answers = play(daemon, [item], replay_id)
            ledger = ledger.after(item)
            forecasts += answers
            if position in stops:
                is_kill, resends = stops[position]
                if is_kill:  # it leaves the files as they are
                    config = replace(config, state=shutil.copytree(config.state, folder / str(position)))
                running.close()
                daemon = running.enter_context(Daemon(config, durable=False))
                if resends:
                    assert play(daemon, [item], replay_id) == answers
        assert daemon.describe(replay_id).ledger == ledger
    assert forecasts == offline(config, events)


def test_a_late_reading_that_is_sent_again_after_a_restart_is_still_late(config):
    late = event(31, "glucose", 150)
    for events in ([*day(60), late], [late]):
        with Daemon(config) as daemon:
            assert play(daemon, events)[-1].status is Status.STALE_GLUCOSE
    assert read_store(config.state).events.count(late) == 1


def test_a_start_feeds_only_what_came_after_the_last_snapshot(config, tmp_path):
    with Daemon(config, durable=False) as daemon:
        last = play(daemon, readings(1200))[-1]
        killed = replace(config, state=shutil.copytree(config.state, tmp_path / "killed"))

    with mock.patch.object(Forecaster, "feed", autospec=True, side_effect=Forecaster.feed) as feed:
        with Daemon(killed) as daemon:
            assert daemon.live.forecaster.latest == last
        assert 0 < feed.call_count <= 50


def test_a_snapshot_from_another_release_gives_way_to_the_stored_events(config):
    events = day()
    with mock.patch("glucast.patient._SNAPSHOT_VERSION", 0), Daemon(config) as daemon:
        forecasts = play(daemon, events[:30])
    with Daemon(config) as daemon:
        assert forecasts + play(daemon, events[30:]) == offline(config, events)
        assert daemon.describe(LIVE).ledger.count == len(events)


def test_a_model_that_raises_is_a_named_refusal_and_the_event_is_kept(config):
    with Daemon(config) as daemon:
        play(daemon, day(60))
        with mock.patch.object(daemon.live.forecaster, "feed", side_effect=ZeroDivisionError):
            assert play(daemon, [event(65, "glucose", 150)])[0].status is Status.MODEL_ERROR
        assert "ZeroDivisionError" in daemon.health.problems["model"]
        assert play(daemon, [event(70, "glucose", 150)])[0].values
    assert (START + 65 * 60) in [item.time for item in read_store(config.state).events]


@pytest.mark.parametrize("is_bundled", [False, True])
def test_a_replay_shares_the_model_and_leaves_the_live_person_untouched(config, is_bundled):
    falling = [event(minute, "glucose", 115 - minute) for minute in range(0, 45, 5)]
    with Daemon(replace(config, model=None) if is_bundled else config, durable=False) as daemon:
        assert play(daemon, falling)[-1].low_warning
        before = daemon.live.forecaster.snapshot()
        assert not any(each.low_warning for each in play(daemon, day(120), replay_id=7))
        assert daemon._replay.forecaster.model is daemon.live.forecaster.model
        assert daemon.live.forecaster.snapshot() == before
        assert play(daemon, [event(45, "glucose", 105)])[0].low_warning


def test_a_runtime_that_raises_is_reported_until_it_runs_again(config):
    with Daemon(config) as daemon:
        play(daemon, day(60))
        with mock.patch.object(daemon.live.forecaster.model, "predict", side_effect=ZeroDivisionError):
            [answer] = play(daemon, [event(65, "glucose", 60)])
        assert (answer.status, answer.low_warning) == (Status.MODEL_ERROR, True)
        assert "ZeroDivisionError" in daemon.health.problems["forecast"]
        assert play(daemon, [event(70, "glucose", 60)])[0].values
        assert "forecast" not in daemon.health.problems


def test_a_reader_that_stalls_with_the_lock_does_not_stop_a_start(config, monkeypatch):
    os.close(layout.lock(config.state))
    with (config.state / "lock").open() as reader:
        fcntl.flock(reader, fcntl.LOCK_SH)
        waits = count()
        monkeypatch.setattr(layout.time, "sleep", lambda _: next(waits) == 100 and reader.close())
        os.close(layout.lock(config.state))
