"""The metrics against public packages, in the regions where those are right.

Points on a border are left out, since implementations differ there. So are these:

- error-grids' Parkes zones from a reading of 280 mg/dL on, where it runs segments past their corners.
- methcomp's lower Parkes border between C and D, which it anchors on a vertex of the grid for type 2.
- GluPredKit's time gain, which can give persistence the full horizon.
"""

import ast
import importlib.util
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from glucast_evaluate.metrics import accuracy as metrics
from glucast_evaluate.metrics.grids import clarke_zones, parkes_zones

# Without their dependencies, which run to gigabytes.
PACKAGES = ("error-grids==0.1.0", "methcomp==1.0.0", "glupredkit==1.0.32", "shapely>=2,<3")


@pytest.fixture(scope="module")
def oracles(cache):
    folder = cache / f"oracles-{sys.implementation.cache_tag}"
    if not folder.is_dir():
        cache.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            partial = Path(scratch) / "partial"
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile", "--target", partial]
            subprocess.run([*pip, *PACKAGES], check=True, timeout=600)
            with suppress(OSError):  # another worker was quicker
                partial.rename(folder)
    return folder


def definitions(path, **names):
    """A file's functions and classes without its imports, which plot, and write to the home folder."""
    module = ast.parse(path.read_text(encoding="utf-8"))
    module.body = [node for node in module.body if isinstance(node, (ast.FunctionDef, ast.ClassDef))]
    scope = {"np": np, "BaseMetric": object, **names}
    exec(compile(module, str(path), "exec"), scope)
    return scope


def off_borders(step):
    truth, forecast = np.meshgrid(np.arange(40.37, 400, step), np.arange(40.1713, 400, step))
    return truth.ravel(), forecast.ravel()


def test_clarke_and_parkes_agree_with_error_grids(oracles):
    spec = importlib.util.spec_from_file_location("error_grids", oracles / "error_grids.py")
    error_grids = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(error_grids)
    truth, forecast = off_borders(2)
    clarke = (error_grids.clarke_error_zone_detailed(truth, forecast) + 1) // 2  # it splits each zone in two
    parkes = (error_grids.parkes_error_zone_detailed(truth, forecast, 1) + 1) // 2
    assert set(clarke) == {0, 1, 2, 3, 4}
    assert (clarke_zones(truth, forecast) == clarke).all()
    assert (parkes_zones(truth, forecast) == parkes)[truth < 280].all()


def test_clarke_and_parkes_agree_with_methcomp(oracles, monkeypatch):
    monkeypatch.syspath_prepend(oracles)
    from shapely.geometry import Point, Polygon

    methcomp = definitions(oracles / "methcomp/glucose.py", Point=Point, Polygon=Polygon)
    truth, forecast = off_borders(6)
    assert clarke_zones(truth, forecast).tolist() == methcomp["clarkezones"](truth, forecast, "mgdl", numeric=True)
    agrees = parkes_zones(truth, forecast) == methcomp["parkeszones"](1, truth, forecast, "mgdl", numeric=True)
    near_its_wrong_border = (truth > 250) & (forecast < 110) & (parkes_zones(truth, forecast) == 2)
    assert agrees[~near_its_wrong_border].all()


def test_grmse_agrees_with_glupredkit(oracles):
    penalty = definitions(oracles / "glupredkit/metrics/grmse.py")["penalty"]
    for truth in range(40, 300, 7):
        for error in (-30, -17, -8, -3, 2, 7, 15):
            expected = abs(error) * penalty(truth, truth + error) ** 0.5
            assert metrics.grmse([truth], [truth + error]) == pytest.approx(expected)
