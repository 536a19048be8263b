"""Exports that overlap hold some rows twice, and a row may have changed in between."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

from glucast.readers.loops.nightscout import is_deleted
from glucast.readers.loops.uploaders import uploader_of
from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.values import keyword, number

_REAL_ID = re.compile(r"(?!(.)\1*$)[0-9a-fA-F-]{24,36}")
_MOST_VERSIONS = 4  # of one row; exports that are made anonymous may give all their rows one id


def newest_treatments(rows: Sequence[Row], notes: Notes) -> list[Row]:
    """Keep one version of each row. A deletion is final; else the server's date of the edit decides, or the order."""

    def name(row: Row) -> Hashable:
        found = row.get("_id") or row.get("identifier")
        return repr((found, row.get("eventType"))) if found and "created_at" in row else None

    times: defaultdict[Hashable, set[str]] = defaultdict(set)
    for row in rows:
        times[name(row)].add(repr(row.get("created_at")))

    def identity(row: Row) -> Hashable:
        has_form = _REAL_ID.fullmatch(str(row.get("_id") or row.get("identifier")))
        is_real = has_form and len(times[name(row)]) <= _MOST_VERSIONS
        return name(row) and (name(row), None if is_real else repr(row["created_at"]))

    return _newest(rows, identity, lambda row: (is_deleted(row), _number(row, "srvModified")), notes)


def own_id(row: Row) -> Hashable:
    """Give the name that an uploader keeps when it posts a bolus or a temp again, if it has one."""
    field = uploader_of(row).own_id
    # Trio gives all the carbs of one meal's fat and protein one id.
    if field is None or not row.get(field) or (row.get("carbs") and field == "id"):
        return None
    return repr((row[field], row.get("eventType"), str(row.get("created_at"))[:10]))


def newest_posts(rows: Sequence[Row], names: Sequence[Hashable], notes: Notes) -> list[Row]:
    """Keep the last post of each row that has an `own_id` in `names`. A site's ids start with the time of posting."""
    versions = Counter(names)
    by_row = {id(row): name for row, name in zip(rows, names) if name and 1 < versions[name] <= _MOST_VERSIONS}
    if not by_row:
        return list(rows)
    return _newest(
        rows, lambda row: by_row.get(id(row)), lambda row: (_number(row, "srvModified"), _posted(row)), notes
    )


def _posted(row: Row) -> float:
    found = str(row.get("_id"))
    return int(found[:8], 16) if re.fullmatch("[0-9a-f]{24}", found) else 0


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
