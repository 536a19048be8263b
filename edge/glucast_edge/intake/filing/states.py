"""Filing what the pump was seen doing, against which its history is checked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import (
    Channel,
    Record,
    Role,
    time_of,
)
from glucast_edge.intake.filing.look import Look
from glucast_edge.storage.record_table import RecordTable


def file_states(table: RecordTable, seen: Iterable[Record], look: Look) -> None:
    """File what the pump was last seen doing. These are dated by the board's clock, and so need it."""
    newest: dict[tuple[Channel, str], int] = {}
    for state in sorted((record for record in table if record.role is Role.STATE), key=time_of):
        newest[state.channel, state.identity] = state.event.time
    for state in seen:
        time = state.event.time
        # A newer one would have been dated by a clock that has since been set back.
        last = newest.get((state.channel, state.identity), look.since)
        is_new = time >= last or last > look.now + CLOCK_SLACK_S
        if look.has_clock and is_new and time <= look.now + CLOCK_SLACK_S and state not in table:
            table.keep(state)


def drop_explained_states(table: RecordTable, unexplained: Sequence[Record]) -> None:
    """Keep the newest state of each kind, and an older one only while no row explains it."""
    states = sorted((record for record in table if record.role is Role.STATE), key=time_of)
    newest = {(state.channel, state.identity): state for state in states}
    for state in set(states) - set(newest.values()) - set(unexplained):
        table.drop(state)
