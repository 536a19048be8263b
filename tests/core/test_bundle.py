"""Saving and loading a bundle, and what is said of one that is damaged."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from builders import linear_bundle, readings
from glucast import Forecaster, GlucastError, load_bundle
from glucast.arrays import pack
from glucast.model.bundle import TrainingSpan, is_bundle


@pytest.fixture
def path(tmp_path):
    linear_bundle().save(tmp_path / "model.glucast")
    return tmp_path / "model.glucast"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in {**members, name: change(members[name])}.items():
            archive.writestr(member, data)


def test_a_saved_bundle_forecasts_the_same(path):
    bundle = replace(linear_bundle(), trained_on=(TrainingSpan("a", "events", 1, 2),), attachments={"rows": b"123"})
    bundle.save(path)
    loaded = load_bundle(path)
    assert is_bundle(path)
    assert (loaded.trained_on, loaded.attachments) == (bundle.trained_on, bundle.attachments)
    assert list(Forecaster(loaded).run(readings(90))) == list(Forecaster(bundle).run(readings(90)))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"format_version": 99}, "format 99"),
        ({"recipe": {"name": "unheard-of"}}, "unknown feature recipe"),
        ({"output_min": [60, 30, 120]}, "out of order"),
        ({"default_horizon_min": 7}, "7 minutes"),
        ({"artifacts": []}, "no artifact"),
    ],
)
def test_a_bad_manifest_is_named(path, fields, cause):
    rewrite(path, "manifest.json", lambda data: json.dumps({**json.loads(data), **fields}))
    with pytest.raises(GlucastError, match=f"model.glucast: .*{cause}"):
        load_bundle(path)


def test_an_altered_artifact_fails_its_checksum(path):
    rewrite(path, "artifacts/0", lambda data: data[:-1] + b"x")
    with pytest.raises(GlucastError, match="artifacts/0 does not match"):
        load_bundle(path)


@pytest.mark.parametrize("kept", [0, 0.5, 0.99])
def test_a_cut_off_file_is_named(path, kept):
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(GlucastError, match="not a glucast bundle, or a damaged one"):
        load_bundle(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(GlucastError, match="absent: cannot read the bundle: No such file"):
        load_bundle(tmp_path / "absent")


def test_a_runtime_that_computes_wrongly_is_passed_over_or_refused():
    bundle = linear_bundle()
    (good,) = bundle.artifacts
    wrong = replace(good, expected=good.expected + 1, precision="float16")
    assert "passed over linear float16" in Forecaster(replace(bundle, artifacts=(wrong, good))).runtime
    with pytest.raises(GlucastError, match="computes wrongly"):
        Forecaster(replace(bundle, artifacts=(wrong,)))


def test_pickled_arrays_are_never_loaded():
    bundle = linear_bundle()
    pickled = replace(bundle.artifacts[0], data=pack({"weights": np.array([{}]), "bias": np.zeros(3)}))
    with pytest.raises(GlucastError, match="allow_pickle"):
        Forecaster(replace(bundle, artifacts=(pickled,)))


def test_a_horizon_beyond_the_models_is_refused():
    with pytest.raises(GlucastError, match="up to 120"):
        Forecaster(linear_bundle(), horizon_min=240)
