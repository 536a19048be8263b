"""Runs the low warning over readings whose probabilities are already known, for the search and the benchmark."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.arrays import Array
from glucast.forecast import Forecast, Status
from glucast.online.low_warning import LowWarning
from glucast.readings import Readings


def warned_at(readings: Readings, probabilities: Sequence[float | None], projected: Array, threshold: float) -> Array:
    """Tell whether a warning stands at each reading, of shape (readings,).

    Args:
        readings: Each is taken to have a forecast.
        probabilities: That of a low at each, or None to leave it to the trend.
        projected: Where each one's trend leads in mg/dL, of shape (readings,).
        threshold: The probability at which a warning starts.
    """
    warning = LowWarning(threshold)
    steps = zip(readings.times.tolist(), readings.values.tolist(), probabilities, projected.tolist())
    return np.array(
        [
            warning.update(Forecast(time, 0, glucose, Status.OK, low_probability=probability), ahead_mg_dl)
            for time, glucose, probability, ahead_mg_dl in steps
        ]
    )
