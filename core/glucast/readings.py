"""The one definition of the nearest reading, of a low that followed, and of a gap.

Training, scoring, the online correction and `glucast status` all judge a forecast by these. No reading is ever
interpolated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import LOW_MG_DL, MINUTE

TOLERANCE_S = 2.5 * MINUTE  # half a CGM's usual step: a reading this close to a time stands for that time
SHORTEST_STEP_S = 4.5 * MINUTE  # readings this far apart are a whole step apart, since a 5-minute sensor jitters
GAP_S = 20 * MINUTE  # readings further apart than this have a gap between them, so a 15-minute sensor has none
# The scores of lows count runs of consecutive readings. A run ends just short of a gap, so that the seconds of a
# timestamp do not decide whether three missing readings end it.
CONSECUTIVE_S = GAP_S - TOLERANCE_S


class Readings(NamedTuple):
    """Real glucose readings in time order.

    Attributes:
        times: Seconds since 1970, of shape (readings,).
        values: Glucose in mg/dL, of shape (readings,).
    """

    times: Array
    values: Array

    def within(self, start: float | None = None, end: float | None = None) -> Readings:
        """Give the readings from `start` up to but not including `end`, both in seconds since 1970."""
        first = 0 if start is None else self.times.searchsorted(start)
        last = len(self.times) if end is None else self.times.searchsorted(end)
        return Readings(self.times[first:last], self.values[first:last])

    def near(self, times: Array) -> Array:
        """Give the nearest reading to each time, or the earlier of two that are equally near.

        Args:
            times: Seconds since 1970, of any shape.

        Returns:
            Glucose in mg/dL, of the same shape. It is NaN where no reading lies within `TOLERANCE_S`.
        """
        if not len(self.times):
            return np.full(np.shape(times), np.nan)
        midpoints = (self.times[:-1] + self.times[1:]) / 2
        nearest = midpoints.searchsorted(times)
        return np.where(np.abs(self.times[nearest] - times) <= TOLERANCE_S, self.values[nearest], np.nan)

    def low_followed(self, origins: Array, within_s: Array | float, under_mg_dl: float = LOW_MG_DL) -> Array:
        """Tell whether a low reading came after each origin, and within a span of it.

        Args:
            origins: The times of forecasts, in seconds since 1970.
            within_s: The length of the span in seconds, which is broadcast against `origins`.
            under_mg_dl: A reading under this is low.

        Returns:
            1 where a low followed and 0 where none did. It is NaN where no reading is near the span's end, even if a
            low was seen: to count only the lows of such spans would make lows seem more common than they are.
        """
        ends = origins + within_s
        low_times = self.times[self.values < under_mg_dl]
        lows_by_origin = low_times.searchsorted(origins, "right")
        lows_by_end = low_times.searchsorted(ends + TOLERANCE_S, "right")
        return np.where(np.isfinite(self.near(ends)), lows_by_end > lows_by_origin, np.nan)
