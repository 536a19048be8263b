"""The default model goes through TFLite, and stays in numpy where it cannot."""

import json
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from builders import readings
from convert import old_runtime
from glucast import Forecaster, load_bundle
from glucast.model.outputs import EARLY_LOW, RISKS
from glucast_convert.calibrated_gate import calibrate
from glucast_convert.conversion import convert, convert_to_every_precision
from glucast_convert.family import run_row_by_row
from glucast_convert.gate import read_validation
from glucast_convert.outcomes import GateFailed
from glucast_convert.packing.model import check_model
from glucast_convert.probes import emergencies
from glucast_convert.tflite import ensemble

PRECISIONS = ensemble.EnsembleFamily.precisions
FORMAT_1 = Path(__file__).parents[1] / "released/format_1/glucast.glucast"


@cache
def forms():
    return convert_to_every_precision(load_bundle(), lambda step: None)


def gate(precision):
    return forms()[precision].artifacts[0].details["gate"]


@pytest.mark.parametrize("precision", PRECISIONS)
def test_each_precision_runs_in_tflite_with_the_numpy_artifact_behind_it(precision):
    bundle = forms()[precision]
    assert Forecaster(bundle).runtime == f"tflite {precision}"
    assert bundle.artifacts[1].data == load_bundle().artifacts[0].data and not bundle.attachments
    assert "BATCH_MATMUL" not in bundle.artifacts[0].details["operators"]


def test_every_precision_runs_in_tflite_runtime_too(tmp_path):
    for precision, bundle in forms().items():
        bundle.save(tmp_path / precision)
    assert old_runtime.start(tmp_path / name for name in PRECISIONS) == [f"tflite {name}" for name in PRECISIONS]


def test_dynamic_range_is_a_third_of_the_size_and_every_precision_passes_the_gate():
    assert len(forms()["dynamic"].artifacts[0].data) <= len(forms()["float32"].artifacts[0].data) / 3
    assert not any(gate(precision)["failures"] for precision in PRECISIONS)


@pytest.mark.parametrize("precision", ["int8", "16x8"])
def test_an_integer_form_has_no_float_arithmetic_and_still_sees_an_emergency(precision):
    original = load_bundle()
    artifact = forms()[precision].artifacts[0]
    rows = emergencies(original, read_validation(original).rows)
    before, after = (
        calibrate(original, rows, run_row_by_row(each, rows.inputs)).probabilities[:, RISKS.index(EARLY_LOW)]
        for each in (original.artifacts[0], artifact)
    )
    assert not artifact.details["float_operators"]
    assert (before > 0.6).sum() > 20 and after[before > 0.6].min() > 0.5


def test_the_gate_refuses_a_form_that_cuts_off_an_overdose(monkeypatch):
    monkeypatch.setattr(ensemble, "_calibration_rows", lambda bundle, _: ensemble.training_rows(bundle).clip(-2, 2))
    with pytest.raises(GateFailed, match="in a steep fall or an overdose a probability falls"):
        convert(load_bundle(), "16x8")


def test_auto_takes_no_form_with_fixed_ranges_even_with_no_gate():
    conversion = convert(load_bundle(), limits=None)
    assert [attempt.precision for attempt in conversion.attempts] == ["float32", "float16", "dynamic"]


def test_log_odds_have_a_tolerance_of_their_own():
    artifact = forms()["dynamic"].artifacts[0]
    assert 0 < artifact.details["log_odds_tolerance"] < min(artifact.tolerance, 0.5)
    expected = artifact.expected.copy()
    expected[:, -1] += 0.5
    bundle = replace(forms()["dynamic"], artifacts=(replace(artifact, expected=expected), *load_bundle().artifacts))
    assert "in log odds from the workstation's result" in Forecaster(bundle).runtime


def test_the_command_shows_the_wrong_way_move_and_can_refuse_it(cli, tmp_path):
    result = cli("convert", "bundled", "--precision", "dynamic", "--max-wrong-way", 0, "-o", tmp_path / "rig")
    assert result.exit_code == 1 and "a dose moves a forecast the wrong way" in result.stderr
    assert "Wrong way with a dose" in result.stdout and "low_probability_120" in result.stdout
    assert gate("float32")["calibrated"]["wrong_way"]["mg_dl"] < 0.001


def test_with_no_runtime_it_forecasts_as_the_original_does(monkeypatch):
    bundle = forms()["dynamic"]
    monkeypatch.setitem(sys.modules, "ai_edge_litert.interpreter", None)
    monkeypatch.setitem(sys.modules, "tflite_runtime.interpreter", None)
    assert Forecaster(bundle).runtime.startswith("monotone float32; passed over tflite dynamic")
    assert list(Forecaster(bundle).run(readings(90))) == list(Forecaster(load_bundle()).run(readings(90)))


def test_pack_says_which_artifact_a_board_will_run():
    assert check_model(forms()["dynamic"], "pi32") == []
    [note] = check_model(forms()["dynamic"], "pi-zero")
    assert note.startswith("The rig will run monotone float32") and "use trees" not in note


@pytest.mark.parametrize("precision", ["auto", "int8"])
@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        ("bundled", "pi-zero", "no TFLite runtime for a Raspberry Pi Zero W"),
        ("bundled", "edison", "no TFLite runtime for an Intel Edison"),
        ("bundled", "host", "pip install '.[convert]'"),
        (FORMAT_1, "pi64", "from an earlier glucast"),
        ("bare", "pi64", "holds no rows"),
    ],
)
def test_where_tflite_is_impossible_it_passes_through_and_says_why(
    cli, tmp_path, monkeypatch, source, target, reason, precision
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    replace(load_bundle(), attachments={}).save("bare")
    result = cli("convert", source, "--precision", precision, "--target", target, "-o", "rig")
    assert result.exit_code == 0 and reason in result.stdout
    assert ("no int8 form" in result.stdout) == (precision == "int8")
    assert load_bundle("rig").identity == load_bundle(None if source == "bundled" else source).identity


def test_converting_it_twice_changes_nothing(cli, tmp_path):
    forms()["dynamic"].save(tmp_path / "once")
    result = json.loads(cli("convert", tmp_path / "once", "-o", tmp_path / "twice", "--json").stdout)
    assert (result["converted"], result["precision"]) == (False, "dynamic")
    assert load_bundle(tmp_path / "twice").identity == forms()["dynamic"].identity
