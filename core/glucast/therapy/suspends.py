"""A suspend is a state. Rows start and end it, the pump's status can show it, and later delivery disproves it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence

from glucast.events import DAY, MINUTE, Cause, Kind
from glucast.therapy.records import Channel, Doubt, Record, Role, end_of, time_of

_CLOCKS_DIFFER_S = 2 * MINUTE  # evidence this close to a change of state may be from before it
_LONGEST_TIMED_S = 30 * DAY  # AndroidAPS gives an open suspend a duration of thousands of years


def pump_states(
    records: Sequence[Record], temps: Sequence[Record], boluses: Iterable[Record], doubts: list[Doubt]
) -> tuple[list[Record], list[Record]]:
    """Give the suspends and resumes in time order, and those of the states seen that no row explains.

    `records` are of both kinds and any role. `temps` and `boluses` are the reconciled ones, in time order.
    """
    if not records:
        return [], []
    deliveries = [temp for temp in temps if temp.event.value and temp.event.duration_min]
    deliveries += [bolus for bolus in boluses if bolus.from_pump or bolus.channel is Channel.SITE]
    deliveries = [each for each in deliveries if each.misdated_as is None]
    changes: dict[int, Record] = {}
    unexplained = []
    last: Record | None = None  # the newest change

    def change(record: Record, kind: Kind) -> Record:
        changes[record.event.time] = record.changed(kind=kind, value=0, duration_min=0)
        return changes[record.event.time]

    for record in sorted([*records, *_timed_ends(records, temps), *deliveries], key=_order):
        kind = record.event.kind
        is_suspended = last is not None and last.event.kind is Kind.SUSPEND
        is_too_close = last is not None and record.event.time - last.event.time <= _CLOCKS_DIFFER_S
        is_row = kind in (Kind.SUSPEND, Kind.RESUME) and record.role is not Role.STATE
        if is_row and (kind is Kind.SUSPEND) != is_suspended:
            last = change(record, kind)
        elif is_row:
            # After a resume that had to be inferred, the row that tells of it is no surprise.
            was_told = last is None or last.role is Role.PLAIN
            if kind is Kind.RESUME and record.role is Role.PLAIN and was_told and not is_too_close:
                doubts.append(Doubt.about(record, Cause.CONFLICTING_DOSES, "the pump resumed, with no suspend known"))
                last = change(record, kind)
        elif (kind is Kind.SUSPEND) != is_suspended and not is_too_close:
            reason = "the pump seems to run, with no resume known" if is_suspended else "a suspend has no known start"
            doubts.append(Doubt.about(record, Cause.CONFLICTING_DOSES, reason))
            if record.role is Role.STATE:
                unexplained.append(record)
            if not _is_outranked(record, last):
                last = change(record._replace(role=Role.STATE), Kind.RESUME if is_suspended else Kind.SUSPEND)
    return list(changes.values()), unexplained


def _order(record: Record) -> tuple[int, int, int]:
    """Within a second, an earlier suspend ends first. A suspend and a resume then leave the pump running."""
    stage = 0 if record.role is Role.STOP else 1 if record.event.kind is Kind.SUSPEND else 2
    return record.event.time, stage, record.channel


def _is_outranked(evidence: Record, last: Record | None) -> bool:
    """A typed bolus may have come from a pen. An uploaded status does not end a suspend that a row has told of."""
    if evidence.event.kind is Kind.BOLUS:
        return not evidence.from_pump
    is_uploaded_status = evidence.role is Role.STATE and evidence.channel is Channel.SITE
    return is_uploaded_status and last is not None and last.event.kind is Kind.SUSPEND and last.role is not Role.STATE


def _timed_ends(records: Iterable[Record], temps: Sequence[Record]) -> Iterator[Record]:
    """A suspend with a duration ends then, or at the next temp that cancels it or gives insulin."""
    enders = [time_of(temp) for temp in temps if temp.event.value or not temp.event.duration_min]
    for record in records:
        event = record.event
        if event.kind is Kind.SUSPEND and event.duration_min:
            following = bisect_right(enders, event.time)
            end = min([max(end_of(event), event.time + 1), *enders[following : following + 1]])
            if end - event.time < _LONGEST_TIMED_S:
                yield record._replace(role=Role.STOP).changed(time=end, kind=Kind.RESUME, duration_min=0)
