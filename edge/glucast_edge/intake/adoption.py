"""Records for the events of a store that has none: one of format 1, or one that was rescued from damage."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from glucast.events import Kind
from glucast.formats.store_format import Entry
from glucast.readers.loops.oref0 import with_identities
from glucast.therapy.reconciling.records import RIG, Channel, Record, fact_of, pump_clock_of
from glucast_edge.storage.record_table import RecordTable


def adopted(standing: Iterable[Entry]) -> list[Record]:
    """Give each standing treatment to the source that brought it, whose next report then confirms or corrects it."""
    log = []
    others = []
    for source, event, *_ in standing:
        record = Record(Channel.SITE, "", replace(event, known_at=None))
        if event.arrival < event.time and event.kind is not Kind.CARBS:
            record = record._replace(first_seen=event.arrival, misdated_as=event.time)
        if source == "nightscout":
            others.append(record)
        elif source == "oref0" and event.kind is Kind.CARBS:
            others.append(record._replace(channel=Channel.CARB_HISTORY))
        elif source == "oref0":
            log.append(record._replace(channel=Channel.PUMP_LOG, author=RIG, from_pump=True))
    seconds = groupby(sorted(log, key=_second), _second)
    return others + [record for _, same in seconds for record in with_identities(list(same))]


def hand_over(table: RecordTable, told: Iterable[Record]) -> None:
    """Drop the adopted records of what a source now tells of, as its own records know their row and their uploader."""
    facts = {fact_of(record.event) for record in told}
    for record in [each for each in table if not each.author and each.identity == "" and fact_of(each.event) in facts]:
        table.drop(record)


def _second(record: Record) -> tuple[int, int]:
    return record.event.time, pump_clock_of(record.event)
