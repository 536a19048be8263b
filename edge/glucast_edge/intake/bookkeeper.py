"""Making the account of all sources' records, which is done again only when something that it rests on has changed."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from glucast.events import HOUR, Event, Kind
from glucast.formats.store_format import LogEntry
from glucast.therapy.reconciling.reconcile import reconcile
from glucast.therapy.reconciling.records import Channel, Doubt, Fact, Record, Role, end_of, fact_of
from glucast_edge.intake.active_events import ActiveEvents
from glucast_edge.intake.differences import MARGIN_S, RECONCILED_KINDS, diff_treatments
from glucast_edge.intake.filing import states
from glucast_edge.intake.schedule import settings_between
from glucast_edge.storage.record_table import RecordTable

_LONGEST_STANDING_S = HOUR  # that the followed span can move on under one account


class Circumstances(NamedTuple):
    """What an account rests on, besides the records. Times are in seconds since 1970.

    Attributes:
        suspended_since: The start of the suspend that was in force before the records that count, if any.
        site_read: When the site was last read, or None if it is not followed or cannot be read.
        log_read: When the pump's log was last known to be complete.
    """

    suspended_since: int | None
    site_read: int | None
    log_read: int | None


class Bookkeeper:
    """Keeps the treatments among the active events equal to the account.

    Args:
        table: The records of the polled sources.
        active: The events that the forecaster has been given.

    Attributes:
        doubts: Those of the last account.
    """

    def __init__(self, table: RecordTable, active: ActiveEvents) -> None:
        self.doubts: list[Doubt] = []
        self._table = table
        self._active = active
        self._device_records: dict[Fact, Record] = {}  # not in the table, as the log itself keeps them
        # What the last account was made from.
        self._inputs: object = None
        self._since = 0
        self._planned_times: list[int] = []

    def file_device_event(self, event: Event) -> None:
        """Count an event from the device among the records, or take it out if it is a withdrawal."""
        if event.withdrawn:
            self._device_records.pop(fact_of(event), None)
        elif event.kind in RECONCILED_KINDS:
            self._device_records[fact_of(event)] = Record(Channel.SERIAL, "", event)

    def forget_device_events(self, before: float) -> None:
        """Free the memory of the device's records that were over by a time."""
        records = self._device_records
        self._device_records = {fact: record for fact, record in records.items() if end_of(record.event) >= before}

    def settle(self, since: int, now: int, circumstances: Circumstances) -> list[LogEntry]:
        """Give the treatments to withdraw and to add from a time on, and apply them to the active events."""
        is_same_span = 0 <= since - self._since < _LONGEST_STANDING_S
        if is_same_span and self._inputs == self._describe_inputs(now, circumstances):
            return []
        self._inputs = None  # in case a step raises
        records = list(self._records(since, circumstances.suspended_since))
        account = reconcile(records, self._basal_between, now, circumstances.site_read, circumstances.log_read)
        states.drop_explained_states(self._table, account.unexplained)
        changes = list(diff_treatments(account.treatments, self._active, since))
        for entry in changes:
            self._active.apply(entry)
        self.doubts = account.doubts
        self._since = since
        self._planned_times = sorted(record.event.time for record in records if record.role is Role.PLANNED)
        self._inputs = self._describe_inputs(now, circumstances)
        return changes

    def _describe_inputs(self, now: int, circumstances: Circumstances) -> object:
        plans_due = bisect_right(self._planned_times, now)
        return self._table.version, self._active.version(Kind.BASAL, *RECONCILED_KINDS), plans_due, circumstances

    def _records(self, since: int, suspended_since: int | None) -> Iterator[Record]:
        if suspended_since is not None:
            yield Record(Channel.SERIAL, "", Event(suspended_since, Kind.SUSPEND), Role.STATE)
        yield from self._table.since(since - MARGIN_S)
        yield from self._device_records.values()

    def _basal_between(self, start: int, end: int) -> list[Event]:
        return settings_between(self._active.in_order(Kind.BASAL), start, end)
