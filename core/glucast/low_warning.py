"""From the chance of a low to a warning that does not flicker."""

from __future__ import annotations

from glucast.errors import GlucastError
from glucast.events import MINUTE

_SHORTEST_S = 27.5 * MINUTE  # half an hour, less jitter
_ENDS_UNDER = 0.6  # of the threshold
_GAP_S = 20 * MINUTE


class LowWarning:
    """It starts at the threshold, stands for half an hour, and then ends once the chance is well under it."""

    def __init__(self, threshold: float) -> None:
        if not 0 < threshold <= 1:
            raise GlucastError(f"a low threshold is a probability above 0 and up to 1, not {threshold}")
        self.threshold = threshold
        self.span: list[int] = []  # the first and the latest reading of the warning that stands

    def stands(self, time: int, chance: float) -> bool:
        if self.span and 0 < time - self.span[1] <= _GAP_S:
            goes_on = time - self.span[0] < _SHORTEST_S or chance >= _ENDS_UNDER * self.threshold
            self.span = [self.span[0], time] if goes_on else []
        else:
            self.span = [time, time] if chance >= self.threshold else []
        return bool(self.span)
