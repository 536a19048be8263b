"""A suspend is a state. Rows start and end it, the pump's status can show it, and later delivery disproves it.

A resume ends a suspend, as does the end of its duration if it has one. If the resume is missing, the next temp or bolus
from the pump ends it, or a status of a running pump. A status of a suspended pump starts one. The true time of such a
change is unknown, so it raises the doubt `conflicting_doses`, as does a resume with no suspend before it.

A bolus that may be from a pen ends no suspend, and a status on a site ends none that a row has started. Nothing within
two minutes of a change counts against it, since the clocks differ by that much.
"""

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


class _Evidence(NamedTuple):
    """A row, a status or a delivery that says whether the pump was suspended."""

    record: Record
    ends: Record | None = None  # the suspend whose time runs out here, if that is what this stands for


def follow_pump_states(
    records: Sequence[Record], temps: Sequence[Record], boluses: Iterable[Record], doubts: list[Doubt]
) -> tuple[list[Record], list[Record]]:
    """Work out when the pump was suspended.

    Args:
        records: The suspends and resumes of all sources, in any role.
        temps: The reconciled temp basals, in time order.
        boluses: The reconciled boluses.
        doubts: A list to which any disagreement is added.

    Returns:
        The suspends and resumes in time order; and those of the states seen that no row explains.
    """
    if not any(record.event.kind is Kind.SUSPEND or record.role is Role.PLAIN for record in records):
        return [], []
    deliveries = [temp for temp in temps if temp.event.value and temp.event.duration_min]
    deliveries += [bolus for bolus in boluses if bolus.from_pump or bolus.author == ANYONE]

    evidence = [_Evidence(record) for record in records]
    evidence += [_Evidence(delivery) for delivery in deliveries if delivery.misdated_as is None]
    evidence += _timed_ends(records, temps)

    tracker = _SuspendTracker(doubts)
    for record, ends in sorted(evidence, key=_order):
        if record.event.kind not in PUMP_STATES or record.role is Role.STATE:
            tracker.take_status_or_delivery(record)
        elif record.event.kind is Kind.SUSPEND:
            tracker.take_suspend(record)
        else:
            tracker.take_resume(record, ends)
    return list(tracker.changes.values()), tracker.unexplained


def _order(evidence: _Evidence) -> tuple[int, int, Channel]:
    """Sort by time. Within a second, an earlier suspend ends first; a suspend and a resume then leave the pump on."""
    record = evidence.record
    if record.role is Role.STOP:
        turn = 0
    elif record.event.kind is Kind.SUSPEND:
        turn = 1
    else:
        turn = 2
    return record.event.time, turn, record.channel


class _SuspendTracker:
    """Follows the evidence in time order, and notes each change between running and suspended."""

    def __init__(self, doubts: list[Doubt]) -> None:
        self.changes: dict[int, Record] = {}  # by time
        self.unexplained: list[Record] = []
        self._doubts = doubts
        self._last_change: Record | None = None  # its role is `STATE` if no row told of it
        self._open_suspends: list[Record] = []  # the rows that keep the pump suspended

    @property
    def _is_suspended(self) -> bool:
        return self._last_change is not None and self._last_change.event.kind is Kind.SUSPEND

    def take_suspend(self, row: Record) -> None:
        self._open_suspends.append(row)
        if not self._is_suspended:
            self._change(row, Kind.SUSPEND)

    def take_resume(self, row: Record, ends: Record | None) -> None:
        """Take a resume, which ends every suspend; or with `ends`, the running out of that one suspend."""
        if ends is not None and ends not in self._open_suspends:
            return  # it was ended early
        if self._is_suspended:
            self._open_suspends = [] if ends is None else [each for each in self._open_suspends if each != ends]
            if not self._open_suspends:
                self._change(row, Kind.RESUME)
            return
        # After a resume that had to be inferred, the row that tells of it is no surprise.
        was_inferred = self._last_change is not None and self._last_change.role is not Role.PLAIN
        if row.role is Role.PLAIN and not was_inferred and not self._is_too_close(row):
            self._doubt(row, "the pump resumed, with no suspend known")
            self._change(row, Kind.RESUME)

    def take_status_or_delivery(self, record: Record) -> None:
        """Take what the pump was seen doing. If that goes against the rows, the time of the true change is unknown."""
        shows_suspend = record.event.kind is Kind.SUSPEND
        if shows_suspend == self._is_suspended or self._is_too_close(record):
            return
        is_status = record.role is Role.STATE
        is_upload_against_rows = is_status and record.channel is Channel.SITE and bool(self._open_suspends)
        if is_upload_against_rows and all(row.event.duration_min for row in self._open_suspends):
            return  # a pump that is disconnected, or held at zero, says that it runs

        reason = "a suspend has no start" if shows_suspend else "the pump seems to run, with no resume known"
        self._doubt(record, reason)
        if is_status:
            self.unexplained.append(record)
        may_be_a_pen = record.event.kind is Kind.BOLUS and not record.from_pump
        if not is_upload_against_rows and not may_be_a_pen:
            self._open_suspends = []
            self._change(record._replace(role=Role.STATE), Kind.SUSPEND if shows_suspend else Kind.RESUME)

    def _is_too_close(self, record: Record) -> bool:
        """Tell whether a record is so close to the last change that it may be from before it."""
        return self._last_change is not None and time_of(record) - time_of(self._last_change) <= CLOCKS_DIFFER_S

    def _change(self, record: Record, kind: Kind) -> None:
        self._last_change = record.changed(kind=kind, value=0, duration_min=0)
        self.changes[record.event.time] = self._last_change

    def _doubt(self, record: Record, reason: str) -> None:
        self._doubts.append(Doubt.about(record, Cause.CONFLICTING_DOSES, reason))


def _timed_ends(records: Iterable[Record], temps: Sequence[Record]) -> Iterator[_Evidence]:
    """Yield the end of each suspend that has a duration: after that, or at the next temp that cancels or gives insulin.

    One that is written as a temp also ends at a zero temp, which takes its place.
    """
    all_starts = [time_of(temp) for temp in temps]
    resuming_starts = [time_of(temp) for temp in temps if temp.event.value or not temp.event.duration_min]
    for record in records:
        event = record.event
        if event.kind is not Kind.SUSPEND or not event.duration_min:
            continue
        is_written_as_temp = event.time in all_starts
        starts = all_starts if is_written_as_temp else resuming_starts
        end = max(end_of(event), event.time + 1)
        following = bisect_right(starts, event.time)
        if following < len(starts):
            end = min(end, starts[following])
        if end - event.time < _LONGEST_TIMED_S:
            resume = record._replace(role=Role.STOP).changed(time=end, kind=Kind.RESUME)
            yield _Evidence(resume, ends=record)
