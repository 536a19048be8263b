"""JSON within limits, and the rows in it. A row is one JSON object, such as a reading or a treatment."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import Any, TypeVar

import numpy as np

from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast.readers.parsing.dates import parse_stamp
from glucast.readers.parsing.limits import DEEPEST_NESTING, MOST_ROWS
from glucast.readers.parsing.notes import BadRow, Notes
from glucast.readers.parsing.times import NO_ZONE, Stamp, When, offset_at, place_stamp
from glucast.readers.parsing.values import number_or_zero

Row = dict[str, Any]
T = TypeVar("T")

_ALL_BUT_QUOTES_AND_BRACKETS = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEPS = bytes.maketrans(b'"[{]}', b"\x00\x01\x01\xff\xff")  # as int8: a quote is 0, and brackets are 1 and -1
_WRAPPER_KEYS = ("result", "data", "entries", "treatments", "profile", "profiles")  # an API's answer has rows in these
_NOT_SPACE = re.compile(r"\S")
_SHORT_TEXT = 20_000  # characters; in so few, it is quicker to count the brackets first
_LARGEST_OFFSET_MIN = 14 * 60


def keys_in(head: str) -> set[str]:
    """Find the keys in the start of a JSON text, at any depth. A text that is not JSON has none."""
    if not re.match(r"\s*(//.*\n\s*)*[\[{]", head):
        return set()
    return set(re.findall(r'(?<!\\)"([\w ()]{1,40})"\s*:', head))


def parse_json(text: str, name: str) -> Any:
    """Parse JSON within the limits on its size and depth.

    Args:
        text: One document, or one on each line as a database exports them.
        name: The name of the file or the site, for messages.

    Returns:
        The document, or a list of them if there are several.

    Raises:
        GlucastError: The text is not valid JSON, or is beyond a limit.
    """
    _check_limits(text, name)
    decoder = json.JSONDecoder(strict=False, object_hook=_unwrap_mongodb_value if '"$' in text else None)
    documents: list[Any] = []
    start = _skip_space(text, 0)
    try:
        while start < len(text) or not documents:
            document, end = decoder.raw_decode(text, start)
            documents.append(document)
            start = _skip_space(text, end)
    except json.JSONDecodeError as error:
        raise GlucastError(f"{name}, line {error.lineno}, column {error.colno}: {_explain(error, text)}") from None
    except (ValueError, RecursionError):
        raise GlucastError(f"{name}: not valid JSON") from None
    return documents[0] if len(documents) == 1 else documents


def _skip_space(text: str, position: int) -> int:
    match = _NOT_SPACE.search(text, position)
    return match.start() if match else len(text)


def _explain(error: json.JSONDecodeError, text: str) -> str:
    is_cut_off = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
    cause = "the JSON is cut off" if is_cut_off else f"not valid JSON ({error.msg})"
    around_fault = text[max(error.pos - 2, 0) : error.pos + 1]
    if "\N{REPLACEMENT CHARACTER}" in around_fault:
        cause += ": save it as UTF-8"
    return cause


def _check_limits(text: str, name: str) -> None:
    """Measure the size and the depth from the quotes and brackets alone, before any object is built."""
    if len(text) < _SHORT_TEXT and text.count("[") + text.count("{") <= min(DEEPEST_NESTING, MOST_ROWS):
        return
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = unescaped.translate(None, _ALL_BUT_QUOTES_AND_BRACKETS).replace(b'""', b"")
    if len(structure) > 2 * MOST_ROWS:  # two brackets an object
        raise GlucastError(f"{name}: has more than the limit of {MOST_ROWS:,} objects")
    steps = np.frombuffer(structure.translate(_DEPTH_STEPS), np.int8)
    is_in_string = np.logical_xor.accumulate(steps == 0)
    depths = steps[~is_in_string].cumsum(dtype=np.int32)
    if depths.max(initial=0) > DEEPEST_NESTING:
        raise GlucastError(f"{name}: is nested deeper than the limit of {DEEPEST_NESTING} levels")


def _unwrap_mongodb_value(item: Row) -> Any:
    """MongoDB's exports wrap values, as in {"$numberLong": "1"}."""
    if len(item) == 1:
        (key,) = item
        if key.startswith("$"):
            return item[key]
    return item


