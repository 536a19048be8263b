"""What a looped replay holds the daemon to. It sees only forecast.json, and what the sources held."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from glucast.events import HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import Forecast, Status
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.records import Document, Reading, Telling, utc_text
from glucast_hil.replay.checks import Check, Problem

RUNS = "The daemon keeps running"
ON_BOARD = "Insulin and carbs on board are right when the status is ok"
FROZEN = "A pump history that has stopped is named"
SUSPENDED = "A suspended pump is shown"
WARNED = "Every reading under 70 has a warning"
ANSWERED = "No true reading is silenced"
MOSTLY_OK = "Without faults, 99% of forecasts are ok"

ALLOWED_U = 0.1
ALLOWED_G = 3.0
LEAST_OK_SHARE = 0.99
UNANSWERED = "unanswered"
_UNLOGGED_S = 45 * MINUTE  # nine loops
_FRESH_S = 15 * MINUTE
_LATE_S = 3 * MINUTE  # that a 15-minute feed may be
_SLACK_S = 5 * MINUTE  # a row that is no further ahead of the clock may be true
_EXAMPLES = 20


@dataclass
class Tally:
    statuses: Counter[str] = field(default_factory=Counter)
    lows: int = 0
    worst_u: float = 0.0  # among forecasts that are ok, as are the next two
    worst_g: float = 0.0
    by_range: int = 0  # how many were held to a range wider than the allowance

    @property
    def forecasts(self) -> int:
        return sum(self.statuses.values())

    @property
    def ok_share(self) -> float:
        return self.statuses[Status.OK.value] / max(self.forecasts, 1)


class Judge:
    def __init__(self, oracle: Oracle, place: Callable[[], Problem]) -> None:
        """`place` gives the present step, and the words that tell it and its faults."""
        self.checks = {name: Check(name) for name in (RUNS, ON_BOARD, FROZEN, WARNED, ANSWERED)}
        self.tally = Tally()
        self.forecasts: list[Forecast] = []
        self._oracle = oracle
        self._place = place
        self._failed_at: dict[str, int] = {}
        self._reading: Reading | None = None  # the newest true one that was told
        self._judged: Reading | None = None
        self._is_believable: dict[int, bool] = {}  # by the date of each misdated reading

    def hear(self, telling: Telling, now: int, board_time: int) -> None:
        self._oracle.hear(telling, now)
        self._reading = max(filter(None, (self._reading, telling.reading)), default=None)
        for time in telling.misdated:
            self._is_believable.setdefault(time, time <= board_time + _SLACK_S)

    def after_poll(self, document: Document) -> None:
        """Judge the forecast if it is new or has changed, by what has been told up to this poll."""
        forecast = _forecast(document)
        if forecast is None or (self.forecasts and _figures(forecast) == _figures(self.forecasts[-1])):
            return
        self.forecasts.append(forecast)
        self.tally.statuses[forecast.status.value] += 1
        if forecast.status is Status.OK:
            self._check_on_board(forecast)
            since = self._oracle.unlogged_since()
            if since and forecast.time - since > _UNLOGGED_S:
                self.fail(FROZEN, f"ok, though temp_basal.json has been ahead of the history since {utc_text(since)}")

    def after_step(self, document: Document, now: int, board_time: int) -> None:
        """Judge what is shown once every source has been polled."""
        if "pump_suspended" in document:
            self.checks.setdefault(SUSPENDED, Check(SUSPENDED))
            if document["pump_suspended"] not in self._oracle.suspended(now):
                self.fail(SUSPENDED, f"pump_suspended is {document['pump_suspended']}, which no source says")
        if self._reading:
            self._check_reading(self._reading, document, now - self._reading.time, now == board_time)

    def check_share(self) -> None:
        self.checks[MOSTLY_OK] = Check(MOSTLY_OK)
        if self.tally.ok_share < LEAST_OK_SHARE:
            self.fail(MOSTLY_OK, f"{self.tally.ok_share:.2%} of {self.tally.forecasts:,} forecasts were ok")

    def fail(self, name: str, what: str) -> None:
        """Count a failure. Only the first of a run of them becomes an example."""
        check = self.checks[name]
        step, words = self._place()
        is_new = not check.failures or step - self._failed_at[name] > HOUR // (5 * MINUTE)
        check.failures += 1
        self._failed_at[name] = step
        if is_new and len(check.examples) < _EXAMPLES:
            check.examples.append(Problem(step, f"{what}; {words}"))

    def _check_on_board(self, forecast: Forecast) -> None:
        iob = self._oracle.iob(forecast.time)
        cob = self._oracle.cob(forecast.time)
        miss_u = iob.miss(forecast.iob or 0)
        miss_g = cob.miss(forecast.cob or 0)
        self.tally.worst_u = max(self.tally.worst_u, miss_u)
        self.tally.worst_g = max(self.tally.worst_g, miss_g)
        self.tally.by_range += iob.high - iob.low > ALLOWED_U or cob.high - cob.low > ALLOWED_G
        if miss_u > ALLOWED_U or miss_g > ALLOWED_G:
            got = f"IOB {forecast.iob} U and COB {forecast.cob} g"
            self.fail(ON_BOARD, f"{got} at {utc_text(forecast.time)}, where {iob} U and {cob} g are right")

    def _check_reading(self, reading: Reading, document: Document, age_s: int, clock_is_right: bool) -> None:
        """A reading must be answered when it comes, however late, and its answer must stand while it is fresh."""
        if any(believable and time > reading.time - MINUTE for time, believable in self._is_believable.items()):
            return  # a misdated row first came when its date had come, so nothing tells it from a true one
        is_new = reading != self._judged
        is_slow = abs(reading.interval_s - _FRESH_S) < MINUTE
        is_fresh = age_s < _FRESH_S + is_slow * _LATE_S
        if not is_new and not is_fresh:
            return
        self._judged = reading
        is_low = reading.mg_dl < LOW_MG_DL
        self.tally.lows += is_new and is_low
        forecast = _forecast(document)
        what = f"the reading of {reading.mg_dl} mg/dL at {utc_text(reading.time)}"
        if forecast is None or (forecast.time, forecast.glucose) != (reading.time, reading.mg_dl):
            self.tally.statuses[UNANSWERED] += is_new
            shown = forecast and f"{forecast.glucose:g} mg/dL at {utc_text(forecast.time)}"
            problem = f"{what} has no answer, and the forecast is from {shown or 'nothing'}"
        elif is_fresh and clock_is_right and not document["forecast"]:
            problem = f"{what} is hidden after {age_s} s: {document['why_stale']}"
        else:
            if is_low and not forecast.low_warning:
                self.fail(WARNED, f"{what} has the status {forecast.status} and no warning")
            return
        self.fail(ANSWERED, problem)
        if is_low:
            self.fail(WARNED, problem)


def _figures(forecast: Forecast) -> tuple[object, ...]:
    return forecast.time, forecast.status, forecast.iob, forecast.cob, forecast.low_warning


def _forecast(document: Document) -> Forecast | None:
    """Read the forecast in forecast.json, current or stale."""
    found = document["forecast"] or document["stale_forecast"]
    if not found:
        return None
    when = datetime.fromisoformat(found["time"])
    offset = when.utcoffset()
    return Forecast(
        time=int(when.timestamp()),
        utc_offset_min=int(offset.total_seconds()) // MINUTE if offset else 0,
        status=Status(found["status"]),
        **{name: found[name] for name in ("glucose", "iob", "cob", "low_probability", "low_warning")},
        values=tuple(found["values"]),
        p10=tuple(found["p10"]),
        p90=tuple(found["p90"]),
    )
