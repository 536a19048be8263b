"""The scales of the chart. A place is a percentage from the left or the top, so the chart fills any screen."""

from __future__ import annotations

import math
from typing import NamedTuple


class Label(NamedTuple):
    """Some text, and its place along an axis."""

    at: float
    text: str


class TimeAxis(NamedTuple):
    """The times at the chart's left and right edges, in seconds since 1970."""

    start: int
    end: int

    def x(self, time: float) -> float:
        """Give the place of a time."""
        return round(100 * max(time - self.start, 0) / (self.end - self.start), 1)


class GlucoseAxis(NamedTuple):
    """The levels at the chart's bottom and top, in mg/dL. It is logarithmic, which leaves room for the lows."""

    bottom: float
    top: float

    def y(self, mg_dl: float) -> float:
        """Give the place of a level."""
        return round(100 * math.log(self.top / max(mg_dl, self.bottom)) / math.log(self.top / self.bottom), 1)
