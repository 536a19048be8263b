"""Programs that were written against a release keep working. Facts are added to surface.json, and never removed."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import glucast
from released.surface import surface

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


def differences(these, those):
    """The facts that are among these and not among those."""
    return [(subject, fact) for subject, facts in these.items() for fact in facts if fact not in those.get(subject, ())]


def test_every_signature_flag_and_make_target_of_a_release_stands():
    assert differences(RELEASED, surface()) == []


def test_whatever_is_added_to_the_surface_is_recorded():
    assert differences(surface(), RELEASED) == []


def test_a_renamed_parameter_is_noticed(monkeypatch):
    monkeypatch.setattr(glucast.Forecaster, "feed", lambda self, reading: None)
    assert ("glucast.Forecaster.feed", "0: event") in differences(RELEASED, surface())


@pytest.mark.parametrize(
    ("module", "word"),
    [
        ("glucast_cli", "forecast"),
        ("glucast_train.personal", "rebuild"),
        ("glucast_hil.fuzz", "--seconds"),
        ("glucast_hil.boards", "armv7l"),
    ],
)
def test_a_documented_module_runs(module, word):
    done = subprocess.run([sys.executable, "-m", module, "--help"], capture_output=True, text=True)
    assert word in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
