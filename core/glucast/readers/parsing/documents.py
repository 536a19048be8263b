"""JSON within limits, and the rows in it."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import Any, TypeVar

import numpy as np

from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast.readers.parsing.input_files import DEEPEST_NESTING, MOST_ROWS
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.times import NO_ZONE, When, offset_at, parse_stamp, place_stamp
from glucast.readers.parsing.values import optional_number

Row = dict[str, Any]
T = TypeVar("T")

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEPS = bytes.maketrans(b'"[{]}', b"\x00\x01\x01\xff\xff")
_WRAPPERS = ("result", "data", "entries", "treatments", "profile", "profiles")
_SPACE = re.compile(r"\s*")
_LARGEST_OFFSET_MIN = 14 * 60


def keys_in(head: str) -> set[str]:
    """The keys in the start of a JSON text, at any depth; none if it is not JSON."""
    return set(re.findall(r'(?<!\\)"([\w ()]{1,40})"\s*:', head)) if re.match(r"\s*(//.*\n\s*)*[\[{]", head) else set()


def parse_json(text: str, name: str) -> Any:
    """One document, or a list of them where there is one on each line, as a database exports."""
    _check_limits(text, name)
    decoder = json.JSONDecoder(strict=False, object_hook=_unwrapped if '"$' in text else None)
    documents: list[Any] = []
    end = 0
    try:
        while (start := _SPACE.match(text, end).end()) < len(text) or not documents:  # type: ignore[union-attr]
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
    except json.JSONDecodeError as error:
        cut_off = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut off" if cut_off else f"not valid JSON ({error.msg})"
        cause += ": save it as UTF-8" * ("\ufffd" in text[max(error.pos - 2, 0) : error.pos + 1])
        raise GlucastError(f"{name}, line {error.lineno}, column {error.colno}: {cause}") from None
    except (ValueError, RecursionError):
        raise GlucastError(f"{name}: not valid JSON") from None
    return documents[0] if len(documents) == 1 else documents


def _check_limits(text: str, name: str) -> None:
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    if len(structure) > 2 * MOST_ROWS:
        raise GlucastError(f"{name}: has more than the limit of {MOST_ROWS:,} objects")
    steps = np.frombuffer(structure.translate(_DEPTH_STEPS), np.int8)
    in_string = np.logical_xor.accumulate(steps == 0)
    if steps[~in_string].cumsum(dtype=np.int32).max(initial=0) > DEEPEST_NESTING:
        raise GlucastError(f"{name}: is nested deeper than the limit of {DEEPEST_NESTING} levels")


def _unwrapped(item: Row) -> Any:
    """MongoDB's exports wrap values: {"$numberLong": "1"}."""
    return next(iter(item.values())) if len(item) == 1 and next(iter(item)).startswith("$") else item


def rows_in(document: Any) -> Iterator[Any]:
    """The rows of an array, of several pages of them, or of an API's answer."""
    if isinstance(document, list):
        for item in document:
            yield from rows_in(item)
    elif isinstance(document, dict) and any(isinstance(document.get(key), list) for key in _WRAPPERS):
        yield from rows_in([document[key] for key in _WRAPPERS if isinstance(document.get(key), list)])
    else:
        yield document


def each_row(rows: Any, convert: Callable[[Row], Iterable[T]], notes: Notes, what: str) -> list[T]:
    """Convert every row. One that cannot be read gives nothing, and is counted."""
    if not isinstance(rows, list):
        raise GlucastError(f"expected a JSON array, with one {what} in each item")
    results: list[T] = []
    for position, row in enumerate(rows, 1):
        try:
            if not isinstance(row, dict):
                raise BadRow("not a JSON object", row)
            results += list(convert(row))
        except GlucastError as error:
            notes.skip_for(error, f"{what} {position}")
    return results


def when_of(
    row: Row, fields: Sequence[str], zone: tzinfo | None, notes: Notes, offset_field: str = "utcOffset"
) -> When:
    """The instant from the first field that fixes one, and the local offset from wherever the row tells it."""
    stamps, fault = [], BadRow("no time")
    for field in fields:
        try:
            if row.get(field) is not None:
                stamps.append(parse_stamp(row[field], serial=False))  # a small number here is a clock at 1970
        except BadRow as error:
            fault = error
    if not stamps:
        raise fault
    zoned = [stamp for stamp in stamps if stamp.utc_offset_min is not None]
    offset_min = next((stamp.utc_offset_min for stamp in zoned if stamp.utc_offset_min), None) or _offset(
        row, offset_field
    )
    if not zoned:
        if zone is None and not offset_min:
            notes.say(NO_ZONE)
        return place_stamp(stamps[0]._replace(utc_offset_min=offset_min or None), zone)
    time = place_stamp(zoned[0], None).time
    return When(time, offset_min or (0 if zone is None else offset_at(time, zone)))


def _offset(row: Row, field: str) -> int:
    try:
        offset = optional_number(row.get(field))
    except BadRow:
        return 0
    offset_min = round(offset if abs(offset) <= _LARGEST_OFFSET_MIN else offset / 1000 / MINUTE)  # some give ms
    return offset_min if abs(offset_min) <= _LARGEST_OFFSET_MIN else 0


def inner(row: Row, key: str) -> Any:
    """A nested object or array, which uploaders often store as a JSON string; an empty object if there is none."""
    found = row.get(key)
    if isinstance(found, str) and found.startswith(("{", "[")):
        try:
            return parse_json(found, key)
        except GlucastError:
            return {}
    return found if isinstance(found, (dict, list)) else {}


def inner_object(row: Row, *keys: str) -> Row:
    for key in keys:
        found = inner(row, key)
        row = found if isinstance(found, dict) else {}
    return row
