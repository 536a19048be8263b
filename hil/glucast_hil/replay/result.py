"""What one replay sent, received and found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from glucast.arrays import Array
from glucast.events import Event
from glucast.forecast import Forecast
from glucast.model.bundle import Bundle
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation, evaluate_forecasts
from glucast_evaluate.metrics.scores import HORIZONS_MIN
from glucast_evaluate.protocol.split import split
from glucast_hil.faults.plan import FaultSettings, PlannedFault
from glucast_hil.replay.checks import Check


@dataclass(frozen=True)
class Replay:
    """The result of replaying one trace. A position in a fault or a problem is an index into `events`.

    Attributes:
        trace: The trace, without any fault.
        bundle: The model that the daemon ran.
        horizon_min: How far it forecast.
        faults: The faults that were asked for.
        events: What was sent, with the faults of the data.
        times: When each event was sent, in seconds since 1970 on the trace's clock. Its shape is `(events,)`.
        forecasts: The daemon's answers to the readings, in order.
        checks: Each check and how it fared.
        struck: The faults that were injected, in the order of position.
        left_out: The names of the faults that the trace had no room for, once or more.
        round_trips_s: The time to each answer, with resends and restarts. Its shape is `(answered events,)`.
        elapsed_s: The wall time from the first event to the last answer.
        frames: How many the exchanges needed, both ways. Spare copies do not count.
        damaged_frames: How many of those were damaged.
        kills: How often faults killed the daemon.
        largest_difference_mg_dl: How far any forecast was from the offline one.
        log: The end of what the daemon printed, if the replay started it.
    """

    trace: Trace
    bundle: Bundle
    horizon_min: int
    faults: FaultSettings
    events: Sequence[Event]
    times: Array
    forecasts: Sequence[Forecast]
    checks: Sequence[Check]
    injected: Sequence[PlannedFault]
    left_out: Sequence[str]
    round_trips_s: Array
    elapsed_s: float
    frames: int
    damaged_frames: int
    kills: int
    largest_difference_mg_dl: float
    log: str

    @property
    def passed(self) -> bool:
        """Whether every check ran to the end without a failure."""
        return all(check.outcome == "passed" for check in self.checks)

    @property
    def answered_readings(self) -> int:
        """How many of the answered events were readings."""
        return sum(event.is_reading for event in self.events[: len(self.round_trips_s)])

    @property
    def problems(self) -> list[str]:
        """The first few failures of each check, as lines of text."""
        return [f"{check.name}: {problem.text}" for check in self.checks for problem in check.examples]

    def score(self, whole: bool = False) -> Evaluation:
        """Score the forecasts over the test span, as `glucast evaluate` does, or over the `whole` trace."""
        start = None if whole else split(self.trace).test_start
        horizons_min = sorted({min(minutes, self.horizon_min) for minutes in HORIZONS_MIN})
        return evaluate_forecasts(self.forecasts, self.trace, start, None, horizons_min, self.bundle)
