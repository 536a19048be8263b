"""Filing what the pump was seen doing, against which its history is checked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import PUMP_STATES, Channel, Record
from glucast_edge.intake.filing.context import PollContext
from glucast_edge.storage.record_table import RecordTable


def file_states(table: RecordTable, seen: Iterable[Record], context: PollContext) -> None:
    """File what the pump was last seen doing. These are dated by the board's clock, and so need it."""
    if not context.has_clock:
        return
    latest_possible = context.now + CLOCK_SLACK_S
    states = table.states()
    newest = _newest_of_each(states)
    renewed = set()
    for state in seen:
        known = newest.get((state.channel, state.identity))
        known_time = known.event.time if known else context.since
        # A known one that lies ahead was dated by a clock that has since been set back.
        is_newer = state.event.time >= known_time or known_time > latest_possible
        if is_newer and state.event.time <= latest_possible and state not in table:
            table.keep(state)
            renewed.add((state.channel, state.identity))
    # A status that lies ahead would start or end a suspend hours late. The pump's last word counts from now.
    for state in states:
        if state.event.time > latest_possible and state.event.kind in PUMP_STATES:
            table.drop(state)
            key = (state.channel, state.identity)
            if state is newest[key] and key not in renewed:
                table.keep(state.changed(time=context.now))


def drop_explained_states(table: RecordTable, unexplained: Sequence[Record]) -> None:
    """Keep the newest state of each kind, and an older one only while no row explains it."""
    states = table.states()
    newest = _newest_of_each(states)
    for state in set(states) - set(newest.values()) - set(unexplained):
        table.drop(state)


def _newest_of_each(states_in_order: Iterable[Record]) -> dict[tuple[Channel, str], Record]:
    return {(state.channel, state.identity): state for state in states_in_order}
