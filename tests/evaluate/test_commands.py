import csv
import io
import json
from dataclasses import replace

import pytest

from builders import START, linear_bundle
from glucast import Forecaster, Trace
from glucast.formats.trace_writers import write_events, write_ohio
from glucast.model.bundle import TrainingSpan
from glucast_hil.simulator.person import simulate

TRACE = simulate(days=2)


def saved(trace, path, write=write_events):
    with path.open("w", newline="") as file:
        write(trace, file)
    return path


@pytest.fixture
def trace(tmp_path):
    return saved(TRACE, tmp_path / "ann.csv")


def test_forecast_writes_the_forecasters_answer_to_each_reading(cli, trace, model, tmp_path):
    result = cli("forecast", trace, "--model", model, "--horizon", 60, "-o", tmp_path / "out.csv", "--json")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    expected = list(Forecaster(linear_bundle(), horizon_min=60).run(TRACE.events))
    assert [(row["status"], row["forecast_60"]) for row in rows] == [(f.status, str(f.at(60) or "")) for f in expected]
    assert "forecast_65" not in rows[0]
    summary = json.loads(result.stdout)
    assert (summary["readings"], summary["refused"]) == (len(rows), sum(not row["forecast_5"] for row in rows))


def test_with_no_output_file_the_csv_alone_goes_to_standard_output(cli, trace, model, tmp_path):
    cli("forecast", trace, "--model", model, "-o", tmp_path / "out.csv")
    assert cli("forecast", trace, "--model", model).stdout == (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize("words", [("forecast", "-o"), ("evaluate", "--report")])
def test_an_output_never_overwrites_an_input(cli, trace, model, tmp_path, words):
    (tmp_path / "alias").symlink_to(trace)
    for output in (tmp_path / "alias", model):
        before = output.read_bytes()
        result = cli(*words, output, trace, "--model", model)
        assert (result.exit_code, output.read_bytes()) == (2, before)
        assert "would overwrite" in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("forecast", "--horizon", 7), "not a multiple of 5"),
        (("forecast", "--json"), "need -o FILE"),
        (("evaluate", "--horizons", "30,240"), "up to 120"),
        (("evaluate", "--horizons", "soon"), "list of minutes"),
        (("evaluate", "--test-days", "nan"), "cannot last"),
        (("evaluate", "--test-days", 0.001), "nothing to score"),
        (("evaluate", "--benchmark"), "azt1d"),
        (("evaluate", "--benchmark", "--whole"), "last 10 days"),
        (("evaluate", "--oref0", "--whole"), "--whole leaves none"),
        (("evaluate", "--stride", 7), "needs --oref0"),
    ],
)
def test_bad_options_give_one_message(cli, trace, model, words, cause):
    result = cli(*words, trace, "--model", model)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("--benchmark", "--person", "2308"), "leave out --benchmark and --person"),
        (("--benchmark", "--person", "ann"), "leave out --benchmark and --person"),
        (("--benchmark",), "leave out --benchmark and --person"),
        (("--person", "2308"), "leave out --person"),
    ],
)
def test_ones_own_export_with_a_data_sets_flags_is_told_which_to_leave_out(cli, trace, model, in_folder, flags, advice):
    result = cli("evaluate", trace.parent if in_folder else trace, "--model", model, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"For your own export, {advice}" in result.stderr


@pytest.mark.parametrize("flags", [("--benchmark", "--person", "2308"), ("--person", "2308")])
def test_a_path_that_does_not_exist_is_not_blamed_on_the_flags(cli, model, tmp_path, flags):
    result = cli("evaluate", tmp_path / "missing", "--model", model, *flags)
    assert result.exit_code == 2
    assert "leave out" not in result.stderr


@pytest.mark.parametrize("command", ["forecast", "evaluate"])
def test_a_broken_bundle_or_a_trace_without_glucose_is_named(cli, trace, model, tmp_path, command):
    doses = saved(Trace(tuple(event for event in TRACE.events if not event.is_reading)), tmp_path / "doses.csv")
    for result, name in (
        (cli(command, trace, "--model", trace), "ann"),
        (cli(command, doses, "--model", model), "doses"),
    ):
        assert result.exit_code == 2
        assert name in result.stderr


def test_the_table_and_the_json_give_the_same_scores_in_their_units(cli, trace, model):
    words = ("evaluate", trace, "--model", model, "--horizons", "45,90", "--units", "mmol/l")
    result = json.loads(cli(*words, "--json").stdout)
    text = cli(*words).stdout
    assert list(result["horizons"]) == ["45", "90"]
    assert result["people"][0]["simulated"]
    for whose in ("model", "persistence"):
        (line,) = [line for line in text.splitlines() if line.startswith(f"90 min, {whose}") and line.endswith("min")]
        assert line.split()[3] == f"{result['horizons']['90'][whose]['rmse'] / 18.01559:.2f}"


def test_each_person_can_have_a_model_and_one_trained_on_the_span_is_flagged(cli, trace, tmp_path):
    other = saved(simulate(days=2, seed=1), tmp_path / "bob.csv")
    linear_bundle().save(tmp_path / "bob.glucast")
    replace(linear_bundle(), trained_on=(TrainingSpan("ann", "events", START, START + 2 * 86400),)).save(
        tmp_path / "ann.glucast"
    )
    result = cli("evaluate", trace, other, "--model", tmp_path / "{person}.glucast")
    assert result.stderr.count("flatter") == 1
    assert "Warning: ann: the model was trained on this person" in result.stderr
    assert "trained on 1 of them" in " ".join(result.stdout.split())
    assert "By person" in result.stdout
    assert "confidence intervals" in result.stdout


def test_a_model_that_knows_only_earlier_days_is_not_flagged(cli, trace, tmp_path):
    replace(linear_bundle(), trained_on=(TrainingSpan("ann", "events", START, START + 86400),)).save(
        tmp_path / "ann.glucast"
    )
    result = cli("evaluate", trace, "--model", tmp_path / "ann.glucast")
    assert "trained on other days of this person" in " ".join(result.stdout.split())
    assert "flatter" not in result.stderr


def test_no_adapt_gives_the_forecasts_of_a_model_that_learns_nothing(cli, trace):
    fixed = cli("forecast", trace, "--no-adapt").stdout.splitlines()[-1]
    adapting = cli("forecast", trace).stdout.splitlines()[-1]
    *_, last = Forecaster(adapt=False).run(TRACE.events)
    assert fixed.split(",")[5:29] == [str(value) for value in last.values] != adapting.split(",")[5:29]


def test_a_name_cannot_steer_the_terminal(cli, trace, model, tmp_path):
    result = cli("evaluate", trace, saved(TRACE, tmp_path / "b\ab.csv"), "--model", model)
    assert "b?b" in result.stdout
    assert "\a" not in result.stdout + result.stderr


def test_whole_scores_every_reading(cli, trace, model):
    statuses = json.loads(cli("evaluate", trace, "--model", model, "--whole", "--json").stdout)["statuses"]
    assert sum(statuses.values()) == sum(event.is_reading for event in TRACE.events)


def test_oref0_stands_beside_the_model_for_those_who_have_insulin(
    cli, trace, model, tmp_path, oref0_cache, monkeypatch
):
    monkeypatch.setenv("GLUCAST_CACHE", str(oref0_cache))
    bare = saved(Trace(tuple(event for event in TRACE.events if event.is_reading)), tmp_path / "bare.csv")
    page = tmp_path / "report.html"
    result = cli("evaluate", trace, bare, "--model", model, "--oref0", "--stride", 30, "--json", "--report", page)
    scores = json.loads(result.stdout)
    assert scores["oref0"] == scores["people"][0]["oref0"]
    assert 0 < scores["oref0"]["30"]["points"] <= 5
    assert scores["warnings"] == ["bare: oref0 is left out: oref0's settings need earlier insulin doses"]
    assert "oref0, UAM" in page.read_text(encoding="utf-8")


def test_a_folder_of_ohio_files_gives_the_challenges_table(cli, model, tmp_path):
    test_start = START + 86400
    for person in ("540", "559"):
        for name, is_test in (("training", False), ("testing", True)):
            events = tuple(event for event in TRACE.events if (event.time >= test_start) == is_test)
            saved(Trace(events, person), tmp_path / f"{person}-ws-{name}.xml", write_ohio)
    readings = sum(event.is_reading and event.time >= test_start for event in TRACE.events)
    result = cli("evaluate", tmp_path, "--model", model)
    _, text_2020, text_2018 = result.stdout.split("cohort")
    table_2020 = text_2020.split()
    table_2018 = text_2018.split()
    assert table_2020[table_2020.index("540") + 1 :][:2] == [str(readings - 12), "2884"]
    assert table_2018[table_2018.index("559") + 1 :][:2] == [str(readings), "2514"]
    assert "where the challenge has 2,884" in result.stderr
