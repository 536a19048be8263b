"""What the forecaster must be told so that its events equal the account, and when it counts as having known that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from glucast.events import HOUR, MINUTE, Kind
from glucast.formats.store_format import Entry
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import DOSE_KINDS, PUMP_STATES, Channel, Doubt, Record, end_of, fact_of
from glucast.trace import arrival_key
from glucast_edge.intake.filing.look import Look
from glucast_edge.intake.standing import Standing, withdrawal
from glucast_edge.session import SERIAL

RECONCILED = (*DOSE_KINDS, *PUMP_STATES, Kind.TEMP_BASAL, Kind.FINGER_STICK, Kind.EXERCISE)
MARGIN_S = 3 * HOUR  # of records before the followed span, so that no treatment is cut off from its copies
_INFERRED = "reconciled"  # the source of an event that no polled source has given as it is
_SOURCE_OF_CHANNEL = {Channel.PUMP_LOG: "oref0", Channel.CARB_HISTORY: "oref0", Channel.SITE: "nightscout"}


def treatment_changes(treatments: Iterable[Record], standing: Standing, since: int) -> Iterator[Entry]:
    """Give the withdrawals and then the additions. The account of what is older than `since` is closed."""
    wanted = {fact_of(record.event): record for record in treatments}
    given = standing.by_fact(*RECONCILED)
    replaced = set()
    for fact in sorted(given.keys() - wanted.keys()):
        source, event, *_ = given[fact]
        open_from = since - (MARGIN_S if event.kind in PUMP_STATES else 0)
        if end_of(event) >= open_from and event.kind is not Kind.FINGER_STICK:  # one may have come as an entry
            replaced.add(fact[:2])
            yield withdrawal(_INFERRED if source.startswith(SERIAL) else source, event)
    for fact in sorted(wanted.keys() - given.keys()):
        record = wanted[fact]
        # However long ago a suspend ended, the forecaster must hear of it.
        if end_of(record.event) >= since or record.event.kind is Kind.RESUME or fact[:2] in replaced:
            yield Entry(_SOURCE_OF_CHANNEL.get(record.channel, _INFERRED), record.event)


def doubt_changes(doubts: Iterable[Doubt], standing: Standing, over_by: int) -> Iterator[Entry]:
    """A doubt that is over is history, and is neither added nor withdrawn."""
    wanted = {fact_of(event): event for event in (doubt.event for doubt in doubts if doubt.end > over_by)}
    for source, event, *_ in standing.of(Kind.DOUBT):
        if source == _INFERRED and end_of(event) > over_by + MINUTE and fact_of(event) not in wanted:
            yield withdrawal(source, event)
    yield from (Entry(_INFERRED, event) for event in wanted.values() if event not in standing)


def in_arrival_order(
    changes: Iterable[Entry], misdated: Iterable[Entry], newest: int | None, look: Look
) -> list[Entry]:
    """Set each `known_at`, which goes by the readings and not by the clock: it says which forecast first knew.

    `newest` is the time of the newest reading before these. A misdated reading is dated to when it was still ahead, so
    that the forecaster refuses it for good.
    """
    dated = [_known_at(entry, _arrival(entry, newest, look)) for entry in changes]
    dated += [_known_at(entry, min(look.present, entry.event.time - CLOCK_SLACK_S - 1)) for entry in misdated]
    return sorted(dated, key=lambda entry: arrival_key(entry.event))


def _arrival(entry: Entry, newest: int | None, look: Look) -> int | None:
    event = entry.event
    if newest is not None and newest > look.present:
        # The newest reading was misdated, which the forecaster sees if it lies well ahead of this arrival.
        arrival = min(look.present, newest - CLOCK_SLACK_S - 1)
        return arrival if event.time <= look.present or not event.is_reading else None
    if newest is not None and event.time <= newest:
        return newest + 1
    if event.time > look.now + CLOCK_SLACK_S and not event.is_reading:
        return max(look.present, (newest or 0) + 1)
    return None


def _known_at(entry: Entry, time: int | None) -> Entry:
    return entry if time == entry.event.known_at else Entry(entry.source, replace(entry.event, known_at=time))
