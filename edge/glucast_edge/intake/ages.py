"""How old each source's newest rows are, and whether any lie ahead, for `glucast status`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar, Union

from glucast.events import Event, Kind
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import Channel, Record, Role
from glucast_edge.newest_first import count_added

Row = TypeVar("Row", bound=Union[Event, Record])


class NewestRows(NamedTuple):
    """The newest of a source's rows.

    Attributes:
        events: The newest event of each kind that does not lie ahead, oldest first.
        problem: What lies ahead, in words, or None.
    """

    events: list[Event]
    problem: str | None


class SourceAges:
    """Follows all of one source's rows, also those that another source gave first."""

    def __init__(self) -> None:
        self._readings: _Shortlist[Event] = _Shortlist()
        self._records: dict[Channel, _Shortlist[Record]] = {channel: _Shortlist() for channel in Channel}

    def update(self, readings: Sequence[Event], by_channel: Mapping[Channel, list[Record]], now: int) -> NewestRows:
        """Take the source's readings and records. A plan is not misdated, and counts once its time has come."""
        events = list(self._readings.update(readings, now))
        for channel, records in by_channel.items():
            shortlist = self._records[channel].update(records, now)
            events += [row.event for row in shortlist if row.role is not Role.PLANNED or row.event.time <= now]
        events.sort(key=lambda event: event.time)
        newest = {event.kind: event for event in events if event.time <= now + CLOCK_SLACK_S}
        problems = {_describe_ahead(event.kind) for event in events if event.time > now + CLOCK_SLACK_S}
        problem = "; ".join([*sorted(problems), "check the clocks"]) if problems else None
        return NewestRows(sorted(newest.values(), key=lambda event: event.time), problem)


class _Shortlist(Generic[Row]):
    """The rows of a list that can matter: the newest of each kind up to the present, and all that are later."""

    def __init__(self) -> None:
        self._rows: Sequence[Row] = []
        self._shortlist: list[Row] = []
        self._holds_from = math.inf  # the time from which the shortlist can stand in for its rows

    def update(self, rows: Sequence[Row], now: int) -> list[Row]:
        added = count_added(self._rows, rows) if now >= self._holds_from else None
        candidates: Iterable[Row] = rows if added is None else [*rows[:added], *self._shortlist]
        newest: dict[Kind, Row] = {}
        later = []
        for row in sorted(candidates, key=lambda row: _event_of(row).time):
            event = _event_of(row)
            if event.withdrawn:
                continue
            if event.time > now:
                later.append(row)
            else:
                newest[event.kind] = row
        self._rows = rows
        self._shortlist = [*newest.values(), *later]
        self._holds_from = math.inf if later else now
        return self._shortlist


def _event_of(row: Event | Record) -> Event:
    return row if isinstance(row, Event) else row.event


def _describe_ahead(kind: Kind) -> str:
    return "a reading is dated ahead, and is not used" if kind is Kind.GLUCOSE else "a treatment is dated ahead"
