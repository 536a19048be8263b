"""Filing the rows of a site or a carb history, which people edit and delete."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from glucast.events import DAY, Cause, Kind
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import (
    ANYONE,
    DOSE_KINDS,
    PUMP_KINDS,
    Channel,
    Record,
    Role,
    end_of,
    fact_of,
    time_of,
)
from glucast_edge.intake.filing.look import Look, doubt_record
from glucast_edge.storage.record_table import RecordTable

_MOST_DELETED_AT_ONCE = 3
_LOSS = "gap"  # the identity of the doubt about rows that the source has lost


def file_rows(table: RecordTable, channel: Channel, held: Iterable[Record], complete_from: float, look: Look) -> None:
    """File a site's or a carb history's rows. One that is missing after `complete_from` has been deleted."""
    known = {key: record for key, record in table.of(channel).items() if record.role is not Role.STATE}
    offered = {record.key: record for record in held if record.event.withdrawn}
    offered.update((record.key, record) for record in held if not record.event.withdrawn)
    for key, record in offered.items():
        old = known.get(key)
        is_new = old is None or (old.event.withdrawn, old.origin) != (record.event.withdrawn, look.origin)
        if is_new and end_of(record.event) >= look.since:
            misdated_as = record.event.time if _is_misdated_upload(record, look) else None
            table.keep(record._replace(origin=look.origin, first_seen=look.now, misdated_as=misdated_as))
    missing = [record for key, record in known.items() if key not in offered and not record.event.withdrawn]
    losses = [record for record in missing if record.identity == _LOSS]
    names = {record.identity for record in offered.values()} - {""}
    facts = {fact_of(record.event) for record in offered.values()}
    edited = []
    deleted = []
    for record in missing:
        if record.identity in names or fact_of(record.event) in facts:
            edited.append(record)
        elif record.event.time > complete_from and record.identity != _LOSS and record.origin in ("", look.origin):
            deleted.append(record)
    lost_until = max(map(time_of, losses), default=0)
    if _is_loss([each for each in deleted if each.event.time > lost_until], known.values(), complete_from, look):
        lost_until = max(record.event.time for record in deleted if record.event.time <= look.now)
        reason = "the source has lost many of its rows, which still count"
        table.keep(doubt_record(channel, _LOSS, lost_until, Cause.STALE_SOURCE, reason))
    elif all(record.event.time > lost_until for record in deleted):  # the rows are back
        for loss in losses:
            table.drop(loss)
    deleted = [record for record in deleted if record.event.time > lost_until]
    for record in edited + deleted:
        if record.identity and record.event.kind in DOSE_KINDS:
            # A copy of it elsewhere is now known to be outdated.
            table.keep(record.changed(withdrawn=True)._replace(first_seen=look.now))
        else:
            table.drop(record)


def _is_misdated_upload(record: Record, look: Look) -> bool:
    event = record.event
    ahead_s = event.time - look.now
    if ahead_s <= CLOCK_SLACK_S or not look.has_clock or event.kind not in (*PUMP_KINDS, Kind.CARBS):
        return False
    if ahead_s > DAY:
        return look.previous is not None  # one that was there at the start is most likely an old mistake
    return record.role is not Role.PLANNED and (record.from_pump or event.kind is not Kind.CARBS)


def _is_loss(deleted: Sequence[Record], known: Iterable[Record], complete_from: float, look: Look) -> bool:
    """Tell whether more is missing than a person would delete: the site was wiped, restored or cut off."""
    past = [record for record in deleted if record.event.time <= look.now]
    # One meal can be many rows, which then share their uploader's id.
    names = {record.own_id if record.own_id and record.author != ANYONE else record.key for record in past}
    if len(names) <= _MOST_DELETED_AT_ONCE:
        return False
    stood = [each for each in known if complete_from < each.event.time <= look.now and not each.event.withdrawn]
    # People delete doses and meals, but hardly a loop's temps.
    temps = [record for record in past if record.event.kind is Kind.TEMP_BASAL]
    return len(past) == len(stood) or len(temps) > _MOST_DELETED_AT_ONCE
