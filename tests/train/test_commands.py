import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from builders import readings
from glucast import Forecaster, Kind, Trace, load_bundle
from glucast.formats.trace_writers import write_events
from glucast.therapy.curves import CURVES
from glucast_train.models import MODELS
from glucast_train.settings import parse_setting


@pytest.fixture(scope="module")
def trace(person, tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "person.csv"
    with path.open("w", newline="") as file:
        write_events(person, file)
    return path


def test_models_lists_the_table_and_one_models_settings(cli):
    assert [model["name"] for model in json.loads(cli("models", "--json").stdout)] == list(MODELS)
    assert [line.split()[0] for line in cli("models").stdout.splitlines()[1:]] == list(MODELS)
    assert ["batch_size", "40"] in [line.split()[:2] for line in cli("models", "seq2seq-lstm").stdout.splitlines()]


def test_every_default_is_a_value_that_a_user_could_set():
    for model in MODELS.values():
        assert {name: parse_setting(name, value) for name, value in model.settings.items()} == model.settings


def test_train_writes_a_bundle_that_forecasts_as_far_as_asked(cli, trace, person, tmp_path):
    output = tmp_path / "ridge.glucast"
    result = cli("train", trace, "--model", "ridge", "--horizon", 240, "--insulin-curve", "ultra-rapid", "-o", output)
    assert result.exit_code == 0
    assert "240 min" in result.stdout
    assert "100%" in result.stderr
    assert "simulated" in result.stderr
    bundle = load_bundle(output)
    assert bundle.curve == CURVES["ultra-rapid"]
    assert len(list(Forecaster(bundle).run(person.events[:400]))[-1].values) == 48


def test_from_personalises_a_bundle_and_leaves_it_alone(cli, trace, tmp_path):
    first = tmp_path / "first"
    second = tmp_path / "second"
    cli("train", trace, "--model", "xgboost", "--tiny", "-o", first)
    before = first.read_bytes()
    about = json.loads(cli("train", trace, "--from", first, "--set", "rounds=10", "-o", second, "--json").stdout)
    assert about["model"] == "xgboost"
    assert about["settings"]["window_min"] == 20
    assert about["validation"]["kept_original"] is False
    assert cli("train", trace, "--from", first, "-o", first).exit_code == 2
    assert (
        "--horizon cannot go with --from" in cli("train", trace, "--from", first, "--horizon", 60, "-o", second).stderr
    )
    assert first.read_bytes() == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--model", "oracle"], "no model 'oracle'"),
        (["--model", "ridge", "--epochs", "3"], "ridge has no setting 'epochs'"),
        (["--model", "gru", "--set", "loss=huber"], "one of mse, mae, epsilon"),
        (["--model", "gru", "--set", "learning_rate=nan"], "learning_rate cannot be"),
        (["--model", "gru", "--set", "gaps=linear"], "one of hold, missing"),
        (["--model", "gru", "--set", "only=mood"], "only cannot be"),
        (["--set", "epochs"], "NAME=VALUE"),
        (["--horizon", "245"], "245 minutes"),
        (["--horizon", "0"], "0 minutes"),
        (["--seed", "-1"], "seed"),
        (["--model", "ridge", "--test-days", "-1"], "-1 days"),
        (["--from", "nothing.glucast"], "nothing.glucast"),
    ],
)
def test_bad_options_give_one_message_and_no_bundle(cli, trace, tmp_path, words, cause):
    result = cli("train", trace, *words, "-o", tmp_path / "out")
    assert (result.exit_code, cause in result.stderr, (tmp_path / "out").exists()) == (2, True, False)


def test_training_on_interpolated_glucose_is_warned_of(cli, shared, tmp_path):
    (path,) = (shared / "data" / "hupa-ucm").glob("*.csv")
    result = cli("train", path, "--model", "persistence", "-o", tmp_path / "out")
    assert "Warning" in result.stderr
    assert "interpolated" in result.stderr


