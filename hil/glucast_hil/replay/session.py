"""Playing events to a daemon, and keeping account of what it must hold."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import accumulate
from random import Random
from typing import TYPE_CHECKING, Callable

import numpy as np

from glucast.events import Event
from glucast.forecast import Forecast
from glucast_bridge import Answer, Info, Ledger, Outcome
from glucast_hil.faults.line import DISTURBANCES, damage_reply, damage_request
from glucast_hil.replay.checks import INTACT, KEPT, OFFLINE, ONCE, Checks
from glucast_hil.replay.device import Device
from glucast_hil.targets.daemon_process import DaemonGone
from glucast_hil.targets.ports import Port

if TYPE_CHECKING:
    from glucast_hil.faults.plan import Fault


class Session:
    def __init__(
        self, events: Sequence[Event], checks: Checks, port: Port, replay_id: int, check_alive: Callable[[], None]
    ) -> None:
        self.events, self.checks = events, checks
        self.device = Device(port, replay_id, check_alive, lambda what: checks.fail(INTACT, self.position, what))
        self.position = 0  # of the next event; it goes back where the daemon no longer holds what was sent
        self.saved = 0  # how many events the daemon has vouched for
        self.forecasts: dict[int, Forecast] = {}  # by position
        self.round_trips_s = np.full(len(events), np.nan)  # from an event's first frame to its answer
        self.struck: list[Fault] = []
        self.frames = self.damaged_frames = self.kills = 0
        self.startup_s = 0.0
        self.pace: Callable[[int], None] = lambda position: None
        self._line_faults: deque[tuple[Fault, float]] = deque()
        self._ledgers = list(accumulate(events, Ledger.after, initial=Ledger()))
        self._began_s = 0.0

    @property
    def done(self) -> bool:
        return self.position == len(self.events)

    @property
    def answered(self) -> int:
        return int(np.isfinite(self.round_trips_s).sum())

    def schedule(self, line_faults: Iterable[tuple[Fault, float]]) -> None:
        """Each has a seed for its details, and strikes at its position, even in the middle of a fault of the board."""
        self._line_faults.extend(line_faults)

    def play(self, count: int = 1) -> None:
        for _ in range(min(count, len(self.events) - self.position)):
            self.begin()
            self.end()

    def begin(self) -> None:
        self.pace(self.position)
        self._began_s = time.monotonic()
        self.device.ask(self.events[self.position])

    def end(self) -> None:
        while self._line_faults and self._line_faults[0][0].position <= self.position:
            self._strike(*self._line_faults.popleft())
        answer, position = self.device.finish(), self.position
        if not isinstance(answer, Answer) or not answer.outcome.taken:
            raise DaemonGone(f"the daemon did not take the event: {_why(answer)}")
        if np.isnan(self.round_trips_s[position]):  # else the event is being sent again, to a store that lacks it
            self.frames += 2
            self.round_trips_s[position] = time.monotonic() - self._began_s
        if answer.forecast and self.forecasts.setdefault(position, answer.forecast) != answer.forecast:
            self.checks.fail(OFFLINE, position, "sent again, the reading got another forecast")
        self.position += 1
        if answer.outcome is Outcome.SAVED:
            self.saved = self.position

    def _strike(self, fault: Fault, seed: float) -> None:
        self.struck.append(fault)
        dice = Random(seed)
        if fault.name in DISTURBANCES:
            DISTURBANCES[fault.name](self.device, dice)
        else:
            (damage_reply if fault.variant else damage_request)(self.device, fault.name, dice)
            self.frames += 1 + fault.variant
            self.damaged_frames += 1

    def query(self) -> Info:
        self.device.ask(None)
        reply = self.device.finish()
        if not isinstance(reply, Info):
            raise DaemonGone(f"the daemon takes no replay: {_why(reply)}")
        return reply

    def greet(self) -> Info:
        began_s = time.monotonic()
        info = self.query()
        self.startup_s = time.monotonic() - began_s
        return info

    def audit(self, *, in_flight: bool = False) -> int:
        """Check the daemon's ledger, and give the position from which it lacks events.

        `in_flight` says that it may hold the next event too, unacknowledged.
        """
        ledger, latest = self.query().ledger, self.position + in_flight
        sent, vouched = self._ledgers[latest].count, self._ledgers[self.saved].count
        held = next((at for at in range(latest, -1, -1) if self._ledgers[at] == ledger), None)
        last = max(self.position - 1, 0)
        if ledger.count < vouched:
            self.checks.fail(KEPT, last, f"the daemon holds {ledger.count} events, and acknowledged {vouched}")
        elif ledger.count > sent:
            self.checks.fail(ONCE, last, f"the daemon holds {ledger.count} events, and was sent {sent}")
        elif held is None:
            self.checks.fail(INTACT, last, f"the daemon's {ledger.count} events are not those that were sent")
        return self.position if held is None else min(held, self.position)

    def resume(self, *, in_flight: bool = False) -> None:
        """Go on from where the daemon's store ends, as an uploader does that keeps a log of its own."""
        self.position = self.saved = self.audit(in_flight=in_flight)

    def close(self) -> None:
        held = self.audit()
        if self.saved <= held < self.position:
            self.checks.fail(KEPT, held, f"the daemon could not save this event and {self.position - held - 1} more")


def _why(reply: Answer | Info) -> str:
    if isinstance(reply, Info):
        return "it answered as if to a query"
    if reply.outcome is Outcome.REPLAY_REFUSED:
        return "it refuses replays, as one does that follows a real person's loop, receiver or Nightscout"
    return reply.outcome.name.lower().replace("_", " ")
