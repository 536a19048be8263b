"""Making the account of all sources' records, which is done again only when something that it rests on has changed."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from glucast.events import HOUR, Event, Kind
from glucast.formats.store_format import LogEntry
from glucast.therapy.reconciling.reconcile import RowAccount, check_against_pump, reconcile_rows
from glucast.therapy.reconciling.records import Channel, Doubt, Fact, Record, Role, end_of, fact_of
from glucast.therapy.reconciling.rig_uploads import is_rig_upload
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


class _ReconciledRows(NamedTuple):
    """The account of the rows, with what is needed to tell whether it still holds."""

    account: RowAccount
    since: int
    planned_times: list[int]
    has_uploads: bool
    inputs: object = None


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
        self._rows: _ReconciledRows | None = None
        self._treatments: list[Record] = []  # of the last account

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
        rows = self._rows
        self._rows = None  # in case a step raises
        holds = (
            rows is not None
            and 0 <= since - rows.since < _LONGEST_STANDING_S
            and rows.inputs == self._describe_inputs(rows, now, circumstances)
        )
        seen = list(self._seen_states(since, circumstances.suspended_since))
        if rows is None or not holds:
            rows = self._reconcile_rows(seen, since, now, circumstances)
        account = check_against_pump(rows.account, seen)
        states.drop_explained_states(self._table, account.unexplained)
        changes = []
        if not holds or account.treatments != self._treatments:
            changes = list(diff_treatments(account.treatments, self._active, since))
        for entry in changes:
            self._active.apply(entry)
        self.doubts = account.doubts
        self._treatments = account.treatments
        self._rows = rows._replace(inputs=self._describe_inputs(rows, now, circumstances))
        return changes

    def _reconcile_rows(
        self, seen: list[Record], since: int, now: int, circumstances: Circumstances
    ) -> _ReconciledRows:
        records = [*seen, *self._table.rows_since(since - MARGIN_S), *self._device_records.values()]
        editable = [*self._table.rows_of(Channel.SITE).values(), *self._table.rows_of(Channel.CARB_HISTORY).values()]
        return _ReconciledRows(
            reconcile_rows(records, self._basal_between, now, circumstances.site_read, circumstances.log_read),
            since,
            planned_times=sorted(record.event.time for record in editable if record.role is Role.PLANNED),
            has_uploads=any(map(is_rig_upload, editable)),
        )

    def _describe_inputs(self, rows: _ReconciledRows, now: int, circumstances: Circumstances) -> object:
        """Give a value that changes with anything but the span that could change the account of the rows."""
        return (
            self._table.rows_version,
            self._active.version(Kind.BASAL, *RECONCILED_KINDS),
            bisect_right(rows.planned_times, now),
            circumstances.site_read,
            circumstances.log_read if rows.has_uploads else None,
        )

    def _seen_states(self, since: int, suspended_since: int | None) -> Iterator[Record]:
        if suspended_since is not None:
            yield Record(Channel.SERIAL, "", Event(suspended_since, Kind.SUSPEND), Role.STATE)
        yield from (state for state in self._table.states() if end_of(state.event) >= since - MARGIN_S)

    def _basal_between(self, start: int, end: int) -> list[Event]:
        return settings_between(self._active.in_order(Kind.BASAL), start, end)
