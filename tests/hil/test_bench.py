"""That the benchmark measures what it says and judges it rightly. No time is asserted."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from builders import linear_bundle
from glucast import GlucastError
from glucast.arrays import pack
from glucast.model.bundle import Artifact
from glucast.model.runtimes.trees import Forest
from glucast_hil.bench import PARTS
from glucast_hil.bench.measured_process import MeasuredProcess
from glucast_hil.bench.parts.artifacts import load_into_xgboost
from glucast_hil.bench.rig_daemon import rig_after_a_day, run_beside
from glucast_hil.bench.rows import BenchRow, Goal, Measurement, tabulate_rows
from glucast_hil.bench.setup import BenchSetup
from glucast_hil.looped.simulated_site import serve

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads Linux's counters")


@pytest.fixture(autouse=True)
def compile_only_once(tmp_path_factory, monkeypatch):
    """Where Python may keep no bytecode, each run of the benchmark would compile numpy afresh."""
    if sys.dont_write_bytecode:
        monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))


@pytest.fixture
def bench(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("GLUCAST_CACHE", str(Path(__file__).parents[2] / ".cache"))
    linear_bundle().save(tmp_path / "linear.glucast")
    return lambda *words: cli("bench", "--quick", "--model", tmp_path / "linear.glucast", *words)


@pytest.mark.parametrize(
    ("ours", "target", "peer", "ratio", "verdict"),
    [
        (1, Goal("faster", 20), 20, "20.0× faster", "met"),
        (1, Goal("faster", 20), 19, "19.0× faster", "MISSED"),
        (1, Goal("faster", 20), None, "", "skipped"),
        (14, Goal("times", 1.4), 10, "1.40×", "met"),
        (15, Goal("times", 1.4), 10, "1.50×", "MISSED"),
        (59, Goal("under", 60), None, "", "met"),
        (60, Goal("under", 60), None, "", "MISSED"),
        (None, Goal("under", 60), None, "", "skipped"),
        (1, None, None, "", ""),
    ],
)
def test_a_row_is_judged_in_the_direction_of_its_target(ours, target, peer, ratio, verdict):
    glucast = Measurement.of([ours]) if ours else None
    baseline = Measurement.of([peer]) if peer else None
    cells = BenchRow("it", glucast, target, "peer", baseline).format_cells(judged=True)
    assert (cells[-3], cells[-1]) == (ratio, verdict)


def test_a_row_has_a_cell_under_each_header_and_keeps_its_json_keys():
    row = BenchRow("it", Measurement.of([1]), Goal("faster", 20), "oref0", Measurement.of([30]))
    table = tabulate_rows([row], judged=True)
    cells = dict(zip(table.header, table.rows[0]))
    assert len(table.header) == len(table.rows[0])
    assert [cells[name] for name in ("Baseline", "glucast median", "Baseline median")] == ["oref0", "1.00 s", "30.0 s"]
    assert row.as_json(judged=True) == {
        "name": "it",
        "glucast": {"median": 1, "p99": None, "samples": 1, "unit": "s"},
        "peer": {"name": "oref0", "median": 30, "p99": None, "samples": 1, "unit": "s"},
        "ratio": pytest.approx(30),
        "target": {"kind": "faster", "limit": 20},
        "met": True,
        "note": "",
    }


def test_a_99th_percentile_needs_a_hundred_samples():
    assert Measurement.of(np.arange(101) * 1e-5).format_cells() == ["500 µs", "990 µs"]
    assert Measurement.of([0.002] * 99).format_cells() == ["2.00 ms", ""]


def test_every_part_gives_its_rows_and_a_quick_run_judges_none(bench):
    result = bench("--json", "--against", sys.executable)
    assert result.exit_code == 0, result.stderr
    rows = json.loads(result.stdout)["rows"]
    assert {row["part"] for row in rows} == set(PARTS)
    assert all(row["met"] is None and (row["glucast"] or row["note"]) for row in rows)
    assert all(row["ratio"] > 0 for row in rows if row["part"] in ("offline", "memory", "start", "first-forecast"))
    has_oref0 = bool(shutil.which("node") and shutil.which("npm"))
    assert bool(rows[0]["peer"]) == has_oref0
    baselines = {row["peer"]["name"] for row in rows if row["name"].startswith("CPU per loop") and row["peer"]}
    assert baselines == {"the other install", *(["oref0", "fed by oref0's folder"] if has_oref0 else [])}


def test_without_node_glucast_is_still_timed_and_the_note_says_why_oref0_is_not(bench, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = bench("--part", "reading", "--part", "loop")
    assert result.exit_code == 0
    assert result.stdout.count("oref0 needs node") == 3  # for a reading, for a loop and for the site
    assert "Peak memory, fed by oref0's folder" in result.stdout
    assert "restart" not in result.stdout


def test_a_part_that_fails_is_named_and_the_others_stand(bench, monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    result = bench("--part", "writes", "--part", "trees")
    assert result.exit_code == 2
    assert "could not measure writes: the daemon gave no answer" in result.stderr
    assert "Compiled trees" in result.stdout


@pytest.mark.parametrize(("python", "cause"), [("/no/python", "cannot run it"), ("/bin/true", "not a Python that has")])
def test_what_is_no_other_install_is_refused_before_anything_is_measured(bench, python, cause):
    result = bench("--against", python)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert "Measuring" not in result.stderr


def test_an_install_that_would_import_this_code_is_refused(bench, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2] / "edge"))
    assert "imports this install's code" in bench("--against", sys.executable).stderr


@pytest.fixture
def setup(tmp_path):
    return BenchSetup(tmp_path)


def test_the_rig_has_a_temp_at_every_reading_and_microboluses(setup):
    files = rig_after_a_day(setup).oref0_request()
    assert len(files["glucose"]) == 288
    assert sum(row["_type"] == "TempBasal" for row in files["history"]) == 28 * 12
    assert sum(row["_type"] == "Bolus" and row["amount"] <= 0.3 for row in files["history"]) > 100
    assert files["carbs"]


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("monitor/pumphistory-24h-zoned.json", '"amount": 0.3', '"amount": 0.1', "on board"),
        ("monitor/pumphistory-24h-zoned.json", "{", "", "the status"),
    ],
)
def test_a_daemon_that_is_wrong_about_the_treatments_is_not_timed(setup, name, old, new, complaint):
    rig = rig_after_a_day(setup)
    path = rig.folder / name
    path.write_text(path.read_text().replace(old, new))
    with run_beside(setup, rig) as daemon:
        daemon.wait_for_forecast()
        with pytest.raises(GlucastError, match=complaint):
            daemon.check_forecast()


def test_the_skipping_clock_leaves_out_no_poll(setup, monkeypatch):
    rig = rig_after_a_day(setup, loops=3)
    rig.site.insert("entries", {"type": "sgv", "date": 1000 * rig.cycle.time, "sgv": 120})
    with serve(rig.site) as site, run_beside(setup, rig, site=site) as daemon:
        daemon.wait_for_forecast()
        daemon.follow_loop()
        asked_at = []
        answer = rig.site.answer
        monkeypatch.setattr(rig.site, "answer", lambda address: asked_at.append(rig.now) or answer(address))
        daemon.follow_loop()
        daemon.follow_loop()
    assert len(set(asked_at)) in (9, 10)  # one a minute, each of which comes a little later than the last


PARENT_AND_CHILD = """
import os, sys, time
shared = b"s" * 40_000_000
if not os.fork():
    private = b"p" * 20_000_000
    while time.process_time() < 0.3:
        pass
    print(flush=True)
