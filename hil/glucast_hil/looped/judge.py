"""The checks of a looped replay. They see only the daemon's forecast.json, and what its sources held.

A forecast is judged at the poll that made or changed it, by all that was reported up to and including that poll. Its
insulin and carbs on board are held to the oracle's at the time of its reading. These things are not judged:

- Insulin and carbs on board under any status but ok. Only a run without faults limits how often the daemon cautions.
- The forecast glucose, its band, and a warning at 70 mg/dL or more.
- Any but the newest of the readings that arrive together, since forecast.json shows one forecast.
- Whether the answer is shown as current while the board's clock is wrong. It may then be under `stale_forecast`.
- The readings up to the date of a misdated one that was first reported within 5 minutes of that date, or after it.
  Nothing tells such a reading from a true one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from glucast.events import LOW_MG_DL, MINUTE
from glucast.forecast import Forecast, Status
from glucast_hil.looped.ground_truth import Document
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.source_contents import SourceContents, TrueReading
from glucast_hil.looped.timestamps import utc_text
from glucast_hil.replay.checks import Check, Problem

RUNS = "The daemon keeps running"
ON_BOARD = "Insulin and carbs on board are right when the status is ok"
FROZEN = "A pump history that has stopped is named"
SUSPENDED = "A suspended pump is shown"
WARNED = "Every reading under 70 has a warning"
ANSWERED = "No true reading is silenced"
MOSTLY_OK = "Without faults, 99% of forecasts are ok"

_IOB_TOLERANCE_U = 0.1
_COB_TOLERANCE_G = 3.0
_LEAST_OK_SHARE = 0.99
_UNANSWERED = "unanswered"  # counted among the statuses, for a reading that got no forecast
_LONGEST_UNLOGGED_S = 45 * MINUTE  # nine cycles
_FRESH_S = 15 * MINUTE  # for so long the answer to a reading must stay on show
_SLOW_FEED_S = 15 * MINUTE
_SLOW_FEED_GRACE_S = 3 * MINUTE  # the next reading of such a feed may be this late
_CLOCK_TOLERANCE_S = 5 * MINUTE  # a reading that is no further ahead of the clock may be true
_MOST_EXAMPLES = 20
_SAME_FAILURE_CYCLES = 12  # a failure within an hour of the last is taken for the same one


@dataclass
class Tally:
    """The figures of a looped replay.

    Attributes:
        statuses: How many forecasts had each status.
        lows: How many readings under 70 mg/dL were judged.
        worst_iob_error_u: The largest distance from the oracle's insulin on board, among the forecasts that were ok.
        worst_cob_error_g: The same for carbs on board.
        held_to_a_range: For how many of those forecasts the oracle's range was wider than the tolerance.
    """

    statuses: Counter[str] = field(default_factory=Counter)
    lows: int = 0
    worst_iob_error_u: float = 0.0
    worst_cob_error_g: float = 0.0
    held_to_a_range: int = 0

    @property
    def forecasts(self) -> int:
        """How many forecasts there were, counting each reading that got none."""
        return sum(self.statuses.values())

    @property
    def ok_share(self) -> float:
        """The share of them that had the status ok."""
        return self.statuses[Status.OK.value] / max(self.forecasts, 1)


class Judge:
    """Holds each forecast.json to the oracle and to the readings that the sources held.

    Args:
        oracle: A new oracle, which the judge keeps informed.
        describe_moment: Gives the number of the present cycle, with a text on it for the message of a failure.

    Attributes:
        checks: The checks so far, by name.
        tally: The figures so far.
        forecasts: Each forecast that was published, oldest first.
    """

    def __init__(self, oracle: Oracle, describe_moment: Callable[[], Problem]) -> None:
        self.checks = {name: Check(name) for name in (RUNS, ON_BOARD, FROZEN, WARNED, ANSWERED)}
        self.tally = Tally()
        self.forecasts: list[Forecast] = []
        self._oracle = oracle
        self._describe_moment = describe_moment
        self._last_failed_cycle: dict[str, int] = {}  # by check
        self._newest_reading: TrueReading | None = None  # that any source has reported
        self._last_judged_reading: TrueReading | None = None
        # For the date of each misdated reading: whether that date had come when the reading was first reported.
        self._misdated_looked_true: dict[int, bool] = {}

    def observe(self, contents: SourceContents, now: int, board_time: int) -> None:
        """Take in all that a source held when the daemon polled it."""
        self._oracle.observe(contents, now)
        reading = contents.readings.newest
        if reading and (self._newest_reading is None or reading > self._newest_reading):
            self._newest_reading = reading
        for time in contents.readings.misdated_times:
            self._misdated_looked_true.setdefault(time, time <= board_time + _CLOCK_TOLERANCE_S)

    def check_poll(self, document: Document) -> None:
        """Judge the forecast in forecast.json, if it is new or has changed, by what was reported up to this poll."""
        forecast = _read_forecast(document)
        if forecast is None:
            return
        if self.forecasts and _judged_fields(forecast) == _judged_fields(self.forecasts[-1]):
            return
        self.forecasts.append(forecast)
        self.tally.statuses[forecast.status.value] += 1
        if forecast.status is Status.OK:
            self._check_on_board(forecast)
            since = self._oracle.unlogged_since()
            if since and forecast.time - since > _LONGEST_UNLOGGED_S:
                self.fail(FROZEN, f"ok, though temp_basal.json has been ahead of the history since {utc_text(since)}")

    def check_round(self, document: Document, now: int, board_time: int) -> None:
        """Judge what forecast.json shows once every source has been polled."""
        if "pump_suspended" in document:
            self.checks.setdefault(SUSPENDED, Check(SUSPENDED))
            if document["pump_suspended"] not in self._oracle.suspended(now):
                self.fail(SUSPENDED, f"pump_suspended is {document['pump_suspended']}, which no source says")
        reading = self._newest_reading
        if reading and not self._may_be_superseded(reading):
            self._check_reading(reading, document, age_s=now - reading.time, clock_is_right=now == board_time)

    def check_ok_share(self) -> None:
        """Judge a whole run without faults, which a daemon that always cautions must not pass."""
        self.checks[MOSTLY_OK] = Check(MOSTLY_OK)
        if self.tally.ok_share < _LEAST_OK_SHARE:
            self.fail(MOSTLY_OK, f"{self.tally.ok_share:.2%} of {self.tally.forecasts:,} forecasts were ok")

    def fail(self, name: str, message: str) -> None:
        """Count a failure of a check. Of failures that follow each other closely, only the first becomes an example."""
        check = self.checks[name]
        cycle, moment = self._describe_moment()
        is_new = not check.failures or cycle - self._last_failed_cycle[name] > _SAME_FAILURE_CYCLES
        check.failures += 1
        self._last_failed_cycle[name] = cycle
        if is_new and len(check.examples) < _MOST_EXAMPLES:
            check.examples.append(Problem(cycle, f"{message}; {moment}"))

    def _check_on_board(self, forecast: Forecast) -> None:
        iob = self._oracle.iob(forecast.time)
        cob = self._oracle.cob(forecast.time)
        error_u = iob.error_of(forecast.iob or 0)
        error_g = cob.error_of(forecast.cob or 0)
        self.tally.worst_iob_error_u = max(self.tally.worst_iob_error_u, error_u)
        self.tally.worst_cob_error_g = max(self.tally.worst_cob_error_g, error_g)
        if iob.width > _IOB_TOLERANCE_U or cob.width > _COB_TOLERANCE_G:
            self.tally.held_to_a_range += 1
        if error_u > _IOB_TOLERANCE_U or error_g > _COB_TOLERANCE_G:
            published = f"IOB {forecast.iob} U and COB {forecast.cob} g"
            self.fail(ON_BOARD, f"{published} at {utc_text(forecast.time)}, where {iob} U and {cob} g are right")

    def _may_be_superseded(self, reading: TrueReading) -> bool:
        """Tell whether a misdated reading that nothing sets apart from a true one is as new as this one, or newer."""
        credible_times = (time for time, looked_true in self._misdated_looked_true.items() if looked_true)
        return any(time > reading.time - MINUTE for time in credible_times)

    def _check_reading(self, reading: TrueReading, document: Document, age_s: int, clock_is_right: bool) -> None:
        """Check that a reading is answered when it comes, however late, and that the answer stands while fresh."""
        is_new = reading != self._last_judged_reading
        is_fresh = age_s < _fresh_for_s(reading)
        if not is_new and not is_fresh:
            return
        self._last_judged_reading = reading
        is_low = reading.mg_dl < LOW_MG_DL
        if is_new and is_low:
            self.tally.lows += 1
        forecast = _read_forecast(document)
        subject = f"the reading of {reading.mg_dl} mg/dL at {utc_text(reading.time)}"
        if forecast is None or forecast.time != reading.time or forecast.glucose != reading.mg_dl:
            if is_new:
                self.tally.statuses[_UNANSWERED] += 1
            shown = f"{forecast.glucose:g} mg/dL at {utc_text(forecast.time)}" if forecast else "nothing"
            self._fail_silenced(f"{subject} has no answer, and the forecast is from {shown}", is_low)
        elif is_fresh and clock_is_right and not document["forecast"]:
            self._fail_silenced(f"{subject} is hidden after {age_s} s: {document['why_stale']}", is_low)
        elif is_low and not forecast.low_warning:
            self.fail(WARNED, f"{subject} has the status {forecast.status} and no warning")

    def _fail_silenced(self, message: str, is_low: bool) -> None:
        self.fail(ANSWERED, message)
        if is_low:
            self.fail(WARNED, message)


def _fresh_for_s(reading: TrueReading) -> int:
    is_slow_feed = abs(reading.interval_s - _SLOW_FEED_S) < MINUTE
    return _FRESH_S + _SLOW_FEED_GRACE_S if is_slow_feed else _FRESH_S


def _judged_fields(forecast: Forecast) -> tuple[object, ...]:
    return forecast.time, forecast.status, forecast.iob, forecast.cob, forecast.low_warning


def _read_forecast(document: Document) -> Forecast | None:
    """Read the forecast in forecast.json, be it current or stale."""
    fields = document["forecast"] or document["stale_forecast"]
    if not fields:
        return None
    when = datetime.fromisoformat(fields["time"])
    offset = when.utcoffset()
    return Forecast(
        time=int(when.timestamp()),
        utc_offset_min=int(offset.total_seconds()) // MINUTE if offset else 0,
        glucose=fields["glucose"],
        status=Status(fields["status"]),
        iob=fields["iob"],
        cob=fields["cob"],
        values=tuple(fields["values"]),
        p10=tuple(fields["p10"]),
        p90=tuple(fields["p90"]),
        low_probability=fields["low_probability"],
        low_warning=fields["low_warning"],
        # The daemon of an older release does not write these.
        low_probability_120=fields.get("low_probability_120"),
        very_low_probability=fields.get("very_low_probability"),
    )
