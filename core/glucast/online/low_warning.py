"""A low warning that fails safe, and does not flicker.

A reading under 70 mg/dL always warns. Above that, the model's probability of a low decides, or the reading's trend
where there is no probability. It takes less to confirm a warning that stands than to start one:

                   starts a warning        confirms one
    probability    at the threshold        at 0.6 of the threshold
    trend          leads under 70 mg/dL    leads under 75 mg/dL

A forecast that does not confirm a warning ends it, once the warning is half an hour old. A refusal of the newest
reading starts or confirms a warning by the trend (see trend.py). It ends one only if the reading and its trend are both
100 mg/dL or more, the sensor is not stuck, and nothing has confirmed the warning for half an hour. Neither a gap nor a
jump back in time ends a warning, but one that nothing has confirmed for two hours lapses.

An error code, or a reading that is older, repeated or dated ahead, changes nothing here. Its answer carries the warning
that stands, and also warns if it is a valid reading under 70 (see `PatientState.refusal`). The daemon keeps such a low
on show for half an hour (see `glucast_edge.low.misdated`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import Forecast, Status
from glucast.readings import TOLERANCE_S

LAPSE_S = 2 * HOUR  # as long as a new sensor takes to start

_HOLD_S = 30 * MINUTE - TOLERANCE_S
_CONFIRMING_FRACTION = 0.6  # of the threshold
_CONFIRMING_MG_DL = LOW_MG_DL + 5
_RECOVERED_MG_DL = 100


class _Episode(NamedTuple):
    """One unbroken warning, in seconds since 1970."""

    started_at: int
    confirmed_at: int


class LowWarning:
    """One person's warning, which moves on with each new reading.

    Attributes:
        threshold: The model's probability of a low at which a warning starts.

    Raises:
        GlucastError: The threshold is not above 0 and up to 1.
    """

    def __init__(self, threshold: float) -> None:
        if not 0 < threshold <= 1:
            raise GlucastError(f"a low threshold is a probability above 0 and up to 1, not {threshold}")
        self.threshold = threshold
        self._episode: _Episode | None = None  # it may have lapsed
        self._clock_in_doubt = False

    @property
    def started_at(self) -> int | None:
        """When the last warning started, in seconds since 1970, or None if it has ended. It may have lapsed."""
        return None if self._episode is None else self._episode.started_at

    def stands(self, time: int) -> bool:
        """Tell whether a warning stands at a time in seconds since 1970, if no further reading comes."""
        return self._episode is not None and time - self._episode.confirmed_at <= LAPSE_S

    def update(self, answer: Forecast, projected_mg_dl: float) -> bool:
        """Move on to the newest valid reading, and tell whether a warning stands.

        Args:
            answer: The forecast or the refusal for that reading.
            projected_mg_dl: Where the reading's trend leads (see trend.py).
        """
        time = answer.time
        self._follow_clock(time, answer.status)
        standing = self._episode if self.stands(time) else None
        if self._calls_for_warning(answer, projected_mg_dl, is_standing=standing is not None):
            started_at = time if standing is None else standing.started_at
            self._episode = _Episode(started_at, confirmed_at=time)
        elif standing is not None:
            if _ends_warning(standing, answer, projected_mg_dl):
                self._episode = None
        # A lapsed warning is forgotten, unless the reading may only be dated far ahead: that looks like a warm-up.
        elif answer.status is not Status.WARMING_UP:
            self._episode = None
        return self.stands(time)

    def saved(self) -> dict[str, Any]:
        """Give the state as JSON, for a snapshot."""
        episode = [] if self._episode is None else list(self._episode)
        return {"warning": episode, "clock_in_doubt": self._clock_in_doubt}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take over the state that `saved` gave. Older snapshots lack some of it."""
        self._episode = None
        if saved.get("warning"):
            started_at, confirmed_at = saved["warning"]
            self._episode = _Episode(int(started_at), int(confirmed_at))
        self._clock_in_doubt = bool(saved.get("clock_in_doubt"))

    def _calls_for_warning(self, answer: Forecast, projected_mg_dl: float, is_standing: bool) -> bool:
        """Tell whether a reading starts a warning, or confirms the one that is standing."""
        if answer.glucose < LOW_MG_DL:
            return True
        if answer.low_probability is None:
            limit_mg_dl = _CONFIRMING_MG_DL if is_standing else LOW_MG_DL
            return projected_mg_dl < limit_mg_dl
        threshold = _CONFIRMING_FRACTION * self.threshold if is_standing else self.threshold
        return answer.low_probability >= threshold

    def _follow_clock(self, time: int, status: Status) -> None:
        """Carry the warning over a jump back in time, and over the jump that puts the clock right again."""
        episode = self._episode
        if episode is not None:
            went_back = time < episode.confirmed_at
            was_put_right = self._clock_in_doubt and not self.stands(time)
            if went_back or was_put_right:
                jump_s = time - episode.confirmed_at
                self._episode = _Episode(episode.started_at + jump_s, confirmed_at=time)
        self._clock_in_doubt = status is Status.CLOCK_JUMP


def _ends_warning(episode: _Episode, answer: Forecast, projected_mg_dl: float) -> bool:
    """Decide whether a reading that does not confirm a warning also ends it."""
    if not answer.status.is_refusal:
        return answer.time - episode.started_at >= _HOLD_S
    if answer.status is Status.STUCK_SENSOR:
        return False
    # The model may have warned of something that no trend shows, such as a large bolus.
    has_recovered = min(answer.glucose, projected_mg_dl) >= _RECOVERED_MG_DL
    return has_recovered and answer.time - episode.confirmed_at >= _HOLD_S