sys.stdin.read()
"""


def test_a_child_counts_with_its_cpu_and_with_only_the_memory_that_it_does_not_share(tmp_path):
    command = [sys.executable, "-S", "-c", PARENT_AND_CHILD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        process = MeasuredProcess(parent, tmp_path / "log")
        assert process.cpu_s >= 0.3
        assert 60 < process.peak_memory_mb < 80


def forest_bundle():
    """Three trees whose nodes are not in XGBoost's order, for rows with a missing value."""
    roots = np.array([0, 5, 10])
    forest = Forest(
        roots=roots,
        output=np.arange(3),
        value=np.arange(15, dtype=np.float32),
        feature=np.tile([0, 1, 0, 0, 0], 3),
        threshold=np.full(15, 0.5),
        missing_left=np.tile([1, 0, 0, 0, 0], 3),
        left=np.add.outer(roots, [1, 2, 2, 3, 4]).ravel(),
        right=np.add.outer(roots, [4, 3, 2, 3, 4]).ravel(),
    )
    bundle = linear_bundle()
    inputs = bundle.check_inputs.copy()
    inputs[2, 0] = np.nan
    artifact = Artifact("trees", pack(forest._asdict()), np.array([forest.predict(row) for row in inputs]))
    return replace(bundle, check_inputs=inputs, artifacts=(artifact,))


def test_xgboost_is_given_the_very_same_trees(tmp_path):
    pytest.importorskip("xgboost")
    bundle = forest_bundle()
    predict = load_into_xgboost(BenchSetup(tmp_path, bundles={tmp_path: bundle}), bundle)
    assert predict(bundle.check_inputs).tolist() == [[4, 9, 14], [3, 8, 13], [2, 7, 12]]
