"""oref0 loops a simulated person, the real daemon follows, and each check fails against a bug of its kind."""

import csv
import json
import shutil
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path
from random import Random
from xml.etree import ElementTree

import pytest

from glucast_hil.looped import judge
from glucast_hil.looped.json_process import start_oref0
from glucast_hil.looped.loop_faults import FAULTS, fault_names, plan_faults
from glucast_hil.looped.looped_replay import CYCLES_PER_DAY, replay_looped
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.scenario import SOURCES, Scenario
from glucast_hil.looped.truth_cache import load_ground_truth
from glucast_hil.looped.world import World
from glucast_hil.targets.daemon_process import DaemonTarget

SEED = 1  # its second day begins with a meal, a low and a suspend
BROKEN = (sys.executable, Path(__file__).with_name("broken_follower.py"))


@pytest.fixture(scope="module")
def truth(tmp_path_factory, pytestconfig):
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("needs node and npm for oref0: apt install nodejs npm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GLUCAST_CACHE", str(pytestconfig.rootpath / ".cache"))
        yield load_ground_truth(2, SEED, tmp_path_factory.mktemp("truth"))


def test_oref0_loops_with_temps_and_microboluses_and_lows_still_occur(truth):
    advice = [json.loads(cycle.suggested) for cycle in truth.cycles]
    kinds = Counter(treatment.kind for treatment in truth.pump_log)
    assert kinds["temp"] >= sum(cycle.enacted for cycle in truth.cycles) > 200
    microboluses = [each for each in truth.pump_log if each.kind == "bolus" and each.value < 0.6]
    assert sum(each.value for each in microboluses) > 10
    assert sum("units" in suggested for suggested in advice) > 50
    assert kinds["carbs"] and kinds["suspend"] and truth.typed
    assert any(cycle.mg_dl and cycle.mg_dl < 70 for cycle in truth.cycles)
    assert [treatment.time for treatment in truth.pump_log] == sorted(treatment.time for treatment in truth.pump_log)


def test_each_source_alone_gives_the_oracle_about_the_iob_that_oref0_saw(truth, tmp_path):
    """oref0 rounds temps to pulses, which adds up, so only the usual difference is small."""
    oracles = {source: Oracle(truth.profile) for source in SOURCES}
    errors = {source: [] for source in SOURCES}
    with closing(start_oref0(truth.offset_h, tmp_path)) as oref0:
        world = World(truth, [], tmp_path / "rig", oref0, Random(0))
        for cycle in truth.cycles[:200]:
            list(world.play_cycle(cycle))
            for source, oracle in oracles.items():
                oracle.observe(world.contents(source), world.now)
                errors[source].append(oracle.iob(cycle.time + 60).error_of(json.loads(cycle.iob)["iob"]))
    assert all(sorted(found)[100] < 0.15 for found in errors.values())
    assert max(json.loads(cycle.iob)["iob"] for cycle in truth.cycles[:200]) > 3
    meal = next(row.document for row in world.site.treatments(0) if row.document["eventType"] == "Meal Bolus")
    assert meal["enteredBy"] == "openaps://medtronic/722"
    assert meal["carbs"] == meal["wizard"]["carb_input"]
    assert (tmp_path / "rig/monitor/glucose.json").stat().st_mtime == world.contents("oref0").readings.newest.time


def test_every_fault_finds_a_place_and_none_moves_another(truth):
    span = range(truth.cycles[CYCLES_PER_DAY].time, truth.cycles[-1].time)
    faults = plan_faults(fault_names("all", SOURCES), truth, SEED, span)
    assert {fault.name for fault in faults} == set(FAULTS)
    assert plan_faults(["site-down"], truth, SEED, span) == [fault for fault in faults if fault.name == "site-down"]


def test_without_faults_the_daemon_is_right_and_the_outputs_are_written(truth, cli, tmp_path):
    outputs = ("-o", tmp_path / "out.csv", "--junit", tmp_path / "out.xml", "--keep", tmp_path / "kept")
    result = cli("replay", "--loop", "--days", 0.2, "--seed", SEED, "--json", *outputs)
    verdict = json.loads(result.stdout)
    assert verdict["problems"] == []
    assert result.exit_code == 0
    assert verdict["lows"] > 5
    with (tmp_path / "out.csv").open() as file:
        assert len(list(csv.DictReader(file))) == verdict["forecasts"] > 50
    cases = ElementTree.parse(tmp_path / "out.xml").iter("testcase")
    assert {case.get("name") for case in cases} == set(verdict["checks"])
    assert json.loads((tmp_path / "kept/nightscout-treatments.json").read_text())


def test_with_every_fault_the_daemon_is_right_or_says_why_not(truth):
    result = replay_looped(Scenario(1, SEED, faults=fault_names("all", SOURCES)))
    assert [problem.text for check in result.checks for problem in check.examples] == []
    assert result.kills and result.tally.lows and result.tally.statuses["ok"]


@pytest.mark.parametrize(
    ("bug", "days", "faults", "check", "problem"),
    [
        ("doubles_boluses", 0.02, (), judge.ON_BOARD, "are right; seed 1, loop 1, 2030-01-13T23:"),
        ("halves_meals", 0.15, (), judge.ON_BOARD, "are right"),
        ("always_cautions", 0.02, (), judge.MOSTLY_OK, "0.00% of 6 forecasts"),
        ("never_warns", 0.15, (), judge.WARNED, "no warning"),
        ("hides_lows", 0.15, (), judge.ANSWERED, "has no answer"),
        ("never_shows_a_suspend", 0.15, (), judge.SUSPENDED, "pump_suspended is False"),
        ("crashes_at_a_low", 0.15, (), judge.RUNS, "exited with code 7"),
        ("never_cautions", 0.3, ("history-frozen",), judge.FROZEN, "faults in force: history-frozen"),
    ],
)
def test_a_broken_daemon_fails_its_check(truth, bug, days, faults, check, problem):
    result = replay_looped(Scenario(days, SEED, ("oref0",), faults), DaemonTarget(python=(*BROKEN, bug)))
    assert not result.passed
    assert problem in next(found for found in result.checks if found.name == check).examples[0].text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--loop person.csv", "takes no trace"),
        ("--loop --port /dev/null", "--port does not go with --loop"),
        ("person.csv --days 3", "--days needs --loop"),
        ("--loop --days nan", "lasts 0.01 to 365 days"),
        ("--loop --sources dexcom", "oref0, nightscout or both"),
        ("--loop --faults noise", "no fault of a loop"),
        ("--loop --sources oref0 --faults source-added", "needs --sources oref0,nightscout"),
        ("", "Missing argument"),
    ],
)
def test_bad_options_are_refused_by_name(cli, words, message):
    result = cli("replay", *words.split())
    assert result.exit_code == 2
    assert message in result.stderr
