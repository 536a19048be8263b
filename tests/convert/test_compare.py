import json
from dataclasses import replace
from html import escape

import numpy as np
import pytest

from builders import START, linear_bundle, readings
from convert.toys import forest_bundle
from glucast import Trace, load_bundle
from glucast.arrays import pack, unpack
from glucast.formats.trace_writers import write_events
from glucast.model.bundle import BUNDLED_MODEL, TrainingSpan
from glucast_convert.compare.comparison import Comparison
from glucast_convert.compare.paired import score_paired
from glucast_convert.compare.runner import compare, load_named_bundles
from glucast_convert.compare.tables import as_json, warning_tables
from glucast_convert.conversion import convert
from glucast_evaluate.protocol.pairs import Pairs
from glucast_evaluate.report.units import UNITS

TRACE = Trace(tuple(readings(3 * 24 * 60)), person="wave")
SHORT_TRACE = Trace(tuple(readings(8 * 60)), person="wave")


def pairs(errors, truth=150.0):
    times = 300 * np.arange(len(errors))
    truth = np.full(len(errors), truth)
    return Pairs(30, times, truth, truth + errors, *[None] * 4)


def test_the_interval_holds_the_true_difference_95_times_in_100_though_errors_are_alike_for_hours():
    rng = np.random.default_rng(0)
    kernel = 0.93 ** np.arange(100)

    def errors():
        return pairs(np.convolve(rng.normal(size=2979), kernel, "valid"))

    differences = [score_paired(errors(), errors()).rmse for _ in range(200)]
    assert 0.9 <= np.mean([difference.lower <= 0 <= difference.upper for difference in differences]) <= 0.99


def test_pairing_finds_a_small_difference_under_large_errors():
    errors = np.random.default_rng(0).normal(0, 20, 2880)
    result = score_paired(pairs(errors), pairs(1.001 * errors))
    assert result.rmse.value == pytest.approx(0.02, rel=0.05) and result.rmse.lower > 0.019
    assert result.mae.value == pytest.approx(0.016, rel=0.05)


def test_a_short_span_has_no_interval_and_zone_changes_are_counted_both_ways():
    result = score_paired(pairs(np.array([0, 0, 40, 0])), pairs(np.array([40, 40, 0, 5])))
    assert (result.rmse.lower, result.clarke_better, result.clarke_worse) == (None, 1, 2)


def level(change_mg_dl):
    """A bundle that forecasts the same change at each of its horizons."""
    bundle = linear_bundle()
    bias = np.full(3, change_mg_dl, np.float32)
    weights = 0 * unpack(bundle.artifacts[0].data)["weights"]
    artifact = replace(
        bundle.artifacts[0], data=pack({"weights": weights, "bias": bias}), expected=np.tile(bias, (3, 1))
    )
    return replace(bundle, artifacts=(artifact,))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "wave.csv").open("w", newline="") as file:
        write_events(TRACE, file)
    level(0).save("still.glucast")
    return tmp_path


def test_the_json_holds_the_differences_that_were_built_in(cli, folder):
    level(-15).save("lower.glucast")
    result = json.loads(
        cli("compare", "still.glucast", "lower.glucast", "--trace", "wave.csv", "--whole", "--json").stdout
    )
    still, lower = result["bundles"]
    glucose = np.array([event.value for event in TRACE.events])
    assert list(lower["horizons"]) == ["30", "60", "90", "120"]
    assert still["horizons"]["60"]["rmse"] == pytest.approx(np.sqrt(np.mean((glucose[12:] - glucose[:-12]) ** 2)))
    rise = lower["horizons"]["60"]["rmse_difference"]
    assert rise["lower"] < rise["value"] < rise["upper"]
    assert rise["value"] == pytest.approx(lower["horizons"]["60"]["rmse"] - still["horizons"]["60"]["rmse"])
    assert lower["largest_deviation"]["mg_dl"] == 15
    assert (lower["low_warnings"]["gained"], lower["low_warnings"]["lost"]) == ((glucose < 85).sum(), 0)
    assert lower["size_bytes"] == len(level(0).artifacts[0].data) and lower["latency_us"] > 0
    assert 10 < lower["memory_mb"] < 100  # its own, and not that of this process


