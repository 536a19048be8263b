"""Sources that are polled, each in a thread of its own. The serial link is not one: its device does the asking."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Optional, Protocol

from glucast.events import DAY, Event
from glucast_edge.config import Config

# The setting that turns a source on, and its class, which takes the settings and the times of its newest events.
SOURCES = {
    "oref0": "oref0:Oref0",
    "dexcom": "dexcom:Dexcom",
    "nightscout": "nightscout:Nightscout",
}
FOLLOWED_S = 3 * DAY  # before the newest reading; what is older is for `glucast import`

Curve = tuple[int, str, Optional[float], Optional[float]]  # a reading's time, oref0's name, its values at 30 and 60


class Schedule(Protocol):
    def events(self, start: int, end: int) -> Sequence[Event]:
        """The basal rates and insulin curves of a span, from those that stand at its start."""


class Holdings(NamedTuple):
    """All that a source holds at present. The daemon works out what is new."""

    events: Sequence[Event]
    complete_from: float = math.inf  # a later treatment that is missing here has been deleted
    is_pump_log: bool = False  # such a log only grows, so one that ends earlier than before is an old copy
    pump_read: float | None = None  # when the pump last gave its history
    schedule: Schedule | None = None
    curves: Sequence[Curve] = ()


class Source(Protocol):
    problem: str | None  # what was amiss in the last poll, if it did not stop it

    def poll(self) -> Holdings | None:
        """None if nothing has changed. A GlucastError is reported, and polling goes on."""

    def wait(self, failures: int) -> None:
        """Sleep until the next poll is due. `failures` counts the polls in a row that have failed."""


def open_source(name: str, config: Config, newest: Mapping[str, int]) -> Source:
    module, _, source = SOURCES[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), source)(config, newest)
