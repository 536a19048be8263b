import shutil
from pathlib import Path

import pytest

from builders import linear_bundle
from glucast_evaluate.peers.oref0 import node


@pytest.fixture(scope="session")
def cache():
    return Path(__file__).parents[2] / ".cache"


@pytest.fixture(scope="session")
def oref0_cache(cache):
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("needs node and npm for oref0: apt install nodejs npm")
    node.ensure_installed(cache)
    return cache


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "linear.glucast"
    linear_bundle().save(path)
    return path
