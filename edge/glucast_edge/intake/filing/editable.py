"""Filing the rows of a site or a carb history, which people edit and delete.

A known row that a snapshot lacks has been edited, if another version of it is there. If not, it has been deleted,
unless so many are missing that the source must have lost them. Lost rows still count, under a doubt.

Only a row from the last hours can be deleted, and only by the site that gave it. Rows are taken for lost if over three
go at once, and they are temps or all of the recent rows. The doubt is `stale_source`, and ends when they are back.

A dose that first appears dated ahead counts from its date, and is marked as misdated unless it is a plan.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from glucast.events import DAY, Cause, Kind
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import (
    ANYONE,
    DOSE_KINDS,
    PUMP_KINDS,
    Channel,
    Record,
    RecordKey,
    Role,
    end_of,
    fact_of,
    key_of,
    time_of,
)
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.intake.filing.doubts import make_doubt_record
from glucast_edge.storage.record_table import RecordTable

_MOST_DELETED_AT_ONCE = 3
_LOSS = "gap"  # the identity of the doubt about rows that the source has lost


def file_rows(
    table: RecordTable, channel: Channel, rows: Sequence[Record], complete_from: float, context: PollContext
) -> None:
    """Bring a channel's records up to date with a snapshot.

    Args:
        table: The records of all sources, which this changes.
        channel: The site or the carb history.
        rows: All the records that the snapshot has in that channel.
        complete_from: A known row after this time that `rows` lacks is no longer at the source.
        context: The circumstances of the poll.
    """
    known = table.rows_of(channel)
    # Of a deleted row and a valid one with the same key, the valid one counts.
    offered = {key_of(record): record for record in rows if record.event.withdrawn}
    offered.update((key_of(record), record) for record in rows if not record.event.withdrawn)
    _keep_new_rows(table, known, offered, context)

    missing = [record for key, record in known.items() if key not in offered and not record.event.withdrawn]
    edited, vanished = _split_missing(missing, offered.values(), complete_from, context)
    loss_doubts = [record for record in missing if record.identity == _LOSS]
    lost_until = max(map(time_of, loss_doubts), default=0)
    deleted = [record for record in vanished if record.event.time > lost_until]
    if _is_loss(deleted, known.values(), complete_from, context):
        lost_until = max(record.event.time for record in vanished if record.event.time <= context.now)
        deleted = [record for record in vanished if record.event.time > lost_until]
        reason = "the source has lost many of its rows, which still count"
        table.keep(make_doubt_record(channel, _LOSS, lost_until, Cause.STALE_SOURCE, reason))
    elif len(deleted) == len(vanished):  # any rows that were lost are back
        for doubt in loss_doubts:
            table.drop(doubt)

    for record in edited + deleted:
        if record.identity and record.event.kind in DOSE_KINDS:
            # It stays as withdrawn, as a copy of it elsewhere is now known to be outdated.
            table.keep(record.changed(withdrawn=True)._replace(first_seen=context.now))
        else:
            table.drop(record)


def _keep_new_rows(
    table: RecordTable, known: Mapping[RecordKey, Record], offered: Mapping[RecordKey, Record], context: PollContext
) -> None:
    for key, record in offered.items():
        old = known.get(key)
        is_new = old is None or old.event.withdrawn != record.event.withdrawn or old.origin != context.origin
        if is_new and end_of(record.event) >= context.since:
            misdated_as = record.event.time if _is_misdated_upload(record, context) else None
            table.keep(record._replace(origin=context.origin, first_seen=context.now, misdated_as=misdated_as))


def _split_missing(
    missing: Iterable[Record], offered: Collection[Record], complete_from: float, context: PollContext
) -> tuple[list[Record], list[Record]]:
    """Give the missing rows that have another version in the snapshot, and those that it should have had."""
    identities = {record.identity for record in offered if record.identity}
    facts = {fact_of(record.event) for record in offered}
    edited = []
    vanished = []
    for record in missing:
        if record.identity in identities or fact_of(record.event) in facts:
            edited.append(record)
        elif record.event.time > complete_from and record.identity != _LOSS and record.origin in ("", context.origin):
            vanished.append(record)
    return edited, vanished


def _is_misdated_upload(record: Record, context: PollContext) -> bool:
    """Tell whether a new dose or meal is dated ahead by mistake, and not as a plan."""
    event = record.event
    ahead_s = event.time - context.now
    if ahead_s <= CLOCK_SLACK_S or not context.has_clock or event.kind not in (*PUMP_KINDS, Kind.CARBS):
        return False
    if ahead_s > DAY:
        return context.last_complete is not None  # one that was there at the start is most likely an old mistake
    return record.role is not Role.PLANNED and (record.from_pump or event.kind is not Kind.CARBS)


def _is_loss(deleted: Sequence[Record], known: Iterable[Record], complete_from: float, context: PollContext) -> bool:
    """Tell whether more is missing than a person would delete: the site was wiped, restored or cut off."""
    past = [record for record in deleted if record.event.time <= context.now]
    # One meal can be many rows, which then share their uploader's id.
    treatments = {record.own_id if record.own_id and record.author != ANYONE else key_of(record) for record in past}
    if len(treatments) <= _MOST_DELETED_AT_ONCE:
        return False
    expected = [row for row in known if complete_from < row.event.time <= context.now and not row.event.withdrawn]
    # People delete doses and meals, but hardly a loop's temps.
    temps = [record for record in past if record.event.kind is Kind.TEMP_BASAL]
    return len(past) == len(expected) or len(temps) > _MOST_DELETED_AT_ONCE
