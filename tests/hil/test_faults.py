"""The faults by themselves, with no daemon."""

from dataclasses import replace
from random import Random

import pytest

from builders import event, linear_bundle, readings
from glucast import Forecast, Forecaster, GlucastError, Kind, Status, Trace
from glucast.readers.native.store import LogEntry, read_store
from glucast_bridge import DeviceLink
from glucast_bridge.framing import END, Deframer
from glucast_edge.storage.store import Store
from glucast_hil.faults.board import tear_write
from glucast_hil.faults.line import REQUEST_DAMAGE, damage_frame
from glucast_hil.faults.plan import GROUPS, NAMES, FaultSettings
from glucast_hil.replay.checks import BAD_DATA, EQUALS_OFFLINE, NONE_TWICE, Checks
from glucast_hil.replay.comparisons import compare_forecasts
from glucast_hil.replay.script import Script
from glucast_hil.simulator.person import simulate


def answers(events):
    forecaster = Forecaster(linear_bundle())
    return {position: answer for position, answer in enumerate(map(forecaster.feed, events)) if answer}


def find_problems(script, forecasts):
    checks = Checks(script.events, [BAD_DATA])
    script.check(forecasts, checks, Forecaster(linear_bundle()))
    return {name: [problem.text for problem in check.examples] for name, check in checks.items() if check.failures}


def test_a_seed_gives_one_plan():
    plan = FaultSettings.parse("all", seed=1).plan(2000, "a")
    assert plan == FaultSettings.parse("all", seed=1).plan(2000, "a")
    assert plan != FaultSettings.parse("all", seed=2).plan(2000, "a")
    assert {fault.name for fault in plan} == {*GROUPS["line"], *GROUPS["board"]}


def test_leaving_out_other_faults_moves_no_kill():
    kills = [fault for fault in FaultSettings.parse("all", kills=9).plan(2000, "a") if fault.name == "kill"]
    assert len(kills) == 9
    assert kills == FaultSettings.parse("kill", kills=9).plan(2000, "a")


@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_the_rate_is_the_share_of_all_frames(rate):
    plan = FaultSettings.parse("flipped-bits,noise", rate=rate).plan(30_000, "a")
    frames = 2 * 30_000 + sum(1 + fault.variant for fault in plan)
    assert len(plan) / frames == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize("name", REQUEST_DAMAGE)
def test_damage_never_leaves_a_frame_intact(name):
    frame = DeviceLink(1).send(event(0, "bolus", 2), 0)
    rng = Random(0)
    for _ in range(500):
        assert not Deframer().feed(END + damage_frame(frame, REQUEST_DAMAGE[name], rng) + END)


@pytest.mark.parametrize("seed", range(5))
def test_a_torn_write_loses_the_event_in_flight_and_no_other(tmp_path, seed):
    store = Store(tmp_path / "store.db", durable=False)
    log = tmp_path / "store.db-wal"
    *saved, in_flight = readings(50 * seed + 10)
    for reading in saved:
        store.append([LogEntry("serial", reading)])
    before = log.read_bytes()
    store.append([LogEntry("serial", in_flight)])
    (tmp_path / "card.db").write_bytes(store.path.read_bytes())
    (tmp_path / "card.db-wal").write_bytes(tear_write(before, log.read_bytes(), Random(seed)))
    store.close()
    assert read_store(tmp_path / "card.db").events == tuple(saved)


def test_on_a_port_all_means_all_that_is_possible():
    assert set(FaultSettings.parse("all", on_port=True).names) == set(NAMES) - set(GROUPS["board"])
    with pytest.raises(GlucastError, match="cannot be used with --port"):
        FaultSettings.parse("line,kill", on_port=True)


@pytest.mark.parametrize("name", GROUPS["data"])
def test_the_forecaster_copes_with_bad_data(name):
    trace = simulate(1, seed=len(name))
    script = Script(trace, FaultSettings.parse(name))
    assert [fault.name for fault in script.faults] == [name]
    assert tuple(script.events) != trace.events
    assert not find_problems(script, answers(script.events))


@pytest.mark.parametrize("every", [1, 3])
def test_all_bad_data_fits_into_one_trace_whatever_its_sensor(every):
    trace = simulate(7, seed=2)
    trace = Trace(tuple(event for event in trace.events if not event.is_reading or event.time % (300 * every) == 0))
    script = Script(trace, FaultSettings.parse("data", seed=every))
    assert len(script.faults) >= (len(GROUPS["data"]) if every == 1 else 5)
    assert not find_problems(script, answers(script.events))


@pytest.mark.parametrize("name", ["twin-reading", "future-date", "finger-stick"])
def test_spurious_rows_change_no_forecast(name):
    trace = simulate(1)
    clean = set(answers(trace.events).values())
    assert clean <= set(answers(Script(trace, FaultSettings.parse(name)).events).values())


def test_faults_with_no_room_are_named():
    script = Script(Trace(simulate(1).events[:20]), FaultSettings.parse("mmol,backfill"))
    assert (script.faults, script.left_out) == ([], ["backfill", "mmol"])


def test_an_ignored_correction_is_caught():
    script = Script(simulate(1), FaultSettings.parse("edited-treatment"))
    without_withdrawals = [replace(event, kind=Kind.STRESS) if event.withdrawn else event for event in script.events]
    assert set(find_problems(script, answers(without_withdrawals))) == {NONE_TWICE, BAD_DATA}


@pytest.mark.parametrize(
    ("changes", "tolerance_mg_dl", "problem"),
    [
        ({"values": (100.01,)}, 0, "forecast_5 is 100.01, and offline 100"),
        ({"values": (100.1,)}, 0.1, None),
        ({"values": (100.11,)}, 0.1, "forecast_5"),
        ({"values": ()}, 9, "0 steps"),
        ({"p90": (121,)}, 0.1, "p90_5"),
        ({"status": Status.STALE_PUMP}, 9, "status is stale_pump"),
        ({"iob": None}, 9, "iob is None"),
        ({"iob": 0.999}, 0, "iob"),
        ({"iob": 0.999}, 0.1, None),
        ({"low_warning": True}, 9, "low_warning"),
        ({"low_probability": 0.2001, "low_warning": True}, 0.1, None),
        ({"low_probability": 0.3}, 0.1, "low_probability"),
        ({"low_probability_120": 0.4001, "very_low_probability": 0.1001}, 0.1, None),
        ({"low_probability_120": 0.5}, 0.1, "low_probability_120"),
        ({"very_low_probability": None}, 9, "very_low_probability is None"),
    ],
)
def test_a_tolerance_covers_rounding_and_nothing_else(changes, tolerance_mg_dl, problem):
    offline = Forecast(0, 0, 100, Status.OK, 1.0, 0.0, (100,), (80,), (120,), 0.2, False, 0.4, 0.1)
    checks = Checks([event(0, "glucose", 100)])
    compare_forecasts(checks, {0: replace(offline, **changes)}, [offline], tolerance_mg_dl)
    assert [problem in found.text for found in checks[EQUALS_OFFLINE].examples] == ([True] if problem else [])