def test_wristband_and_diary_inputs_reach_a_model_over_the_wire(cli, trace, person, tmp_path):
    model = tmp_path / "model"
    hours = tmp_path / "hours.csv"
    wire = tmp_path / "wire.csv"
    cli("train", trace, "--model", "ridge", "--set", "features=recorded", "--set", "window_min=10", "-o", model)
    assert {"heart_rate", "steps", "carbs"} <= set(load_bundle(model).recipe["channels"])
    events = tuple(event for event in person.events if event.time < person.events[0].time + 10 * 3600)

    def offline(events):
        with hours.open("w", newline="") as file:
            write_events(replace(person, events=events), file)
        return cli("forecast", hours, "--model", model).stdout.splitlines()

    without_pulse = offline(tuple(event for event in events if event.kind is not Kind.HEART_RATE))
    expected = offline(events)
    assert cli("replay", hours, "--model", model, "-o", wire).exit_code == 0
    assert wire.read_text().splitlines() == expected != without_pulse


def stderr_of(*words):
    """Run glucast in a real process, since TensorFlow writes straight to the descriptor."""
    # At glucast's own log level, whether TensorFlow says anything depends on the processor. At this one it does.
    environment = {**os.environ, "TF_CPP_MIN_LOG_LEVEL": "1", "TF_ENABLE_ONEDNN_OPTS": "1"}
    command = [sys.executable, "-m", "glucast_cli", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, env=environment).stderr.splitlines()


def test_training_a_net_prints_nothing_of_tensorflows_start(trace, tmp_path):
    lines = stderr_of("train", trace, "--model", "feed-forward", "--tiny", "-q", "-o", tmp_path / "net")
    assert [line for line in lines if not line.startswith("Warning: on validation data")] == [
        "It was trained on simulated data.",
        f"Wrote {tmp_path / 'net'} (feed-forward); `glucast evaluate` scores the held-out days.",
        "For a rig, `glucast convert` takes it through TFLite.",
    ]


def test_a_studys_workers_print_nothing_of_tensorflows_start_and_their_errors_show(trace, tmp_path):
    net = ("--model", "feed-forward", "--set", "only=band")
    lines = stderr_of("study", "aliberti", trace, *net, "--tiny", "--jobs", 1, "-o", tmp_path)
    assert [line.split()[0] for line in lines] == ["fitting", "[1/1]", "Failed:", "Run"]
    assert "only=band leaves no input" in lines[2]


def test_study_prints_tables_and_resumes(cli, tmp_path):
    trace = tmp_path / "wave.csv"
    with trace.open("w", newline="") as file:
        write_events(Trace(tuple(readings(3000))), file)
    words = ("study", "leaderboard", trace, "--model", "ridge", "--model", "persistence", "--jobs", 1, "-o", tmp_path)
    first = cli(*words)
    assert (first.exit_code, "[2/2]" in first.stderr) == (0, True)
    assert [line.split()[0] for line in first.stdout.splitlines()[-3:-1]] == ["ridge", "persistence"]
    second = cli(*words, "--json")
    assert "2 of 2 fits are kept" in second.stderr
    assert json.loads(second.stdout)["tables"][0]["rows"][1][3:5] == [1, 1]


def test_a_study_with_a_failed_fit_prints_the_rest_and_exits_1(cli, trace, tmp_path):
    models = ("--model", "ridge", "--model", "persistence")
    result = cli("study", "leaderboard", trace, *models, "--set", "only=band", "--jobs", 1, "-o", tmp_path)
    assert result.exit_code == 1
    assert "ridge: only=band leaves no input" in result.stderr
    assert [line.split()[3] for line in result.stdout.splitlines()[-3:-1]] == ["1.000", "-"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--test-days", "0"], "above 0"),
        (["--model", "gru"], "fits none"),
        (["--set", "speed=1"], "no setting 'speed'"),
        (["-o", "{trace}/fits"], "cannot keep fits there"),
        (["--cluster", "nonsense://127.0.0.1"], "cannot reach a Dask scheduler"),
    ],
)
def test_a_study_that_cannot_start_says_why(cli, trace, tmp_path, words, cause):
    result = cli("study", "sun", trace, "-o", tmp_path, *(word.format(trace=trace) for word in words))
    assert (result.exit_code, cause in result.stderr) == (2, True)
