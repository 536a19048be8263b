"""A low warning that fails safe, and does not flicker.

A reading under 70 mg/dL always warns. Above that, the model's probability of a low decides, and the reading's trend
where there is none. A refusal can start a warning or keep it, but it ends one only if glucose has plainly recovered.
A warning that nothing has borne out for two hours lapses.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import Forecast, Status

_HOLD_S = 27.5 * MINUTE  # half an hour, less jitter
LAPSE_S = 2 * HOUR  # as long as a new sensor takes to start
_KEEPING_SHARE = 0.6  # of the threshold
_KEEPING_MG_DL = LOW_MG_DL + 5
_RECOVERED_MG_DL = 100


class _Span(NamedTuple):
    start: int
    confirmed: int  # the time of the last reading that bore the warning out


class LowWarning:
    """One person's warning. `threshold` is the model's probability of a low at which it starts."""

    def __init__(self, threshold: float) -> None:
        if not 0 < threshold <= 1:
            raise GlucastError(f"a low threshold is a probability above 0 and up to 1, not {threshold}")
        self.threshold = threshold
        self._span: _Span | None = None
        self._clock_in_doubt = False

    def stands(self, time: int) -> bool:
        """Tell whether a warning stands at a time, given no further reading."""
        return self._span is not None and time - self._span.confirmed <= LAPSE_S

    def update(self, answer: Forecast, projected_mg_dl: float) -> bool:
        """Take the answer to the newest valid reading and where its trend leads, and tell whether a warning stands."""
        time = answer.time
        self._follow_clock(time, answer.status)
        span = self._span if self.stands(time) else None
        if answer.low_probability is None:
            starts = projected_mg_dl < LOW_MG_DL
            keeps = projected_mg_dl < _KEEPING_MG_DL
        else:
            starts = answer.low_probability >= self.threshold
            keeps = answer.low_probability >= _KEEPING_SHARE * self.threshold
        if answer.glucose < LOW_MG_DL or starts or (span and keeps):
            self._span = _Span(span.start if span else time, time)
        elif span:
            self._span = None if _is_over(span, answer, projected_mg_dl) else span
        elif answer.status is not Status.WARMING_UP:  # such a reading may only be dated far ahead
            self._span = None
        return self.stands(time)

    def _follow_clock(self, time: int, status: Status) -> None:
        """Carry the warning over a jump back in time, and over the jump that puts the clock right again."""
        span = self._span
        if span and (time < span.confirmed or (self._clock_in_doubt and not self.stands(time))):
            self._span = _Span(span.start + time - span.confirmed, time)
        self._clock_in_doubt = status is Status.CLOCK_JUMP

    def saved(self) -> dict[str, Any]:
        return {"warning": list(self._span or ()), "clock_in_doubt": self._clock_in_doubt}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._span = _Span(*map(int, saved["warning"])) if saved.get("warning") else None
        self._clock_in_doubt = bool(saved.get("clock_in_doubt"))


def _is_over(span: _Span, answer: Forecast, projected_mg_dl: float) -> bool:
    """Decide whether a reading that does not bear a warning out also ends it."""
    if not answer.status.is_refusal:
        return answer.time - span.start >= _HOLD_S
    # The model may have warned of something that no trend shows, such as a large bolus.
    has_recovered = min(answer.glucose, projected_mg_dl) >= _RECOVERED_MG_DL
    return has_recovered and answer.status is not Status.STUCK_SENSOR and answer.time - span.confirmed >= _HOLD_S
