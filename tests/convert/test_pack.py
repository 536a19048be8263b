"""What `glucast pack` decides without a download. test_archives.py builds and runs real archives."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from builders import linear_bundle
from glucast import load_bundle
from glucast_convert.packing import archive, debian, folder
from glucast_convert.packing.ports import DEBIAN_LIBRARIES, OWN_PACKAGES, PORTS, WHEELS
from glucast_convert.targets import TARGETS

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


@pytest.fixture
def builds(monkeypatch):
    """Put a small folder in the place of the real one, and give the list of those that were built."""
    built = []

    def build_folder(scratch, *arguments):
        (scratch / "glucast/bin").mkdir(parents=True)
        (scratch / "glucast/bin/glucast").write_text("exit")
        built.append(scratch)
        return scratch / "glucast"

    monkeypatch.setattr(archive, "build_folder", build_folder)
    monkeypatch.setattr(archive, "check_workstation", lambda: None)
    return built


def save_model(path, *forms):
    """Each form is a runtime, or the machine of compiled trees."""
    bundle = linear_bundle()
    [linear] = bundle.artifacts
    artifacts = [
        replace(linear, runtime="compiled", details={"machine": form}) if "-" in form else replace(linear, runtime=form)
        for form in forms
    ]
    replace(bundle, artifacts=tuple(artifacts)).save(path)
    return path


@pytest.mark.parametrize(
    ("target", "form", "words"),
    [
        ("pi-zero", "tflite", "has no TFLite runtime"),
        ("edison", "keras", "has no TFLite runtime"),
        ("pi64", "keras", "convert the trained bundle with --target pi64"),
        ("pi-zero", "linux-armv7", "convert the trained bundle with --target pi-zero"),
        ("pi32", "quantum", "no such runtime"),
    ],
)
def test_a_model_that_cannot_run_there_is_refused_before_any_download(cli, builds, tmp_path, target, form, words):
    done = cli("pack", "--target", target, "-o", tmp_path / "out", "--model", save_model(tmp_path / "model", form))
    assert (done.exit_code, words in done.stderr, builds) == (2, True, [])
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.parametrize("target", PORTS)
def test_trees_for_the_target_are_taken_and_others_fall_back_with_a_note(cli, builds, tmp_path, target):
    for machine, has_note in ((TARGETS[target].machine, False), ("linux-x86_64", True)):
        model = save_model(tmp_path / "model", machine, "linear")
        done = cli("pack", "--target", target, "-o", tmp_path / "out", "--model", model)
        assert (done.exit_code, "pass over compiled" in done.stdout) == (0, has_note)


def test_an_output_that_cannot_be_written_costs_no_download(cli, builds, tmp_path):
    model = save_model(tmp_path / "model", "linear")
    for output in (tmp_path, model, model / "out"):
        assert cli("pack", "--target", "pi32", "-o", output, "--model", model).exit_code == 2
    assert not builds


def test_an_archive_over_the_limit_leaves_the_old_file(cli, builds, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_BYTES", 100)
    (tmp_path / "out").write_text("old")
    done = cli("pack", "--target", "pi32", "-o", tmp_path / "out")
    assert (done.exit_code, "the limit is" in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_bytes_do_not_depend_on_the_umask_or_the_name(cli, builds, tmp_path):
    cli("pack", "--target", "pi32", "-o", tmp_path / "first")
    usual = os.umask(0o077)
    try:
        cli("pack", "--target", "pi32", "-o", tmp_path / "second")
    finally:
        os.umask(usual)
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize(("apt", "words"), [(None, "use Debian or Ubuntu"), ("apt", "install debian-archive-keyring")])
def test_a_workstation_that_cannot_build_it_is_told_what_can(cli, tmp_path, monkeypatch, apt, words):
    monkeypatch.setattr(debian.shutil, "which", lambda name: apt)
    monkeypatch.setattr(debian, "KEYRING", tmp_path / "none")
    done = cli("pack", "--target", "pi32", "-o", tmp_path / "out")
    assert (done.exit_code, words in done.stderr) == (2, True)


def names_required(requirements, **environment):
    required = [Requirement(line) for line in requirements]
    return {each.name for each in required if not each.marker or each.marker.evaluate(environment)}


def test_the_archive_holds_the_plain_install_and_the_extra_for_alerts_in_the_tested_versions():
    assert set(PORTS) == set(TARGETS) - {"host"}
    packages = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert [Path(folder).name for folder in packages] == list(OWN_PACKAGES)

    wheels = {wheel.name.replace("_", "-"): wheel.version for wheel in WHEELS}
    from_debian = {info.partition("-")[0].lower() for _, info in DEBIAN_LIBRARIES.values()}
    plain = names_required(PYPROJECT["project"]["dependencies"], python_version="3.11", sys_platform="linux")
    for_alerts = names_required(PYPROJECT["project"]["optional-dependencies"]["notify"])
    assert plain | for_alerts <= set(wheels) | from_debian
    tested = (ROOT / "constraints.txt").read_text().split()
    assert {f"{name}=={version}" for name, version in wheels.items()} <= set(tested)


@pytest.mark.parametrize(
    ("kernel", "python", "expected"),
    [
        ("armv7l", "3.9", {"tflite-runtime", "numpy"}),
        ("armv8l", "3.11", {"tflite-runtime", "numpy"}),
        ("aarch64", "3.9", {"tflite-runtime", "numpy"}),  # which may be a 32-bit system
        ("aarch64", "3.11", {"tflite-runtime", "numpy"}),
        ("aarch64", "3.13", {"ai-edge-litert"}),
        ("arm64", "3.11", {"ai-edge-litert"}),
        ("x86_64", "3.11", {"ai-edge-litert"}),
    ],
)
def test_the_tflite_extra_names_a_runtime_that_suits_every_system_on_that_kernel(kernel, python, expected):
    extra = PYPROJECT["project"]["optional-dependencies"]["tflite"]
    assert names_required(extra, platform_machine=kernel, python_version=python) == expected


def test_an_archive_has_the_bundled_model_without_its_rows(tmp_path):
    folder._copy_glucast(tmp_path, "1.0")
    [path] = tmp_path.rglob("default.glucast")
    assert load_bundle(path).identity == load_bundle().identity
    assert load_bundle().attachments and not load_bundle(path).attachments
