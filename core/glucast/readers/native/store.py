"""The daemon's store as a trace.

Forecasting from it gives the daemon's forecasts again, provided that the model and the settings never changed, nothing
has been pruned, and no device sent an event late without its `known_at`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.formats.store_format import STORE_ERRORS, STORE_NAME, LogEntry, open_to_read, readable_entries
from glucast.therapy.reconciling.records import Fact, fact_of
from glucast.trace import Trace

_DAMAGE_NOTE = "the store is damaged: the events that could not be read are left out"


def read_store(path: Path | str) -> Trace:
    """Read the log of events in a store. The daemon may be running.

    Args:
        path: A state folder, for its live store, or the file of any store.

    Returns:
        The trace of the person "rig", or of "replay-ID" for a replay's store. If parts of the store are damaged, it
        has the rest, and a note says so.

    Raises:
        GlucastError: There is no store, it cannot be read, or it holds no events.
    """
    path = Path(path)
    if path.is_dir():
        if not (path / STORE_NAME).exists():
            raise GlucastError(f"{path}: no live event is stored here yet; each replay has its own file in replays/")
        path /= STORE_NAME
    try:
        with closing(open_to_read(path)) as database:
            (replay_id,) = database.execute("SELECT max(replay_id) FROM about").fetchone()
            entries = list(readable_entries(database))
    except STORE_ERRORS as error:
        raise GlucastError(f"{path}: cannot read the store: {error}") from error

    is_damaged = None in entries
    events = tuple(_drop_repeats_by_other_sources(entry for entry in entries if entry is not None))
    if not events:
        raise GlucastError(f"{path}: the store holds no {'readable events' if is_damaged else 'events'}")
    person = f"replay-{replay_id:08x}" if replay_id else "rig"
    return Trace(events, person=person, format="store", notes=(_DAMAGE_NOTE,) if is_damaged else ())


def _drop_repeats_by_other_sources(entries: Iterable[LogEntry]) -> Iterator[Event]:
    """Leave out what a second source only repeats, so that totals count it once."""
    first_sources: dict[Fact, str] = {}
    for entry in entries:
        fact = fact_of(entry.event)
        if entry.event.withdrawn:
            first_sources.pop(fact, None)
        elif first_sources.setdefault(fact, entry.source) != entry.source:
            continue
        yield entry.event
