"""One of oref0's own forecasts, as the store keeps it."""

from __future__ import annotations

from typing import NamedTuple


class Oref0Curve(NamedTuple):
    """A row of the table `oref0_curves`.

    Attributes:
        time: The time of the reading that the curve starts from, in seconds since 1970.
        curve: oref0's name for it, such as "IOB".
        forecast_30: Its value after 30 minutes in mg/dL, or None if it has none.
        forecast_60: The same after 60 minutes.
    """

    time: int
    curve: str
    forecast_30: float | None
    forecast_60: float | None
