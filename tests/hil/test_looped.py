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
from glucast_hil.looped.child import start_oref0
from glucast_hil.looped.faults import FAULTS, fault_names, plan
from glucast_hil.looped.life import looped_life
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.replay import LOOPS_A_DAY, SOURCES, Scenario, replay_looped
from glucast_hil.looped.world import World
from glucast_hil.targets.daemon_process import DaemonTarget

SEED = 1  # its second day begins with a meal, a low and a suspend
BROKEN = (sys.executable, Path(__file__).with_name("broken_follower.py"))


@pytest.fixture(scope="module")
def life(tmp_path_factory, pytestconfig):
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("needs node and npm for oref0: apt install nodejs npm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GLUCAST_CACHE", str(pytestconfig.rootpath / ".cache"))
        yield looped_life(2, SEED, tmp_path_factory.mktemp("life"))


def test_oref0_loops_with_temps_and_microboluses_and_lows_still_occur(life):
    advice = [json.loads(loop.suggested) for loop in life.loops]
    kinds = Counter(record.kind for record in life.log)
    assert kinds["temp"] >= sum(loop.enacted for loop in life.loops) > 200
    assert sum(record.value for record in life.log if record.kind == "bolus" and record.value < 0.6) > 10
    assert sum("units" in suggested for suggested in advice) > 50
    assert kinds["carbs"] and kinds["suspend"] and life.typed
    assert any(loop.mg_dl and loop.mg_dl < 70 for loop in life.loops)
    assert [record.time for record in life.log] == sorted(record.time for record in life.log)


def test_each_source_alone_tells_the_oracle_about_the_iob_that_oref0_saw(life, tmp_path):
    """oref0 rounds temps to pulses, which adds up, so only the usual difference is small."""
    oracles = {source: Oracle(life.profile) for source in SOURCES}
    misses = {source: [] for source in SOURCES}
    with closing(start_oref0(life.offset_h, tmp_path)) as oref0:
        world = World(life, [], tmp_path / "rig", oref0, Random(0))
        for loop in life.loops[:200]:
            list(world.live(loop))
            for source, oracle in oracles.items():
                oracle.hear(world.telling(source), world.now)
                misses[source].append(oracle.iob(loop.time + 60).miss(json.loads(loop.iob)["iob"]))
    assert all(sorted(found)[100] < 0.15 for found in misses.values())
    assert max(json.loads(loop.iob)["iob"] for loop in life.loops[:200]) > 3
    meal = next(row.document for row in world.site.treatments(0) if row.document["eventType"] == "Meal Bolus")
    assert meal["enteredBy"] == "openaps://medtronic/722"
    assert meal["carbs"] == meal["wizard"]["carb_input"]
    assert (tmp_path / "rig/monitor/glucose.json").stat().st_mtime == world.telling("oref0").reading.time


def test_every_fault_finds_a_place_and_none_moves_another(life):
    span = range(life.loops[LOOPS_A_DAY].time, life.loops[-1].time)
    faults = plan(fault_names("all", SOURCES), life, SEED, span)
    assert {fault.name for fault in faults} == set(FAULTS)
    assert plan(["site-down"], life, SEED, span) == [fault for fault in faults if fault.name == "site-down"]


def test_without_faults_the_daemon_is_right_and_the_outputs_are_written(life, cli, tmp_path):
    outputs = ("-o", tmp_path / "out.csv", "--junit", tmp_path / "out.xml", "--keep", tmp_path / "kept")
    result = cli("replay", "--loop", "--days", 0.2, "--seed", SEED, "--json", *outputs)
    verdict = json.loads(result.stdout)
    assert verdict["problems"] == []
    assert result.exit_code == 0
    assert verdict["lows"] > 5
    with (tmp_path / "out.csv").open() as file:
        assert len(list(csv.DictReader(file))) == verdict["forecasts"] > 50
    assert {case.get("name") for case in ElementTree.parse(tmp_path / "out.xml").iter("testcase")} == {
        *verdict["checks"]
    }
    assert json.loads((tmp_path / "kept/nightscout-treatments.json").read_text())


def test_with_every_fault_the_daemon_is_right_or_says_why_not(life):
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
def test_a_broken_daemon_fails_its_check(life, bug, days, faults, check, problem):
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
