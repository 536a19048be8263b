"""The daemon's store as a trace."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.formats.store_format import STORE_ERRORS, STORE_NAME, Entry, open_to_read, readable_entries
from glucast.trace import Trace


def read_store(path: Path | str) -> Trace:
    """Read a state folder's live store, or any store's file. The daemon may be running."""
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
    notes = ("the store is damaged: the events that could not be read are left out",) if None in entries else ()
    events = tuple(_once_each(entry for entry in entries if entry))
    if not events:
        raise GlucastError(f"{path}: the store holds no {'readable ' if notes else ''}events")
    return Trace(events, f"replay-{replay_id:08x}" if replay_id else "rig", "store", notes=notes)


def _once_each(entries: Iterator[Entry]) -> Iterator[Event]:
    """Leave out what a second source only repeats, so that totals count it once."""
    first_source: dict[tuple[Any, ...], str] = {}
    for source, event, *_ in entries:
        fact = (event.time, event.kind, event.value, event.duration_min)
        if event.withdrawn:
            first_source.pop(fact, None)
        elif first_source.setdefault(fact, source) != source:
            continue
        yield event
