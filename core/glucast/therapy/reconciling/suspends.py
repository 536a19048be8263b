"""A suspend is a state. Rows start and end it, the pump's status can show it, and later delivery disproves it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from glucast.events import DAY, Cause, Kind
from glucast.therapy.reconciling.records import (
    ANYONE,
    CLOCKS_DIFFER_S,
    PUMP_STATES,
    Channel,
    Doubt,
    Record,
    Role,
    end_of,
    time_of,
)

_LONGEST_TIMED_S = 30 * DAY  # AndroidAPS gives an open suspend a duration of thousands of years


class _Sign(NamedTuple):
    """A row, a status or a delivery."""

    record: Record
    ends: Record | None = None  # the suspend whose time runs out here

    def order(self) -> tuple[int, int, int]:
        """Within a second, an earlier suspend ends first. A suspend and a resume then leave the pump running."""
        record = self.record
        stage = 0 if record.role is Role.STOP else 1 if record.event.kind is Kind.SUSPEND else 2
        return record.event.time, stage, record.channel


def pump_states(
    records: Sequence[Record], temps: Sequence[Record], boluses: Iterable[Record], doubts: list[Doubt]
) -> tuple[list[Record], list[Record]]:
    """Give the suspends and resumes in time order, and those of the states seen that no row explains.

    `records` are of both kinds and any role. `temps` and `boluses` are the reconciled ones, in time order.
    """
    if not any(record.event.kind is Kind.SUSPEND or record.role is Role.PLAIN for record in records):
        return [], []
    deliveries = [temp for temp in temps if temp.event.value and temp.event.duration_min]
    deliveries += [bolus for bolus in boluses if bolus.from_pump or bolus.author == ANYONE]
    signs = [_Sign(record) for record in records]
    signs += [_Sign(delivery) for delivery in deliveries if delivery.misdated_as is None]
    pump = _Pump(doubts)
    for record, ends in sorted([*signs, *_timed_ends(records, temps)], key=_Sign.order):
        if record.event.kind in PUMP_STATES and record.role is not Role.STATE:
            pump.take_row(record, ends)
        else:
            pump.take_evidence(record)
    return list(pump.changes.values()), pump.unexplained


class _Pump:
    """It follows the signs in time order."""

    def __init__(self, doubts: list[Doubt]) -> None:
        self.changes: dict[int, Record] = {}  # by time
        self.unexplained: list[Record] = []
        self._doubts = doubts
        self._last: Record | None = None  # the newest change; its role is `STATE` if no row told of it
        self._suspends: list[Record] = []  # the rows that keep the pump suspended

    @property
    def _is_suspended(self) -> bool:
        return self._last is not None and self._last.event.kind is Kind.SUSPEND

    def take_row(self, row: Record, ends: Record | None) -> None:
        if row.event.kind is Kind.SUSPEND:
            self._suspends.append(row)
            if not self._is_suspended:
                self._change(row, Kind.SUSPEND)
        elif ends and ends not in self._suspends:
            return  # it was ended early
        elif self._is_suspended:
            self._suspends = [each for each in self._suspends if ends and each != ends]
            if not self._suspends:
                self._change(row, Kind.RESUME)
        # After a resume that had to be inferred, the row that tells of it is no surprise.
        elif row.role is Role.PLAIN and (self._last or row).role is Role.PLAIN and not self._is_too_close(row):
            self._doubt(row, "the pump resumed, with no suspend known")
            self._change(row, Kind.RESUME)

    def take_evidence(self, evidence: Record) -> None:
        """Take a status or a delivery. If it goes against the rows, the time of the true change is unknown."""
        if (evidence.event.kind is Kind.SUSPEND) == self._is_suspended or self._is_too_close(evidence):
            return
        is_against_rows = evidence.role is Role.STATE and evidence.channel is Channel.SITE and bool(self._suspends)
        if is_against_rows and all(row.event.duration_min for row in self._suspends):
            return  # a pump that is disconnected, or held at zero, says that it runs
        was_suspended = self._is_suspended
        self._doubt(
            evidence, "the pump seems to run, with no resume known" if was_suspended else "a suspend has no start"
        )
        if evidence.role is Role.STATE:
            self.unexplained.append(evidence)
        may_be_a_pen = evidence.event.kind is Kind.BOLUS and not evidence.from_pump
        if not is_against_rows and not may_be_a_pen:
            self._suspends = []
            self._change(evidence._replace(role=Role.STATE), Kind.RESUME if was_suspended else Kind.SUSPEND)

    def _is_too_close(self, record: Record) -> bool:
        """Evidence this close to a change of state may be from before it."""
        return self._last is not None and record.event.time - self._last.event.time <= CLOCKS_DIFFER_S

    def _change(self, record: Record, kind: Kind) -> None:
        self._last = self.changes[record.event.time] = record.changed(kind=kind, value=0, duration_min=0)

    def _doubt(self, record: Record, reason: str) -> None:
        self._doubts.append(Doubt.about(record, Cause.CONFLICTING_DOSES, reason))


def _timed_ends(records: Iterable[Record], temps: Sequence[Record]) -> Iterator[_Sign]:
    """A suspend with a duration ends then, or at the next temp that cancels it or gives insulin.

    One that is written as a temp also ends at a zero temp, which takes its place.
    """
    starts = [time_of(temp) for temp in temps]
    enders = [time_of(temp) for temp in temps if temp.event.value or not temp.event.duration_min]
    for record in records:
        event = record.event
        if event.kind is Kind.SUSPEND and event.duration_min:
            times = starts if event.time in starts else enders
            following = bisect_right(times, event.time)
            end = min([max(end_of(event), event.time + 1), *times[following : following + 1]])
            if end - event.time < _LONGEST_TIMED_S:
                yield _Sign(record._replace(role=Role.STOP).changed(time=end, kind=Kind.RESUME), ends=record)
