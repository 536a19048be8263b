"""What a fault of the board may ask of the replay in which it occurs."""

from __future__ import annotations

from typing import Protocol

from glucast_bridge import Info
from glucast_hil.targets.device import Device


class ReplayControls(Protocol):
    """A replay in progress. Any call that waits for the daemon may raise `DaemonGone`.

    Attributes:
        device: The device that sends the events.
        position: The index of the next event to be answered.
        startup_s: How long the daemon took to give its first answer.
        kills: How often faults have killed the daemon. A fault adds its own.
    """

    device: Device
    position: int
    startup_s: float
    kills: int

    @property
    def recent_round_trip_s(self) -> float:
        """The median time that the last events took to be answered, or 0 before the first."""

    def play(self, count: int = 1) -> None:
        """Send so many events, or as many as are left, each after the answer to the one before."""

    def begin_event(self) -> None:
        """Make the next event the device's pending request. Nothing is written yet."""

    def finish_event(self) -> None:
        """Send the pending event until it is answered, and move on to the next."""

    def query(self) -> Info:
        """Ask the daemon what it runs and holds, and wait for the reply."""

    def resume(self) -> None:
        """Check that the daemon holds all that it called saved, and go on from the first event that it lacks."""

    def resume_after_kill(self, *, in_flight: bool) -> None:
        """Resume with a restarted daemon. `in_flight` says that an event was begun, and not finished."""

    def resume_after_lost_store(self) -> None:
        """Resume, without blaming the daemon for the saved events that it lacks."""

    def report_store_not_set_aside(self, position: int, description: str) -> None:
        """Fail the check that a damaged store is set aside, at the event with this index."""
