"""Records for the events of a store that has none: one of format 1, or one that was rescued from damage.

Each treatment that counted becomes a record of its source. One that an older release withdrew wrongly comes back with
the next snapshot, if a source still holds it and it is from the last 3 days.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from glucast.events import Kind
from glucast.formats.store_format import LogEntry
from glucast.readers.loops.oref0 import assign_identities
from glucast.therapy.reconciling.records import RIG, Channel, Record, fact_of, pump_clock_of
from glucast_edge.storage.record_table import RecordTable


def adopt(treatments: Iterable[LogEntry]) -> list[Record]:
    """Make a record of each treatment for the source that brought it, whose next snapshot confirms or corrects it."""
    records = []
    pump_log = []
    for entry in treatments:
        event = entry.event
        record = Record(Channel.SITE, "", replace(event, known_at=None))
        if event.arrival < event.time and event.kind is not Kind.CARBS:
            record = record._replace(first_seen=event.arrival, misdated_as=event.time)
        if entry.source == "nightscout":
            records.append(record)
        elif entry.source == "oref0" and event.kind is Kind.CARBS:
            records.append(record._replace(channel=Channel.CARB_HISTORY))
        elif entry.source == "oref0":
            pump_log.append(record._replace(channel=Channel.PUMP_LOG, author=RIG, from_pump=True))
    for _, same_second in groupby(sorted(pump_log, key=_second), _second):
        records += assign_identities(list(same_second))
    return records


def drop_superseded(table: RecordTable, from_source: Iterable[Record]) -> None:
    """Drop the adopted records that a source's own repeat, as only those know their row and their uploader."""
    facts = {fact_of(record.event) for record in from_source}
    adopted = [record for record in table if not record.author and not record.identity]
    for record in adopted:
        if fact_of(record.event) in facts:
            table.drop(record)


def _second(record: Record) -> tuple[int, int]:
    return record.event.time, pump_clock_of(record.event)
