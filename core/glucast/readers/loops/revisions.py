"""Keeps one version of each row. Exports that overlap hold some rows twice, and a row may have changed in between.

A treatment whose time was edited is recognised only by an id that its site or its uploader gave it.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence

from glucast.readers.loops.nightscout import is_deleted
from glucast.readers.loops.uploaders import uploader_of
from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.values import keyword, parse_number

_REAL_ID = re.compile(r"(?!(.)\1*$)[0-9a-fA-F-]{24,36}")  # an ObjectId or a UUID, and not one digit repeated
_OBJECT_ID = re.compile("(?P<posted_at>[0-9a-f]{8})[0-9a-f]{16}")  # MongoDB's ids start with their time, in seconds
_MOST_VERSIONS = 4  # of one row; exports that are made anonymous may give all their rows one id
_DATE_LENGTH = len("2030-01-13")


def newest_treatments(rows: Sequence[Row], notes: Notes) -> list[Row]:
    """Keep one version of each treatment that has the same id on the site, and count the others in `notes`.

    A deletion is final. Otherwise the server's date of the edit decides, or else the order of the rows.
    """
    site_keys = [_site_key(row) for row in rows]
    times_by_key: defaultdict[str | None, set[str]] = defaultdict(set)
    for row, key in zip(rows, site_keys):
        times_by_key[key].add(repr(row.get("created_at")))

    identities: list[Hashable] = []
    for row, key in zip(rows, site_keys):
        if key is None:
            identities.append(None)
        elif _REAL_ID.fullmatch(str(_site_id(row))) and len(times_by_key[key]) <= _MOST_VERSIONS:
            identities.append(key)
        else:  # the id may be shared by different rows, so their times must agree too
            identities.append((key, repr(row["created_at"])))
    return _keep_newest(rows, identities, lambda row: (is_deleted(row), _number_in(row, "srvModified")), notes)


def own_id(row: Row) -> Hashable:
    """Give the name that an uploader keeps when it posts a bolus or a temp again, or None if the row has none."""
    field = uploader_of(row).own_id_field
    if field is None or not row.get(field):
        return None
    if field == "id" and row.get("carbs"):  # Trio gives all the carbs of one meal's fat and protein one id
        return None
    date = str(row.get("created_at"))[:_DATE_LENGTH]
    return repr((row[field], row.get("eventType"), date))


def newest_posts(rows: Sequence[Row], names: Sequence[Hashable], notes: Notes) -> list[Row]:
    """Keep the last post of each treatment that its uploader has posted more than once.

    Args:
        rows: The treatments.
        names: The `own_id` of each.
        notes: Counts the earlier posts.
    """
    versions = Counter(names)
    identities = [name if 1 < versions[name] <= _MOST_VERSIONS else None for name in names]
    if not any(identities):
        return list(rows)
    return _keep_newest(rows, identities, lambda row: (_number_in(row, "srvModified"), _posted_at(row)), notes)


def newest_pump_records(rows: Sequence[Row], notes: Notes) -> list[Row]:
    """Keep the largest version of each square bolus, which grows under the time at which it started."""
    identities = [_square_bolus_key(row) for row in rows]
    return _keep_newest(rows, identities, lambda row: (_number_in(row, "amount"),), notes)


def _keep_newest(
    rows: Sequence[Row], identities: Sequence[Hashable], rank: Callable[[Row], tuple[float, ...]], notes: Notes
) -> list[Row]:
    """Of the rows with one identity, keep the one of highest rank, or the last of equals. A row with none is kept."""
    newest: dict[Hashable, Row] = {}
    for position, (row, identity) in enumerate(zip(rows, identities)):
        key = identity or position
        if key not in newest or rank(row) >= rank(newest[key]):
            newest[key] = row
    notes.skip("a copy or an earlier version of another row", rows=len(rows) - len(newest))
    return list(newest.values())


def _site_id(row: Row) -> object:
    return row.get("_id") or row.get("identifier")


def _site_key(row: Row) -> str | None:
    if _site_id(row) and "created_at" in row:
        return repr((_site_id(row), row.get("eventType")))
    return None


def _square_bolus_key(row: Row) -> Hashable:
    if keyword(row.get("_type")) == "bolus" and _number_in(row, "duration") and _number_in(row, "programmed"):
        return str(row["timestamp"]), _number_in(row, "programmed")
    return None


def _posted_at(row: Row) -> float:
    object_id = _OBJECT_ID.fullmatch(str(row.get("_id")))
    return int(object_id["posted_at"], 16) if object_id else 0


def _number_in(row: Row, field: str) -> float:
    """Give a field's number, or zero if it has none that can be read."""
    try:
        return parse_number(row.get(field) or 0)
    except BadRow:
        return 0.0
