"""tflite-runtime 2.14, in an environment of its own with the numpy that it needs."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

_SITE = Path(__file__).parents[2] / ".cache" / f"tflite-runtime-2.14-{sys.implementation.cache_tag}"
_PRELUDE = """
import sys
sys.modules["ai_edge_litert"] = None
import numpy, tflite_runtime
assert (tflite_runtime.__version__, numpy.__version__[:2]) == ("2.14.0", "1.")
"""
_START_BUNDLES = """
from glucast import load_bundle
from glucast.model import runtimes
for path in sys.argv[1:]:
    print(runtimes.start(load_bundle(path)).artifact)
"""


def run(code, *arguments):
    command = [sys.executable, "-c", _PRELUDE + code, *arguments]
    return subprocess.run(command, env={**os.environ, "PYTHONPATH": str(_site())}, capture_output=True, text=True)


def start(paths):
    """What each bundle runs as. To start, it must give the workstation's outputs for its check rows."""
    done = run(_START_BUNDLES, *paths)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


def _site():
    if sys.platform != "linux" or sys.version_info >= (3, 12):
        pytest.skip("tflite-runtime 2.14 has wheels only for Linux and Python up to 3.11")
    if not _SITE.exists():
        _SITE.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_SITE.parent) as scratch:
            partial = Path(scratch, "site")
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", partial]
            subprocess.run([*install, "tflite-runtime==2.14.0", "numpy<2"], check=True)
            with suppress(OSError):  # another test process was first
                partial.rename(_SITE)
    return _SITE
