import json
from dataclasses import replace

import numpy as np
import pytest

from builders import linear_bundle
from convert.toys import forest_bundle
from glucast import GlucastError, load_bundle
from glucast_convert import conversion
from glucast_convert.gate import ValidationRows, judge
from glucast_convert.limits import Limits

GLUCOSE = np.r_[np.full(10, 66.0), np.full(990, 150.0)]
ORIGINAL = np.zeros((1000, 3))


def verdict(change, **limits):
    """Of a model whose RMSE is 4 mg/dL in range, and which forecasts its 10 lows exactly."""
    truth = (GLUCOSE + np.where(GLUCOSE > 70, np.resize([4, -4], 1000), 0))[:, None].repeat(3, axis=1)
    truth[500:600] = np.nan
    return judge(linear_bundle(), ValidationRows(None, GLUCOSE, truth), ORIGINAL, ORIGINAL + change, Limits(**limits))


def changed(row, by):
    change = np.zeros_like(ORIGINAL)
    change[row, 0] = by
    return change


def test_a_rise_of_rmse_at_one_horizon_fails():
    assert not verdict([0, 1.2, 0]).failures
    assert verdict([0, 1.4, 0]).failures == ("RMSE at 60 minutes rises by 0.239 mg/dL (limit 0.2)",)
    assert not verdict([0, 1.4, 0], rmse_rise=0.3).failures


def test_one_forecast_that_moves_too_far_fails_even_where_no_reading_followed():
    assert verdict(changed(550, -20)).failures == ("a 30-minute forecast moves by 20 mg/dL (limit 10)",)
    assert not verdict(changed(550, -20), move=20).failures


def test_a_lost_low_fails_and_one_that_rounding_took_over_the_line_does_not():
    assert verdict(changed(0, 7)).failures == ("1 of 30 forecast lows are lost (limit 2%)",)
    assert not verdict(changed(0, 4.5)).failures
    assert not verdict(changed(0, 7), lows_lost_percent=5).failures


@pytest.mark.parametrize("limit", [np.nan, np.inf, -1])
def test_a_limit_that_would_hold_nothing_back_is_refused(limit):
    with pytest.raises(GlucastError, match="finite number"):
        Limits(rmse_rise=limit)


@pytest.fixture
def trained(tmp_path):
    forest_bundle().save(tmp_path / "trained")
    return tmp_path / "trained"


def test_the_command_records_the_gate_and_leaves_the_validation_data_behind(cli, trained, tmp_path):
    result = json.loads(cli("convert", trained, "-o", tmp_path / "rig", "--max-move", 3, "--json").stdout)
    assert result["size_bytes"] == min(attempt["size_bytes"] for attempt in result["attempts"])
    bundle = load_bundle(tmp_path / "rig")
    gate = bundle.artifacts[0].details["gate"]
    assert (gate["rows"], gate["limits"]["move"], bundle.attachments) == (120, 3, {})
    again = cli("convert", tmp_path / "rig", "-o", tmp_path / "twice")
    assert again.exit_code == 2 and "already converted" in again.stderr


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_failed_gate_exits_1_and_keeps_the_earlier_output(cli, trained, tmp_path, monkeypatch, flags):
    monkeypatch.setattr(conversion, "judge", lambda *_: verdict([0, 1.4, 0]))
    (tmp_path / "rig").write_text("earlier")
    result = cli("convert", trained, "--precision", "float32", "-o", tmp_path / "rig", *flags)
    assert result.exit_code == 1 and "RMSE at 60 minutes rises" in result.stderr
    if flags:
        assert not json.loads(result.stdout)["passed"]
    else:
        assert "failed" in result.stdout
    assert (tmp_path / "rig").read_text() == "earlier"


def test_without_validation_data_only_no_gate_converts(cli, tmp_path):
    replace(forest_bundle(), attachments={}).save(tmp_path / "bare")
    words = ("convert", tmp_path / "bare", "--precision", "float32", "-o", tmp_path / "rig")
    assert "--no-gate" in cli(*words).stderr and not (tmp_path / "rig").exists()
    assert "The gate was off" in cli(*words, "--no-gate").stdout


def test_a_numpy_model_leaves_its_validation_data_behind_too():
    bundle = replace(linear_bundle(), attachments=forest_bundle().attachments)
    assert conversion.convert(bundle).bundle.attachments == {}


@pytest.mark.parametrize(
    ("source", "output", "flags", "cause"),
    [
        ("trained", "trained", [], "would overwrite"),
        ("trained", ".", [], "is a folder"),
        ("absent", "rig", [], "cannot read"),
        ("trained", "rig", ["--precision", "int8"], "choose among float32, quantized, auto"),
        ("trained", "rig", ["--max-move", "nan"], "finite number"),
    ],
)
def test_bad_input_is_one_message(cli, trained, tmp_path, source, output, flags, cause):
    result = cli("convert", tmp_path / source, "-o", tmp_path / output, *flags)
    assert result.exit_code == 2 and cause in result.stderr and result.stderr.count("\n") == 1
