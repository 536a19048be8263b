"""Sources that are polled, each in a thread of its own. The serial link is not one: its device does the asking."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Optional, Protocol

from glucast.events import DAY, Event
from glucast.therapy.reconciling.records import Channel, Record
from glucast_edge.config import Config

if TYPE_CHECKING:
    from glucast.readers.loops.pump_settings import Therapy  # a daemon on a serial port alone loads no reader

# The setting that turns a source on, and its class, which takes the settings and the times of its newest events.
SOURCES = {
    "oref0": "oref0:Oref0",
    "dexcom": "dexcom:Dexcom",
    "nightscout": "nightscout:Nightscout",
}
TREATMENT_SOURCES = ("oref0", "nightscout")
FOLLOWED_S = 3 * DAY  # before the newest reading; what is older is for `glucast import`

Curve = tuple[int, str, Optional[float], Optional[float]]  # a reading's time, oref0's name, its values at 30 and 60


class SourceSnapshot(NamedTuple):
    """All that a source holds at present. The daemon works out what is new."""

    readings: Sequence[Event]  # and the finger sticks among them
    records: Sequence[Record] = ()  # of treatments
    states: Sequence[Record] = ()  # what the pump was last seen doing
    # For each channel that can be edited: a row after this time that is missing here has been deleted.
    complete_from: Mapping[Channel, float] = {}
    origin: str = ""  # names the site, as one site's silence says nothing of another's rows
    pump_read: float | None = None  # when the pump last gave its history
    pump_clock_skew_s: float = 0  # how far the pump's clock is ahead of the board's
    therapy: Therapy | None = None
    curves: Sequence[Curve] = ()


class Source(Protocol):
    problem: str | None  # what was amiss in the last poll, if it did not stop it

    def poll(self) -> SourceSnapshot | None:
        """None if nothing has changed. A GlucastError is reported, and polling goes on."""

    def wait(self, failures: int) -> None:
        """Sleep until the next poll is due. `failures` counts the polls in a row that have failed."""


def open_source(name: str, config: Config, newest: Mapping[str, int]) -> Source:
    module, _, source = SOURCES[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), source)(config, newest)
