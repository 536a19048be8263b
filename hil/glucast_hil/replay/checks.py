"""The checks that a replay makes of the daemon, and the record of their failures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from glucast.events import Event, local_datetime

# Every replay makes these.
ANSWERED = "Every event is answered"
NONE_LOST = "No acknowledged event is lost"
NONE_TWICE = "No dose is counted twice"
NONE_CORRUPT = "No corrupt frame is accepted"
EQUALS_OFFLINE = "Forecasts equal the offline ones"
# These are made only where a fault puts them to the test.
SET_ASIDE = "A damaged store is set aside"
BAD_DATA = "Bad data is named and does no harm"

_MOST_EXAMPLES = 5


class Problem(NamedTuple):
    """One failure of a check.

    Attributes:
        position: The index of the event at which it showed.
        text: What went wrong and where, for a person to read.
    """

    position: int
    text: str


@dataclass
class Check:
    """One promise of the daemon's, and how it fared.

    Attributes:
        name: The promise, as a sentence.
        failures: How often it was broken.
        examples: The first few of those failures.
        finished: False if the replay was cut short.
    """

    name: str
    failures: int = 0
    examples: list[Problem] = field(default_factory=list)
    finished: bool = True

    @property
    def outcome(self) -> str:
        """One of `failed`, `unfinished` and `passed`."""
        if self.failures:
            return "failed"
        return "passed" if self.finished else "unfinished"


class Checks(dict[str, Check]):
    """The checks of one replay, by name.

    Args:
        events: The events that are sent, to which positions refer.
        optional: The names of the checks to make besides those of every replay.
    """

    def __init__(self, events: Sequence[Event], optional: Iterable[str] = ()) -> None:
        names = [ANSWERED, NONE_LOST, NONE_TWICE, NONE_CORRUPT, EQUALS_OFFLINE, *optional]
        super().__init__({name: Check(name) for name in names})
        self._events = events

    def fail(self, name: str, position: int, description: str) -> None:
        """Record a failure at the event with this index. An index past the end stands for the last event."""
        check = self[name]
        check.failures += 1
        if len(check.examples) < _MOST_EXAMPLES:
            position = min(position, len(self._events) - 1)
            event = self._events[position]
            when = local_datetime(event.time, event.utc_offset_min).isoformat()
            check.examples.append(Problem(position, f"event {position + 1} ({event.kind} at {when}): {description}"))

    def mark_unfinished(self) -> None:
        """Record that the replay was cut short, so that no check counts as passed."""
        for check in self.values():
            check.finished = False
