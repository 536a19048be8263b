"""Exports that overlap hold some rows twice, and a row may have changed in between."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

from glucast.readers.documents import Row
from glucast.readers.nightscout import is_deleted
from glucast.readers.notes import BadRow, Notes
from glucast.readers.values import keyword, number


def newest_treatments(rows: Sequence[Row], notes: Notes) -> list[Row]:
    """A deletion is final. Otherwise the server's date of the edit decides, or else the later row."""

    def identity(row: Row) -> Hashable:
        # The time and type count too, since exports that are made anonymous may give all their rows one id.
        name = row.get("_id") or row.get("identifier")
        return repr((name, row.get("created_at"), row.get("eventType"))) if name and "created_at" in row else None

    return _newest(rows, identity, lambda row: (is_deleted(row), _number(row, "srvModified")), notes)


def newest_pump_records(rows: Sequence[Row], notes: Notes) -> list[Row]:
    """A square bolus grows under the time at which it started."""

    def identity(row: Row) -> Hashable:
        is_square = keyword(row.get("_type")) == "bolus" and _number(row, "duration") and _number(row, "programmed")
        return (str(row["timestamp"]), _number(row, "programmed")) if is_square else None

    return _newest(rows, identity, lambda row: (_number(row, "amount"),), notes)


def _newest(
    rows: Sequence[Row], identity: Callable[[Row], Hashable], rank: Callable[[Row], tuple[float, ...]], notes: Notes
) -> list[Row]:
    newest: dict[Hashable, Row] = {}
    for position, row in enumerate(rows):
        key = identity(row) or position
        if rank(row) >= rank(newest.get(key, row)):
            newest[key] = row
    notes.skip("a copy or an earlier version of another row", rows=len(rows) - len(newest))
    return list(newest.values())


def _number(row: Row, field: str) -> float:
    with suppress(BadRow):
        return number(row.get(field) or 0)
    return 0.0
