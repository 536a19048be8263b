"""`format_1.db` was written by glucast 0.1.0, and is never written again: every release must go on reading it."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from rigs import day, offline, play

from builders import START, event, readings
from glucast import Trace, read_trace
from glucast_bridge import LIVE, Ledger
from glucast_edge.daemon import Daemon
from glucast_edge.status import accuracy

OTHER_KINDS = (
    *("finger_stick", "suspend", "resume", "long_acting", "pump_seen", "wizard_carbs", "meal_type", "exercise", "work"),
    *("sleep", "stress", "illness", "hypo_event", "heart_rate", "steps", "gsr", "skin_temperature", "air_temperature"),
    *("acceleration", "band_sleep"),
)
EVENTS = [
    event(-400, "insulin_curve", 75, 360),
    *(event(-400 + count, kind, 2, 5, utc_offset_min=-300) for count, kind in enumerate(OTHER_KINDS)),
    *day(90),
    event(42, "bolus", 3, withdrawn=True),
    event(42, "bolus", 2.5, 30, known_at=START + 91 * 60),
    *readings(120, from_min=95),  # these came after the snapshot
]


@pytest.fixture
def store(config):
    config.state.mkdir()
    return shutil.copy(Path(__file__).with_name("format_1.db"), config.state / "store.db")


def test_it_is_read_whole(store):
    trace = read_trace(store)
    assert (trace.events, trace.notes) == (Trace(tuple(EVENTS)).events, ())
    past = accuracy.read_past(store, EVENTS[-1].time, 1)
    assert past.oref0["IOB"] == {START + 3600: {30: 150, 60: None}}
    assert (len(past.glucast), past.glucast[EVENTS[-1].time]) == (19, {30: 209.98, 60: 210.62})


@pytest.mark.parametrize("is_bundled", [False, True])
def test_a_daemon_goes_on_from_it(config, store, is_bundled):
    config = replace(config, model=None) if is_bundled else config
    later = readings(180, from_min=125)
    ledger = Ledger()
    for item in EVENTS:
        ledger = ledger.after(item)
    with Daemon(config) as daemon:
        assert daemon.describe(LIVE).ledger == ledger
        daemon.live.maintain(400)
        assert not daemon.health.problems
        assert play(daemon, later) == offline(config, EVENTS + later)[-len(later) :]
    assert read_trace(store).events == Trace((*EVENTS, *later)).events
