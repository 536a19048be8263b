"""Each check fails against a daemon with the bug that it is there for."""

import sys
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest

from builders import linear_bundle
from glucast_hil.faults.board import KillMoment
from glucast_hil.faults.plan import FaultSettings
from glucast_hil.replay import checks
from glucast_hil.replay.runner import replay
from glucast_hil.simulator.person import simulate
from glucast_hil.targets.daemon_process import DaemonTarget

BROKEN = (sys.executable, Path(__file__).with_name("broken_daemon.py"))
TRACE = simulate(1)


def choose_faults(name):
    """Find a seed at which any kill comes right after an answer. A later moment would hide some bugs."""
    if name is None:
        return None
    for seed in range(1000):
        faults = FaultSettings.parse(name, seed, kills=1)
        kills = [fault for fault in faults.plan(len(TRACE.events), TRACE.person) if fault.name == "kill"]
        if all(kill.position > 20 and KillMoment.of_variant(kill.variant) is KillMoment.AFTER_ANSWER for kill in kills):
            return faults
    raise AssertionError(f"no seed suits {name}")


@pytest.fixture
def model(tmp_path):
    linear_bundle().save(tmp_path / "model.glucast")
    return tmp_path / "model.glucast"


@pytest.mark.parametrize(
    ("bug", "faults", "check", "problem"),
    [
        ("acknowledges_before_saving", "kill", checks.NONE_LOST, "and acknowledged"),
        ("acknowledges_before_saving", None, checks.NONE_LOST, "not in the store"),
        ("stores_doses_twice", None, checks.NONE_TWICE, "in the store 2 times"),
        ("stores_another_value", None, checks.NONE_CORRUPT, "not as it was sent"),
        ("claims_to_save_on_a_full_disk", "full-disk", checks.NONE_LOST, "and acknowledged"),
        ("takes_a_resend_for_a_new_event", "device-reboot", checks.NONE_TWICE, "and was sent"),
        ("ignores_the_crc", "flipped-bits", checks.NONE_CORRUPT, "never got intact"),
        ("stores_another_value", "kill", checks.NONE_CORRUPT, "not those that were sent"),
        ("forgets_its_history_at_a_restart", "kill", checks.EQUALS_OFFLINE, "and offline"),
        ("trusts_the_boards_clock", "clock-jump", checks.EQUALS_OFFLINE, "future_reading"),
        ("deletes_a_damaged_store", "damaged-store", checks.SET_ASIDE, "no copy"),
        ("trusts_a_file_that_was_never_synced", "power-cut", checks.ANSWERED, "JSONDecodeError"),
        ("takes_error_codes_for_glucose", "error-codes", checks.BAD_DATA, "during error-codes"),
        ("counts_a_bolus_under_each_of_its_ids", "twin-bolus", checks.NONE_TWICE, "of insulin on board"),
    ],
)
def test_a_bug_fails_its_check(model, bug, faults, check, problem):
    result = replay(TRACE, DaemonTarget(model, python=(*BROKEN, bug)), choose_faults(faults))
    assert not result.passed
    assert any(found.startswith(check) and problem in found for found in result.problems), result.problems


def test_a_crash_ends_in_exit_1_and_a_verdict_in_every_form(cli, model, tmp_path, monkeypatch):
    crashing_target = partial(DaemonTarget, python=(*BROKEN, "crashes"))
    monkeypatch.setattr("glucast_cli.replay.trace_mode.DaemonTarget", crashing_target)
    trace = tmp_path / "<b>&\x01.csv"
    junit = tmp_path / "verdict.xml"
    report = tmp_path / "verdict.html"
    cli("simulate", "-o", trace, "--days", 1)
    result = cli("replay", trace, "--model", model, "--junit", junit, "--report", report)

    assert result.exit_code == 1
    assert "event 51 " in result.stdout
    assert "exited with code 7" in result.stdout
    suite = ElementTree.parse(junit).find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "skipped")] == ["5", "1", "4"]
    assert "exited with code 7" in suite.find(f"testcase[@name='{checks.ANSWERED}']/failure").get("message")
    assert "Failed: &lt;b&gt;&amp;" in report.read_text()
