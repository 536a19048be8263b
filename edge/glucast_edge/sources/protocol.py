"""What the daemon asks of a polled source, and what a poll gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from glucast.events import DAY, Event
from glucast.therapy.reconciling.records import Channel, Record
from glucast_edge.storage.oref0_curve import Oref0Curve

if TYPE_CHECKING:
    from glucast.readers.loops.pump_settings import Therapy  # a daemon on a serial port alone loads no reader

FOLLOWED_S = 3 * DAY  # how far before the newest reading a source is read; what is older is for `glucast import`


class SourceSnapshot(NamedTuple):
    """What a source holds at present. The daemon works out what is new. Times are in seconds since 1970.

    Attributes:
        readings: Glucose readings and finger sticks. Those that an earlier snapshot gave may be left out.
        records: All of the source's claims about treatments, not only the new ones.
        states: What the pump was last seen doing.
        complete_from: For each channel that can be edited, the time after which a missing row has been deleted.
            Only these channels and the pump's log are filed.
        origin: Names the site, as a row that one site lacks says nothing of another site's.
        pump_read: When the pump last gave its history.
        pump_clock_skew_s: How far the pump's clock is ahead of the board's.
        therapy: The basal schedule and the insulin curve.
        curves: oref0's own forecasts.
    """

    readings: Sequence[Event]
    records: Sequence[Record] = ()
    states: Sequence[Record] = ()
    complete_from: Mapping[Channel, float] = {}
    origin: str = ""
    pump_read: float | None = None
    pump_clock_skew_s: float = 0
    therapy: Therapy | None = None
    curves: Sequence[Oref0Curve] = ()


class PolledSource(Protocol):
    """A source of events, which is only ever read. Its thread calls `poll` and `wait` by turns.

    Attributes:
        problem: What was wrong in the last poll without stopping it, or None.
    """

    problem: str | None

    def poll(self) -> SourceSnapshot | None:
        """Give what the source holds, or None if nothing has changed.

        Raises:
            GlucastError: If it cannot be read. That is reported, and polling goes on.
        """

    def wait(self, failures: int) -> None:
        """Sleep until the next poll is due. `failures` counts the polls in a row that have failed."""
