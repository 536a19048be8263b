"""What the forecaster must be told so that its events equal the account, and when it counts as having known that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from glucast.events import HOUR, MINUTE, Event, Kind
from glucast.formats.store_format import LogEntry
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import DOSE_KINDS, PUMP_STATES, Channel, Doubt, Record, end_of, fact_of
from glucast.trace import arrival_key
from glucast_edge.intake.active_events import ActiveEvents, make_withdrawal
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.session import is_from_device

RECONCILED_KINDS = (*DOSE_KINDS, *PUMP_STATES, Kind.TEMP_BASAL, Kind.FINGER_STICK, Kind.EXERCISE)
MARGIN_S = 3 * HOUR  # of records before the followed span, so that no treatment is cut off from its copies
_INFERRED = "reconciled"  # the source of an event that no polled source has given as it is
_SOURCE_OF_CHANNEL = {Channel.PUMP_LOG: "oref0", Channel.CARB_HISTORY: "oref0", Channel.SITE: "nightscout"}


def diff_treatments(treatments: Iterable[Record], active: ActiveEvents, since: int) -> Iterator[LogEntry]:
    """Yield the withdrawals and then the additions that make the active events equal the account's treatments.

    What was over before `since` is closed, and stays as the forecaster has it.
    """
    wanted = {fact_of(record.event): record for record in treatments}
    given = active.by_fact(*RECONCILED_KINDS)
    withdrawn = set()  # the time and kind of each, as what takes its place must be added however old it is
    for fact in sorted(given.keys() - wanted.keys()):
        entry = given[fact]
        event = entry.event
        open_from = since - MARGIN_S if event.kind in PUMP_STATES else since
        # A finger stick may have come among the readings, of which the account knows nothing.
        if end_of(event) >= open_from and event.kind is not Kind.FINGER_STICK:
            withdrawn.add((event.time, event.kind))
            yield make_withdrawal(_INFERRED if is_from_device(entry) else entry.source, event)
    for fact in sorted(wanted.keys() - given.keys()):
        record = wanted[fact]
        event = record.event
        # However long ago a suspend ended, the forecaster must hear of it.
        if end_of(event) >= since or event.kind is Kind.RESUME or (event.time, event.kind) in withdrawn:
            yield LogEntry(_SOURCE_OF_CHANNEL.get(record.channel, _INFERRED), event)


def diff_doubts(doubts: Iterable[Doubt], active: ActiveEvents, over_by: int) -> Iterator[LogEntry]:
    """Yield the withdrawals and the additions of doubts. One that has ended by `over_by` is history, and is neither."""
    events = [doubt.event for doubt in doubts if doubt.end > over_by]
    wanted = {fact_of(event): event for event in events}
    for entry in active.of(Kind.DOUBT):
        if entry.source == _INFERRED and end_of(entry.event) > over_by + MINUTE and fact_of(entry.event) not in wanted:
            yield make_withdrawal(entry.source, entry.event)
    for event in wanted.values():
        if event not in active:
            yield LogEntry(_INFERRED, event)


def order_by_arrival(
    changes: Iterable[LogEntry], misdated: Iterable[LogEntry], newest_reading: int | None, context: PollContext
) -> list[LogEntry]:
    """Set each event's `known_at`, and sort by it. It goes by the readings: it says which forecast first knew.

    Args:
        changes: The events to add and to withdraw.
        misdated: Readings to be refused for good. Each is made to arrive while it was still well ahead.
        newest_reading: The time of the newest reading before these.
        context: The circumstances of the poll.
    """
    dated = [_with_known_at(entry, _arrival(entry.event, newest_reading, context)) for entry in changes]
    dated += [_with_known_at(entry, _while_ahead(entry.event.time, context)) for entry in misdated]
    return sorted(dated, key=lambda entry: arrival_key(entry.event))


def _arrival(event: Event, newest_reading: int | None, context: PollContext) -> int | None:
    """Give an event's `known_at`, which is None if it counts as known from its own time."""
    if newest_reading is not None and newest_reading > context.present:
        if event.is_reading and event.time > context.present:
            return None
        # The newest reading was misdated, which the forecaster sees if it lies well ahead of this arrival.
        return _while_ahead(newest_reading, context)
    if newest_reading is not None and event.time <= newest_reading:  # it came too late for that reading's forecast
        return newest_reading + 1
    if event.time > context.now + CLOCK_SLACK_S and not event.is_reading:  # it is known before it happens
        return max(context.present, (newest_reading or 0) + 1)
    return None


def _while_ahead(reading_time: int, context: PollContext) -> int:
    """Give the latest time, up to the present, from which a reading lies further ahead than clocks may differ."""
    return min(context.present, reading_time - CLOCK_SLACK_S - 1)


def _with_known_at(entry: LogEntry, known_at: int | None) -> LogEntry:
    return (
        entry if known_at == entry.event.known_at else LogEntry(entry.source, replace(entry.event, known_at=known_at))
    )
