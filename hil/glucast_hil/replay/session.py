"""Playing events to a daemon, with the planned faults, and keeping account of what it must hold.

The daemon's ledger is a count and a checksum of the events that it has saved, which it gives on request. The session
knows the ledger that follows each event. So it can tell where the daemon's store ends, and whether that is too early.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import accumulate
from random import Random
from typing import NamedTuple

import numpy as np

from glucast.events import Event
from glucast.forecast import Forecast
from glucast_bridge import Answer, Info, Ledger, Outcome
from glucast_hil.faults.board import BOARD_FAULTS
from glucast_hil.faults.line import DISTURBANCES, damage_reply, damage_request
from glucast_hil.faults.plan import ON_REPLY, PlannedFault
from glucast_hil.replay.checks import EQUALS_OFFLINE, NONE_CORRUPT, NONE_LOST, NONE_TWICE, SET_ASIDE, Checks
from glucast_hil.replay.pacing import Pacer
from glucast_hil.targets.daemon_process import DaemonGone, DaemonProcess
from glucast_hil.targets.device import Device
from glucast_hil.targets.ports import DevicePort

_RECENT_EVENTS = 20
_FRAMES_AN_EXCHANGE = 2  # a request and its reply


class _QueuedFault(NamedTuple):
    fault: PlannedFault
    seed: float  # for its details


class ReplaySession:
    """One replay's exchanges with the daemon. Faults of the board act on it through `ReplayControls`.

    Args:
        events: What to send.
        checks: Where failures are recorded.
        port: The device's end of the line.
        replay_id: Names the replay's store in the daemon.
        daemon: The daemon's process, or None for one that is running elsewhere.

    Attributes:
        position: The index of the next event. It goes back where the daemon has lost what was sent.
        forecasts: The daemon's answers, by the index of their event.
        round_trips_s: From each event's first frame to its answer, and NaN until then. Its shape is `(events,)`.
        injected: The faults that have been injected so far.
        frames: How many the exchanges needed, both ways. Spare copies and events that are sent again do not count.
        damaged_frames: How many of those were damaged.
        kills: How often faults have killed the daemon.
        startup_s: How long the daemon took to give its first answer.
    """

    def __init__(
        self, events: Sequence[Event], checks: Checks, port: DevicePort, replay_id: int, daemon: DaemonProcess | None
    ) -> None:
        self.device = Device(port, replay_id, self._check_alive, self._report_corrupt_frame)
        self.position = 0
        self.forecasts: dict[int, Forecast] = {}
        self.round_trips_s = np.full(len(events), np.nan)
        self.injected: list[PlannedFault] = []
        self.frames = 0
        self.damaged_frames = 0
        self.kills = 0
        self.startup_s = 0.0

        self._events = events
        self._checks = checks
        self._daemon = daemon
        self._pacer: Pacer | None = None
        self._line_faults: deque[_QueuedFault] = deque()
        self._ledgers = list(accumulate(events, Ledger.after, initial=Ledger()))  # before each position
        self._saved_position = 0  # the daemon has called all events before this one saved
        self._event_began_s = 0.0

    @property
    def is_done(self) -> bool:
        """Whether no event is left to send."""
        return self.position == len(self._events)

    @property
    def answered_count(self) -> int:
        """How many events have been answered at least once."""
        return int(np.isfinite(self.round_trips_s).sum())

    def greet(self) -> Info:
        """Wait for the daemon's first answer, which says what it runs and holds, and note how long that took."""
        began_s = time.monotonic()
        info = self.query()
        self.startup_s = time.monotonic() - began_s
        return info

    def run(
        self, plan: Sequence[PlannedFault], rng: Random, pacer: Pacer | None, progress: Callable[[float], None]
    ) -> None:
        """Play all events, and check the daemon's ledger at the end.

        Args:
            plan: The faults of the line and the board, in the order of position.
            rng: Gives each fault the seed for its details.
            pacer: Holds each event back until it is due. With None, each follows the answer to the last.
            progress: Called with the fraction of the events that is done.

        Raises:
            DaemonGone: If the daemon exits, falls silent or rejects an event.
        """
        self._pacer = pacer
        board_faults: deque[_QueuedFault] = deque()
        for fault in plan:
            # The line has its own queue, as its faults go on during the events that a fault of the board plays.
            queue = board_faults if fault.name in BOARD_FAULTS else self._line_faults
            queue.append(_QueuedFault(fault, seed=rng.random()))

        while not self.is_done:
            if self._daemon and self._is_fault_due(board_faults):
                fault, seed = board_faults.popleft()
                self.injected.append(fault)
                BOARD_FAULTS[fault.name](self, self._daemon, fault.variant, Random(seed))
            else:
                self.play()
                progress(self.position / len(self._events))

        first_unsaved = self._audit_ledger()
        if self._saved_position <= first_unsaved < self.position:
            later = self.position - first_unsaved - 1
            self._checks.fail(NONE_LOST, first_unsaved, f"the daemon could not save this event and {later} more")

    # What faults of the board use, as `ReplayControls`

    @property
    def recent_round_trip_s(self) -> float:
        """The median round trip of the last 20 events, or 0 before the first."""
        recent_s = self.round_trips_s[max(self.position - _RECENT_EVENTS, 0) : self.position]
        return float(np.median(recent_s)) if len(recent_s) else 0.0

    def play(self, count: int = 1) -> None:
        """Send so many events, or as many as are left."""
        for _ in range(min(count, len(self._events) - self.position)):
            self.begin_event()
            self.finish_event()

    def begin_event(self) -> None:
        """Wait until the next event is due, and make it the device's pending request."""
        if self._pacer:
            self._pacer.wait_for(self.position)
        self._event_began_s = time.monotonic()
        self.device.prepare_request(self._events[self.position])

    def finish_event(self) -> None:
        """Inject the line's faults that are due, get the pending event answered, and record the answer."""
        while self._is_fault_due(self._line_faults):
            fault, seed = self._line_faults.popleft()
            self._inject_line_fault(fault, Random(seed))
        answer = self.device.finish_exchange()
        if not isinstance(answer, Answer) or not answer.outcome.taken:
            raise DaemonGone(f"the daemon did not take the event: {_describe_rejection(answer)}")

        is_first_answer = np.isnan(self.round_trips_s[self.position])  # else a store that lost the event got it again
        if is_first_answer:
            self.frames += _FRAMES_AN_EXCHANGE
            self.round_trips_s[self.position] = time.monotonic() - self._event_began_s
        if answer.forecast:
            first_forecast = self.forecasts.setdefault(self.position, answer.forecast)
            if answer.forecast != first_forecast:
                self._checks.fail(EQUALS_OFFLINE, self.position, "sent again, the reading got another forecast")
        self.position += 1
        if answer.outcome is Outcome.SAVED:
            self._saved_position = self.position

    def query(self) -> Info:
        """Ask the daemon what it runs and holds."""
        self.device.prepare_request(None)
        reply = self.device.finish_exchange()
        if not isinstance(reply, Info):
            raise DaemonGone(f"the daemon takes no replay: {_describe_rejection(reply)}")
        return reply

    def resume(self, *, in_flight: bool = False) -> None:
        """Audit the ledger, and go on from where it ends, as an uploader does that keeps a log of its own."""
        self.position = self._audit_ledger(in_flight=in_flight)
        self._saved_position = self.position

    def resume_after_kill(self, *, in_flight: bool) -> None:
        """Send a pending event again if all before it were saved. Else drop it, and go back to the ledger's end."""
        if in_flight and self._saved_position == self.position:
            self.finish_event()  # the device knows nothing of the kill, and just sends again
            self.resume()
        else:
            self.device.reboot()
            self.resume(in_flight=in_flight)

    def resume_after_lost_store(self) -> None:
        """Forget what the daemon has called saved, and resume."""
        self._saved_position = 0
        self.resume()

    def report_store_not_set_aside(self, position: int, description: str) -> None:
        """Fail the check that a damaged store is set aside."""
        self._checks.fail(SET_ASIDE, position, description)

    # Faults and audits

    def _is_fault_due(self, queue: deque[_QueuedFault]) -> bool:
        return bool(queue) and queue[0].fault.position <= self.position

    def _inject_line_fault(self, fault: PlannedFault, rng: Random) -> None:
        self.injected.append(fault)
        if fault.name in DISTURBANCES:
            DISTURBANCES[fault.name](self.device, rng)
            return
        if fault.variant == ON_REPLY:
            damage_reply(self.device, fault.name, rng)
            self.frames += _FRAMES_AN_EXCHANGE
        else:
            damage_request(self.device, fault.name, rng)
            self.frames += 1  # a damaged request gets no reply
        self.damaged_frames += 1

    def _audit_ledger(self, *, in_flight: bool = False) -> int:
        """Check the daemon's ledger, and return the index of the first event that it lacks.

        With `in_flight`, it may also hold the next event, which it has not acknowledged.
        """
        ledger = self.query().ledger
        sent_position = self.position + 1 if in_flight else self.position
        sent = self._ledgers[sent_position].count
        acknowledged = self._ledgers[self._saved_position].count
        held_position = self._find_position(ledger, sent_position)

        last = max(self.position - 1, 0)
        holding = f"the daemon holds {ledger.count} events"
        if ledger.count < acknowledged:
            self._checks.fail(NONE_LOST, last, f"{holding}, and acknowledged {acknowledged}")
        elif ledger.count > sent:
            self._checks.fail(NONE_TWICE, last, f"{holding}, and was sent {sent}")
        elif held_position is None:
            self._checks.fail(NONE_CORRUPT, last, f"the daemon's {ledger.count} events are not those that were sent")
        return self.position if held_position is None else min(held_position, self.position)

    def _find_position(self, ledger: Ledger, latest: int) -> int | None:
        """Return the last position, up to `latest`, before which the events give this ledger."""
        for position in range(latest, -1, -1):
            if self._ledgers[position] == ledger:
                return position
        return None

    def _check_alive(self) -> None:
        if self._daemon:
            self._daemon.check_alive()

    def _report_corrupt_frame(self, description: str) -> None:
        self._checks.fail(NONE_CORRUPT, self.position, description)


def _describe_rejection(reply: Answer | Info) -> str:
    if isinstance(reply, Info):
        return "it answered as if to a query"
    if reply.outcome is Outcome.REPLAY_REFUSED:
        return "it refuses replays, as one does that follows a real person's loop, receiver or Nightscout"
    return reply.outcome.name.lower().replace("_", " ")
