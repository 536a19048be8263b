"""From a trace, through train and convert, to what the daemon forecasts."""

import csv
import json

import numpy as np
import pytest

from glucast import Forecaster, load_bundle
from glucast_convert.conversion import convert
from glucast_convert.limits import Limits
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_hil.simulator.person import simulate
from glucast_train.models import MODELS
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train

ON_THE_RIG = {"keras": "tflite int8", "monotone": "tflite dynamic", "trees": "compiled quantized for host"}


@pytest.fixture(scope="module")
def person():
    return simulate(days=4, wristband=True)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_trains_converts_and_runs_in_the_daemon(model, person, tmp_path):
    trained = train([person], TrainingOptions(model=model, tiny=True, horizon_min=30))
    runs_as = ON_THE_RIG.get(MODELS[model].runtime, str(trained.artifacts[0]))
    limits = Limits(
        rmse_rise=1, move=30, lows_lost_percent=100, coverage_fall=10, probability_move=0.3
    )  # these nets are barely trained
    convert(trained, runs_as.split()[1], limits=limits).bundle.save(tmp_path / "rig.glucast")
    events = [event for event in person.events if event.time < person.events[0].time + 3600]
    with Daemon(Config(state=tmp_path / "state", model=tmp_path / "rig.glucast"), durable=False) as daemon:
        answers = [daemon.take(event, 1) for event in events]
    assert Forecaster(load_bundle(tmp_path / "rig.glucast")).runtime == runs_as
    forecasts = [answer.forecast for answer in answers if answer.forecast]
    expected = list(Forecaster(trained).run(events))
    assert [forecast.status for forecast in forecasts] == [forecast.status for forecast in expected]
    assert len(forecasts[-1].values) == 6
    np.testing.assert_allclose(forecasts[-1].values, expected[-1].values, atol=3 if "tflite" in runs_as else 0.011)


@pytest.mark.parametrize(
    ("model", "size", "precision"),
    [
        ("xgboost", ["--set", "rounds=25", "--set", "eta=0.2"], "auto"),
        ("stacked-lstm", ["--set", "width=0.25", "--set", "learning_rate=0.02", "--epochs", "6"], "int8"),
    ],
)
def test_forecasts_off_the_wire_equal_the_offline_ones(cli, tmp_path, monkeypatch, model, size, precision):
    def glucast(*words):
        result = cli(*words)
        assert result.exit_code == 0, result.output
        return result.stdout

    monkeypatch.chdir(tmp_path)
    glucast("simulate", "--days", 5, "-o", "person.xml")
    glucast("train", "person.xml", "--model", model, "--horizon", 60, *size, "-o", "trained.glucast")
    glucast("convert", "trained.glucast", "--precision", precision, "-o", "rig.glucast")
    replay = json.loads(glucast("replay", "person.xml", "--model", "rig.glucast", "-o", "wire.csv", "--json"))
    glucast("forecast", "person.xml", "--model", "rig.glucast", "-o", "offline.csv")
    wire = (tmp_path / "wire.csv").read_text().splitlines()
    offline = (tmp_path / "offline.csv").read_text().splitlines()
    assert wire == offline
    assert sum(bool(row["forecast_60"]) for row in csv.DictReader(wire)) > 1200
    assert replay["people"][0]["simulated"]
    assert all(scores["ratio"] < 0.9 for scores in replay["scores"]["horizons"].values())
