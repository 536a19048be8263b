"""What a replay holds the daemon to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from glucast.events import Event, local_datetime
from glucast.forecast import STEP_MIN, Forecast

ANSWERED = "Every event is answered"
KEPT = "No acknowledged event is lost"
ONCE = "No dose is counted twice"
INTACT = "No corrupt frame is accepted"
OFFLINE = "Forecasts equal the offline ones"
SET_ASIDE = "A damaged store is set aside"
BAD_DATA = "Bad data is named and does no harm"

_EXAMPLES = 5
# One step of each figure's rounding, which is what another processor may differ by.
_ROUNDING = {"iob": 0.0011, "cob": 0.11}
_PROBABILITY_PER_MG_DL = 0.05


class Problem(NamedTuple):
    position: int  # of the event at which it showed
    text: str


@dataclass
class Check:
    name: str
    failures: int = 0
    examples: list[Problem] = field(default_factory=list)  # the first few
    finished: bool = True  # false if the replay was cut short

    @property
    def outcome(self) -> str:
        return "failed" if self.failures else "passed" if self.finished else "unfinished"


class Checks(dict[str, Check]):
    def __init__(self, events: Sequence[Event], extra: Iterable[str] = ()) -> None:
        super().__init__((name, Check(name)) for name in (ANSWERED, KEPT, ONCE, INTACT, OFFLINE, *extra))
        self._events = events

    def fail(self, name: str, position: int, what: str) -> None:
        check, position = self[name], min(position, len(self._events) - 1)
        check.failures += 1
        if len(check.examples) < _EXAMPLES:
            event = self._events[position]
            when = local_datetime(event.time, event.utc_offset_min).isoformat()
            check.examples.append(Problem(position, f"event {position + 1} ({event.kind} at {when}): {what}"))

    def compare_store(self, stored: Iterable[Event]) -> None:
        """The ledger is the daemon's own word; this holds its disk against the events."""
        sent = Counter(event for event, _ in groupby(self._events))  # an immediate repeat is a resend
        held, positions = Counter(stored), {event: position for position, event in enumerate(self._events)}
        at_time = {event.time: position for event, position in positions.items()}
        for event in sent - held:
            self.fail(KEPT, positions[event], "it was acknowledged, and is not in the store")
        for event in held - sent:
            if event in sent:
                self.fail(ONCE, positions[event], f"it is in the store {held[event]} times")
            else:
                position = at_time.get(event.time, len(self._events))
                self.fail(INTACT, position, f"the store holds {event.kind} {event.value:g}, not as it was sent")

    def compare(self, wire: Mapping[int, Forecast], offline: Iterable[Forecast | None], allowed_mg_dl: float) -> float:
        """Hold each answer against the offline one of the same position, and give the largest difference in mg/dL."""
        largest_mg_dl = 0.0
        for position, expected in enumerate(offline):
            got = wire.get(position)
            if got == expected:
                continue
            if got is None or expected is None:
                self.fail(OFFLINE, position, "no forecast came" if got is None else "a forecast came for no reading")
                continue
            largest_mg_dl = max(largest_mg_dl, *(abs(a - b) for a, b in zip(_curves(got), _curves(expected))), 0.0)
            if difference := _difference(got, expected, allowed_mg_dl):
                self.fail(OFFLINE, position, difference)
                self.compare_doses(position, got, expected)
        return round(largest_mg_dl, 2)

    def compare_doses(self, position: int, got: Forecast, expected: Forecast) -> bool:
        """Whether as much is on board as should be. More than that fails here, as a dose counted twice."""
        agree = True
        for name, what, unit in (("iob", "insulin", "U"), ("cob", "carbs", "g")):
            has, due = getattr(got, name) or 0.0, getattr(expected, name) or 0.0
            agree &= abs(has - due) <= _ROUNDING[name]
            if has - due > _ROUNDING[name] and got.status.is_refusal == expected.status.is_refusal:
                self.fail(ONCE, position, f"{has:g} {unit} of {what} on board, where the doses make {due:g} {unit}")
        return agree


def _curves(forecast: Forecast) -> tuple[float, ...]:
    return forecast.values + forecast.p10 + forecast.p90


def _difference(got: Forecast, expected: Forecast, allowed_mg_dl: float) -> str | None:
    slack = {name: step if allowed_mg_dl else 0.0 for name, step in _ROUNDING.items()}
    slack["low_probability"] = allowed_mg_dl * _PROBABILITY_PER_MG_DL
    exact = ["time", "utc_offset_min", "glucose", "status"]
    if got.low_probability == expected.low_probability:  # else the threshold may lie between the two
        exact.append("low_warning")
    for name in (*exact, *slack):
        has, due = getattr(got, name), getattr(expected, name)
        if has != due and (name in exact or None in (has, due) or abs(has - due) > slack[name]):
            return f"{name} is {has}, and offline {due}"
    for name, column in (("values", "forecast"), ("p10", "p10"), ("p90", "p90")):
        curve, due_curve = getattr(got, name), getattr(expected, name)
        if len(curve) != len(due_curve):
            return f"{column} has {len(curve)} steps, and offline {len(due_curve)}"
        for step, (has, due) in enumerate(zip(curve, due_curve), 1):
            if round(abs(has - due), 2) > allowed_mg_dl:
                return f"{column}_{step * STEP_MIN} is {has}, and offline {due}"
    return None
