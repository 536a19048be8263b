"""A calibrated model whose answers are plain to foresee, so that no test of the rig hangs on a trained one's numbers.

Its curve stays level for half an hour, and then rises by 20 mg/dL. Its probabilities go by the trend alone: each is one
half where the trend leads to its limit. So it warns if that leads under 75 mg/dL, and is urgent under 48.
"""

from dataclasses import replace

import numpy as np

from builders import linear_bundle
from glucast.arrays import pack
from glucast.model.bundle import Artifact
from glucast.model.calibration import neutral_calibration

VERY_LOW_THRESHOLD = 0.7


def save_plain_model(folder):
    bundle = linear_bundle()
    horizons = len(bundle.output_min)
    changes = np.array([0 if minutes <= 30 else 20 for minutes in bundle.output_min], np.float32)
    weights = np.zeros((bundle.check_inputs.shape[1], horizons), np.float32)
    artifact = Artifact("linear", pack({"weights": weights, "bias": changes}), bundle.check_inputs @ weights + changes)
    calibration = {
        **neutral_calibration(horizons),
        "band_offsets_mg_dl": [[-15.0] * horizons, [15.0] * horizons],
        "slopes": [0.0] * 3,
        "trend_weights": [3.0] * 3,
        "bends": [0.0] * 3,
    }
    adaptation = {
        "context": 0,
        "error_mg_dl": [12.0] * horizons,
        "low_threshold": 0.3,
        "very_low_threshold": VERY_LOW_THRESHOLD,
        "calibration": calibration,
        "tuning": {"largest_correction_errors": 1e-6, "largest_low_shift": 1e-6},
    }
    path = folder / "plain.glucast"
    replace(bundle, artifacts=(artifact,), adaptation=adaptation).save(path)
    return path
