"""The plain install, outside the checkout, as a rig's owner would make it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DAEMON_NEEDS = {"glucast", "numpy", "pyserial", "click", "tomli"}
OTHER_COMMANDS_NEED = {
    *("jinja2", "markupsafe", "tabulate", "openpyxl", "et_xmlfile"),
    *("autograd", "loky", "cloudpickle", "waitress"),
}


def run(*words, cwd=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, cwd=cwd, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def oldest_python():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in (*pyenv.glob("versions/3.9.*/bin/python"), shutil.which("python3.9")):
        if python and subprocess.run([python, "-c", "import venv"], capture_output=True).returncode == 0:
            return python
    return pytest.skip("needs Python 3.9: put python3.9 on the path, or run pyenv install 3.9")


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT)
    return next(folder.glob("glucast-*.whl"))


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a clone, and this is a copy")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize(("python", "source"), [(oldest_python, wheel), (lambda: sys.executable, git_url)])
def test_the_plain_install_runs_the_demo_and_personalises(tmp_path, python, source):
    run(python(), "-m", "venv", "--without-pip", tmp_path / "env")
    pip = (sys.executable, "-m", "pip", "--python", tmp_path / "env/bin/python")
    run(*pip, "install", "--no-compile", source(tmp_path))
    installed = {package["name"].lower() for package in json.loads(run(*pip, "list", "--format", "json"))}
    assert installed <= DAEMON_NEEDS | OTHER_COMMANDS_NEED

    glucast = tmp_path / "env/bin/glucast"
    assert "convert" in run(glucast, "--help")
    demo = json.loads(run(glucast, "demo", "--days", 3, "--json", cwd=tmp_path))
    assert demo["scores"]["horizons"]["30"]["ratio"] < 1
    assert "<svg" in (tmp_path / "glucast-demo.html").read_text()

    run(glucast, "simulate", "--days", 2, "-o", "trace.csv", cwd=tmp_path)
    assert "RMSE before" in run(glucast, "train", "trace.csv", "--from", "bundled", "-o", "mine", cwd=tmp_path)
    needs_more = [glucast, "train", "trace.csv", "--model", "xgboost", "-o", "trees"]
    refusal = subprocess.run(needs_more, capture_output=True, text=True, cwd=tmp_path)
    assert (refusal.returncode, "pip install '.[train]'" in refusal.stderr) == (2, True)
