"""Records for the events of a store that has none: one of format 1, or one that was rescued from damage."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from glucast.events import Kind
from glucast.readers.oref0 import with_identities
from glucast.store_format import Entry
from glucast.therapy.records import RIG, Channel, Record, pump_clock_of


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


def _second(record: Record) -> tuple[int, int]:
    return record.event.time, pump_clock_of(record.event)
