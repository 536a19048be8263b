"""One suite for a local pty, the emulated ARM boards and a real board on a port."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import cache

import pytest

from glucast import load_bundle
from glucast.events import HOUR
from glucast_hil.faults.plan import FaultSettings
from glucast_hil.replay.runner import replay
from glucast_hil.simulator.person import START, simulate
from glucast_hil.targets.emulated_boards import BOARDS

FULL = os.environ.get("GLUCAST_BOARD_FULL") == "1"
FLOAT_BOUND_MG_DL = 0.1
INTEGER_BOUND_MG_DL = 1.0
# The 32-bit runtime has other int8 kernels, and an LSTM carries their rounding from step to step.
ARMV7_INT8_BOUND_MG_DL = 15.0
BUNDLED_INT8_BOUND_MG_DL = 6.0  # one step of its outputs is over 1 mg/dL, and runtimes round to another

# The model, its precision, the runtime that must run it, and how far it may be from the workstation.
ARTIFACTS = [
    ("bundled", "dynamic", "tflite", INTEGER_BOUND_MG_DL),
    ("xgboost", "float32", "compiled", FLOAT_BOUND_MG_DL),
    ("stacked-lstm", "float32", "tflite", FLOAT_BOUND_MG_DL),
    ("stacked-lstm", "int8", "tflite", INTEGER_BOUND_MG_DL),
]
if FULL:
    ARTIFACTS += [
        ("bundled", "float32", "tflite", FLOAT_BOUND_MG_DL),
        ("bundled", "float16", "tflite", FLOAT_BOUND_MG_DL),
        ("bundled", "int8", "tflite", BUNDLED_INT8_BOUND_MG_DL),
        ("bundled", "16x8", "tflite", INTEGER_BOUND_MG_DL),
        ("xgboost", "quantized", "compiled", FLOAT_BOUND_MG_DL),
        ("stacked-lstm", "float16", "tflite", FLOAT_BOUND_MG_DL),
        ("stacked-lstm", "dynamic", "tflite", INTEGER_BOUND_MG_DL),
        ("stacked-lstm", "16x8", "tflite", INTEGER_BOUND_MG_DL),
        ("cnn", "int8", "tflite", INTEGER_BOUND_MG_DL),
    ]


@cache
def trace():
    days = simulate(days=3, seed=1)
    return days if FULL else replace(days, events=[each for each in days.events if each.time < START + 12 * HOUR])


@cache
def trained(model):
    from glucast_train.options import TrainingOptions
    from glucast_train.pipeline import train

    if model == "bundled":
        return load_bundle()
    settings = {"epochs": 10} if FULL and model != "xgboost" else {}
    return train(
        [simulate(days=21 if FULL else 3)], TrainingOptions(model, test_days=0, tiny=not FULL, settings=settings)
    )


@cache
def converted(model, precision, target):
    from glucast_convert.conversion import convert

    return convert(trained(model), precision=precision, target=target, limits=None).bundle


@pytest.fixture
def check(board, record_property):
    """Replay to the board, hold it to every check, and note its difference from the workstation for the summary."""

    def check(what, faults=None, **changes):
        result = replay(trace(), replace(board.target, **changes), faults)
        count = sum(bool(forecast.values) for forecast in result.forecasts)
        difference = f"{result.largest_difference_mg_dl:.2f} mg/dL in {count} forecasts"
        record_property("difference", f"{board.name:8} {what:32} {difference}")
        assert not result.problems and result.passed
        assert count > 50
        return result

    return check


def test_an_unknown_board_gets_the_names_of_the_known_ones_and_exit_2():
    finished = subprocess.run([sys.executable, "-m", "glucast_hil.boards", "z80"], capture_output=True, text=True)
    assert finished.returncode == 2
    assert "there is no emulated board 'z80'; there are aarch64, armv7l" in finished.stderr


def test_the_command_lists_its_subcommands_on_an_emulated_board(board):
    if board.name not in BOARDS:
        pytest.skip("only an emulated board has packages that are linked in one by one")
    finished = subprocess.run([*board.target.python, "-m", "glucast_cli", "--help"], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert "replay" in finished.stdout


def test_the_board_gives_the_workstation_s_forecasts(check):
    check("its model")


def test_faults_lose_nothing_and_change_no_forecast(board, check):
    on_port = board.target.port is not None
    names = "all" if FULL or on_port else "line,kill"
    result = check("its model, with faults", FaultSettings.parse(names, kills=3 if FULL else 1, on_port=on_port))
    assert result.damaged_frames and (result.kills or on_port)


@pytest.mark.parametrize(("model", "precision", "runtime", "bound_mg_dl"), ARTIFACTS)
def test_a_converted_model_gives_the_workstation_s_forecasts(
    board, check, tmp_path, model, precision, runtime, bound_mg_dl
):
    if board.target.port is not None:
        pytest.skip("a real board runs the model that it was started with: name it in GLUCAST_BOARD_MODEL")
    # A net is the same file for every board.
    converted(model, precision, board.convert_target if runtime == "compiled" else "host").save(tmp_path / "bundle")
    if (board.name, precision) == ("armv7l", "int8"):
        bound_mg_dl = ARMV7_INT8_BOUND_MG_DL
    tolerance_mg_dl = None if board.name == "local" and runtime == "tflite" else bound_mg_dl
    result = check(f"{model} {precision}", model=tmp_path / "bundle", tolerance_mg_dl=tolerance_mg_dl)
    # Trees and the bundled model have a numpy artifact behind them, which would pass the replay too.
    assert f"{runtime} {precision}" in result.log and "passed over" not in result.log
