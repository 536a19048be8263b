"""autograd and TensorFlow train the same net, and a GPU is used where there is one."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.model.runtimes.monotone import from_artifact
from glucast_train.families.monotone import libraries
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train


def test_both_libraries_train_the_same_net(short):
    pytest.importorskip("tensorflow")
    bundles = {
        library: train([short], TrainingOptions(test_days=2, tiny=True, device="cpu", settings={"library": library}))
        for library in ("autograd", "tensorflow")
    }
    assert [bundle.settings["found"]["library"] for bundle in bundles.values()] == list(bundles)
    plain, compiled = (from_artifact(bundle.artifacts[0]) for bundle in bundles.values())
    assert np.abs(plain["skip"]).max() > 0.01  # it starts at 0
    for name, array in plain.items():
        assert compiled[name] == pytest.approx(array, abs=1e-3), name


@pytest.mark.parametrize(
    ("name", "device", "has_driver", "has_gpu", "chosen"),
    [
        ("auto", "auto", True, True, ("tensorflow", "gpu")),
        ("auto", "gpu", False, True, ("tensorflow", "gpu")),
        ("auto", "auto", True, False, ("autograd", "cpu")),
        ("auto", "auto", False, True, ("autograd", "cpu")),
        ("auto", "cpu", True, True, ("autograd", "cpu")),
        ("autograd", "auto", True, True, ("autograd", "cpu")),
        ("tensorflow", "cpu", True, True, ("tensorflow", "cpu")),
    ],
)
def test_the_library_follows_the_gpu(monkeypatch, name, device, has_driver, has_gpu, chosen):
    tf = pytest.importorskip("tensorflow")
    monkeypatch.setattr(libraries, "_has_cuda_driver", lambda: has_driver)
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda kind: ["a GPU"] * has_gpu)
    library = libraries.choose_library(name, device)
    assert (library.name, library.device) == chosen


def test_a_gpu_that_is_asked_for_and_absent_is_named(cli, short, tmp_path, monkeypatch):
    monkeypatch.setattr(libraries, "find_spec", lambda name: None)
    monkeypatch.setattr("glucast_cli.commands.train.read_people", lambda *arguments: [replace(short, person="a")])
    result = cli("train", __file__, "-o", tmp_path / "model", "--tiny", "--test-days", 2, "--device", "gpu")
    assert result.exit_code == 0
    assert "found no GPU" in result.stderr