def test_the_table_and_the_report_say_what_would_mislead_and_keep_names_as_text(cli, folder):
    name = "<b>ours & theirs"
    seen = TrainingSpan("wave", "events", START, START + 3 * 86400)
    replace(convert(forest_bundle(), "float32", "edison").bundle, trained_on=(seen,)).save(name)
    result = cli("compare", "still.glucast", name, "--trace", "wave.csv", "--units", "mmol/L", "--report", "page.html")
    page = (folder / "page.html").read_text()
    assert "30 minutes ahead, mmol/L" in result.stdout and "Latency, µs" in result.stdout
    for warning in ("measured as its fallback, trees float32", "too short for a confidence interval", "trained on"):
        assert warning in result.stderr and warning in page
    assert name not in page and escape(name) in page
    assert "against size" in page and "against latency" in page and "nan" not in page


def test_it_compares_the_band_and_the_probabilities_of_calibrated_models(cli, folder):
    bundle = load_bundle()
    fitted = bundle.adaptation["calibration"]
    changed = {
        "band_offsets_mg_dl": (np.array(fitted["band_offsets_mg_dl"]) + np.c_[[-20, 20]]).tolist(),
        "intercepts": np.add(fitted["intercepts"], [0, 3, 0]).tolist(),
    }
    replace(bundle, adaptation={**bundle.adaptation, "calibration": {**fitted, **changed}}).save("wide")
    comparison = compare(load_named_bundles([BUNDLED_MODEL, folder / "wide", folder / "still.glucast"]), SHORT_TRACE)
    first, wide, still = as_json(comparison)["bundles"]
    assert wide["largest_band_move"] > 15 and wide["largest_deviation"]["mg_dl"] == 0
    assert wide["largest_probability_moves"]["low_probability_120"] > 0.2
    assert wide["largest_probability_moves"]["low_probability"] == 0
    assert wide["horizons"]["30"]["band_coverage_percent"] >= first["horizons"]["30"]["band_coverage_percent"] > 0
    assert (still["largest_band_move"], still["horizons"]["30"]["band_coverage_percent"]) == (None, None)
    _, bands = warning_tables(comparison, UNITS["mg/dL"])
    assert [row[0] for row in bands.rows] == ["bundled", "wide"]


def test_every_precision_is_listed_after_the_bundle_with_its_verdict(cli, folder):
    forest_bundle().save("forest")
    result = json.loads(cli("compare", "forest", "--every-precision", "--trace", "wave.csv", "--json").stdout)
    assert [entry["name"] for entry in result["bundles"]] == ["forest", "float32", "quantized"]
    assert [entry["gate"] and entry["gate"]["failures"] for entry in result["bundles"]] == [None, [], []]


def test_it_says_where_quantizing_makes_a_model_larger_or_slower(folder):
    paths = [folder / precision for precision in ("float32", "quantized")]
    for path in paths:
        convert(forest_bundle(), path.name).bundle.save(path)
    full, quantized = compare(load_named_bundles(paths), TRACE).entries
    assert quantized.deviation.mg_dl == 0

    def findings(size, latency):
        costs = full.costs._replace(size_bytes=size * full.costs.size_bytes)
        timed = full.latency._replace(median_us=latency * full.latency.median_us)
        return Comparison(TRACE, (full, replace(quantized, costs=costs, latency=timed))).findings

    assert findings(0.5, 1.1) == []
    assert findings(1.5, 3) == [
        "quantized is larger than float32: 1.50 times its size.",
        "quantized is slower than float32 on this computer: 3.0 times its latency.",
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["wave.csv"], "wave.csv: not a glucast bundle"),
        (["still.glucast", "--horizons", "180"], "up to 120"),
        (["still.glucast", "--report", "still.glucast"], "would overwrite"),
        (["still.glucast", "--every-precision"], "still: it has no other precisions"),
        (["wrong.glucast"], "wrong.glucast: the ridge bundle cannot run here"),
        (["still.glucast", "--test-days", "0.01"], "no two readings"),
    ],
)
def test_bad_input_is_one_message(cli, folder, words, cause):
    replace(level(0), artifacts=(replace(level(0).artifacts[0], expected=np.ones((3, 3))),)).save("wrong.glucast")
    result = cli("compare", *words, "--trace", "wave.csv")
    assert result.exit_code == 2 and cause in result.stderr and result.stderr.count("\n") == 1
