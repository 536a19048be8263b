import sys

import numpy as np
import pytest

from glucast import Forecaster, GlucastError
from glucast.model.runtimes.keras import build
from glucast_train.architectures import NetShape
from glucast_train.families import FAMILIES, nets
from glucast_train.models import MODELS
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train

NETS = [name for name, model in MODELS.items() if model.family is FAMILIES["nets"]]


def small(person, model="feed-forward", seed=0, **settings):
    return train([person], TrainingOptions(model, 30, test_days=0, seed=seed, tiny=True, settings=settings))


@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        ("lstm", [128, 150, 100, 50, 20, 12]),
        ("conv-plus-lstm", [32, 128, 150, 100, 50, 16, 12]),
        ("seq2seq-lstm", [200, 200, 150, 1]),
        ("seq2seq-bilstm", [100, 100, 150, 1]),
        ("seq2seq-cnn-lstm", [128, 64, 200, 100, 1]),
        ("two-layer-lstm", [64, 64, 32, 12]),
        ("feed-forward", [100, 12]),
        ("simple-rnn", [50, 12]),
        ("patient-lstm", [50, 12]),
    ],
)
def test_layers_have_the_papers_sizes(model, sizes):
    layers = MODELS[model].architecture(NetShape(6, 3, 12))
    assert [size for layer in layers if (size := layer.get("units", layer.get("filters")))] == sizes


@pytest.mark.parametrize("steps", [1, 5])
@pytest.mark.parametrize("model", NETS)
def test_every_net_sees_the_newest_step_of_an_awkward_window(model, steps):
    nets.keras.utils.set_random_seed(0)
    net = build(MODELS[model].architecture(NetShape(steps, 2, 3, width=0.25)), 2 * steps, unroll=True)
    rows = np.ones((2, 2 * steps), np.float32)
    rows[1, -2:] = [4, -4]
    outputs = net(rows).numpy()
    assert outputs.shape == (2, 3)
    assert not np.array_equal(*outputs)


def test_a_seed_decides_the_weights(person):
    first, again, other = (small(person, "gru", seed).identity for seed in (1, 1, 2))
    assert first == again != other


def test_training_stops_early_and_keeps_the_best_epoch(person):
    stopped = small(person, epochs=500, patience=2, learning_rate=0.3)
    found = stopped.settings["found"]
    assert found["epochs"] == found["best_epoch"] + 2 < 500
    assert small(person, epochs=found["best_epoch"], learning_rate=0.3).identity == stopped.identity


def test_an_epoch_is_a_pass_over_the_rows_or_a_number_of_batches(person):
    whole, counted, longer = (small(person, batch_size=64, epoch_steps=steps).identity for steps in (0, 256 // 64, 5))
    assert whole == counted != longer


def test_an_unconverted_net_on_a_rig_says_to_convert_it(person, monkeypatch):
    bundle = small(person)
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    with pytest.raises(GlucastError, match="on a rig, use the bundle that `glucast convert` writes"):
        Forecaster(bundle)


def test_the_losses():
    errors = np.array([-8, -2, 0, 5, 6], np.float32)
    assert {name: loss(errors, 2).numpy().tolist() for name, loss in nets.LOSSES.items()} == {
        "mse": [16, 1, 0, 6.25, 9],
        "mae": [4, 1, 0, 2.5, 3],
        "epsilon": [1.5, 0, 0, 0, 0.5],
    }


def test_a_net_that_diverges_gives_no_bundle(person, monkeypatch):
    monkeypatch.setitem(nets.LOSSES, "mse", lambda error, spread: error * np.nan)
    with pytest.raises(GlucastError, match="diverged"):
        small(person)


@pytest.mark.parametrize(
    "layer",
    [
        {"layer": "Lambda"},
        {"layer": "Dense", "units": 1, "kernel_initializer": "zeros"},
        {"layer": "Dense", "units": 1, "activation": {"module": "math", "class_name": "function", "config": "sin"}},
    ],
)
def test_a_bundle_cannot_name_code_for_keras_to_import(layer):
    with pytest.raises(GlucastError, match="cannot build"):
        build([layer], 2)