def rows_in(document: Any) -> Iterator[Any]:
    """Give the rows of an array, of several pages of arrays, or of an API's answer. Anything else is one row."""
    if isinstance(document, list):
        for item in document:
            yield from rows_in(item)
    elif isinstance(document, dict) and any(isinstance(document.get(key), list) for key in _WRAPPER_KEYS):
        yield from rows_in([document[key] for key in _WRAPPER_KEYS if isinstance(document.get(key), list)])
    else:
        yield document


def convert_rows(rows: Any, convert: Callable[[Row], Iterable[T]], notes: Notes, row_name: str) -> list[T]:
    """Convert every row of an array. A row that cannot be read gives nothing.

    Args:
        rows: Parsed JSON, which should be an array of objects.
        convert: Gives the results of one row, or raises a `GlucastError`.
        notes: Counts the rows that cannot be read.
        row_name: What to call a row in a message, such as "treatment".

    Raises:
        GlucastError: `rows` is not an array.
    """
    if not isinstance(rows, list):
        raise GlucastError(f"expected a JSON array, with one {row_name} in each item")
    results: list[T] = []
    for position, row in enumerate(rows, 1):
        try:
            if not isinstance(row, dict):
                raise BadRow("not a JSON object", row)
            results += list(convert(row))  # listed first, so that a row that fails halfway leaves nothing
        except GlucastError as error:
            notes.skip_for(error, f"{row_name} {position}")
    return results


def read_time(
    row: Row, fields: Sequence[str], zone: tzinfo | None, notes: Notes, offset_field: str = "utcOffset"
) -> When:
    """Read a row's instant from the first field that fixes one, and its local offset from wherever the row tells it.

    An offset of zero is not taken for the person's own, since most programs write every time in UTC.

    Args:
        row: The row.
        fields: The fields that may hold its time, the most trusted first.
        zone: The person's zone, for a row that does not tell its offset.
        notes: Takes a remark if a time has to be taken as UTC.
        offset_field: The field that may hold the local offset by itself.

    Raises:
        BadRow: None of the fields holds a time.
    """
    stamps = _parse_stamps(row, fields)
    stamp_offsets_min = [stamp.utc_offset_min for stamp in stamps if stamp.utc_offset_min]
    offset_min = stamp_offsets_min[0] if stamp_offsets_min else _parse_offset_min(row.get(offset_field))

    for stamp in stamps:
        if stamp.utc_offset_min is not None:
            time = place_stamp(stamp, None).time
            if not offset_min and zone is not None:
                offset_min = offset_at(time, zone)
            return When(time, offset_min)

    if zone is None and not offset_min:
        notes.say(NO_ZONE)
    return place_stamp(Stamp(stamps[0].wall_s, offset_min or None), zone)


def _parse_stamps(row: Row, fields: Sequence[str]) -> list[Stamp]:
    stamps = []
    fault = None
    for field in fields:
        if row.get(field) is None:
            continue
        try:
            stamps.append(parse_stamp(row[field], serial_of_1970=None))  # a small number here is a clock at 1970
        except BadRow as error:
            fault = error
    if not stamps:
        raise fault or BadRow("no time")
    return stamps


def _parse_offset_min(found: object) -> int:
    """Read an offset in minutes or in milliseconds. One that is absent or impossible is zero."""
    try:
        offset = number_or_zero(found)
    except BadRow:
        return 0
    is_in_minutes = abs(offset) <= _LARGEST_OFFSET_MIN
    offset_min = round(offset if is_in_minutes else offset / 1000 / MINUTE)
    return offset_min if abs(offset_min) <= _LARGEST_OFFSET_MIN else 0


def inner_json(row: Row, key: str) -> Any:
    """Give the object or array in a field, or an empty object. Uploaders often store one as a string of JSON."""
    found = row.get(key)
    if isinstance(found, str) and found.startswith(("{", "[")):
        try:
            return parse_json(found, key)
        except GlucastError:
            return {}
    return found if isinstance(found, (dict, list)) else {}


def inner_object(row: Row, *keys: str) -> Row:
    """Follow a path of keys down to an object, as `inner_json` does. Give an empty object if there is none."""
    for key in keys:
        found = inner_json(row, key)
        row = found if isinstance(found, dict) else {}
    return row
