"""The step between a fit and its bundle that sets up a model's bands, its low warning and its online correction.

So far only a model that outputs its own bands and low probability gets any of these.
"""

from __future__ import annotations

from typing import Any

from glucast_train.families.protocol import Fitted

_LOW_THRESHOLD = 0.28  # one false warning a day, on the validation spans of the benchmark's people
_TYPICAL_ERROR = 0.8  # as a fraction of persistence's error


def calibrate(fitted: Fitted) -> dict[str, Any] | None:
    """Give the bundle's `adaptation`, which `glucast.online` reads, or None for a model that forecasts a curve only."""
    bands = fitted.bands
    if bands is None:
        return None
    return {
        "context": bands.context_inputs,
        "error_mg_dl": [round(_TYPICAL_ERROR * change, 2) for change in bands.typical_change_mg_dl.tolist()],
        "low_threshold": _LOW_THRESHOLD,
    }
