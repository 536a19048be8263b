"""Small changes to an input. Most keep its outer structure, so that they reach the code behind the first check.

`mutate_file` descends through the layers of a file, such as from a zip to a member to a JSON value, changes one thing
at the bottom, and packs the layers again. `ByteMutator` changes bytes without regard to their meaning.
"""

from __future__ import annotations

import gzip
import io
import json
import re
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from random import Random
from typing import Any, Callable

import numpy as np

_EDGE_BYTES = (b"\x00", b"\x01", b"\x7f", b"\x80", b"\xff")
_STEP_LIMIT_BYTES = (b"\x30", b"\x31")  # the most steps that a forecast can have, and one more
_SLIP_BYTES = (b"\xc0", b"\xdb", b"\xdb\xdc")
_EDGE_INT32 = (b"\x00\x00\x00\x00", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f")
_EDGE_FLOAT32 = (b"\x00\x00\xc0\x7f", b"\x00\x00\x80\x7f", b"\x00\x24\x74\x49")  # NaN, infinity and a million
_AWKWARD_BYTES = _EDGE_BYTES + _STEP_LIMIT_BYTES + _SLIP_BYTES + _EDGE_INT32 + _EDGE_FLOAT32

_NUMBER_WORDS = ("0", "-1", "1e308", "1e999", "1e-320", "nan", "inf", "-inf", "9" * 20, "9" * 5000, "1,5", "²", "٣")
_SYNTAX_WORDS = ("", " ", "null", "true", '"', ";", ",", "\t", "\n", "\0", "<", "&a;", "\ud800")
_NAME_WORDS = ("Low", "HIGH", "mmol/L", "percent", "Etc/GMT+99", "../zone", "America")
_TIME_WORDS = (
    "24:00",
    "99:99",
    "+99:00",
    "0001-01-01T00:00:00+14:00",
    "9999-12-31T23:59:59-12:00",
    "31/12/9999 23:59",
    "01-01-0001 00:00:00",
    "1900-01-01T00:00:00Z",
    "2999-12-31T23:59:59Z",
    "2030-03-10 02:30:00",  # New York's clocks skip this time
    "2030-11-03 01:30",  # and show this one twice
    "2030-02-30",
)
_AWKWARD_WORDS = _NUMBER_WORDS + _SYNTAX_WORDS + _NAME_WORDS + _TIME_WORDS

_AWKWARD_NUMBERS = (0, -1, 0.5, 13, 1440, 10**6, 10**13, 10**400, 1e308, float("nan"), float("inf"))

# Each pattern cuts a text into parts, and keeps what it cuts at.
_INTO_LINES = "(\n)"
_INTO_FIELDS = '([,;\t\n"<>=])'
_INTO_NUMBERS = r"(\D+)"

# How often each kind of change is made, where there is a choice.
_LIBFUZZER_SHARE = 0.4
_STRUCTURED_SHARE = 0.9
_DROP_MEMBER_SHARE = 0.05
_ARRAY_VALUE_SHARE = 0.6  # the rest change the array's shape or type
_DESCEND_SHARE = 0.93  # the rest replace a whole JSON list or object
_EDIT_STRING_SHARE = 0.4  # the rest replace the string
_REPLACE_ALL_SHARE = 0.1

_LARGEST_DEFLATED_BYTES = 2**14  # compressing larger members would take most of the time
_LONGEST_REPEATED_WORD = 100


class ByteMutator:
    """Changes bytes at random, and holds the generator that all mutations draw from.

    Args:
        rng: The generator.
        libfuzzer_mutate: libFuzzer's own mutator, which makes a share of the changes during a campaign. It knows the
            values that the parser has compared its input with.
    """

    def __init__(self, rng: Random, libfuzzer_mutate: Callable[[bytes], bytes] | None = None) -> None:
        self.rng = rng
        self._libfuzzer_mutate = libfuzzer_mutate

    def mutate(self, data: bytes) -> bytes:
        """Flip a bit, or overwrite, insert, drop or repeat a few bytes, or cut the data short."""
        rng = self.rng
        if self._libfuzzer_mutate and rng.random() < _LIBFUZZER_SHARE:
            return self._libfuzzer_mutate(data)
        position = rng.randrange(len(data) + 1)
        tail = data[position:]
        span = rng.choice((1, 2, 4, 30))
        awkward = rng.choice(_AWKWARD_BYTES)
        flipped_byte = bytes([tail[0] ^ (1 << rng.randrange(8))]) if tail else b""
        same_length_tails = [flipped_byte + tail[1:], awkward + tail[len(awkward) :]]
        other_tails = [
            rng.randbytes(span) + tail[span:],
            awkward + tail,
            tail[span:],
            tail[:span] * rng.choice((2, 12, 400)) + tail,
            b"",
        ]
        # The first two are favoured, as they leave the later fields in their places.
        return data[:position] + rng.choice(3 * same_length_tails + other_tails)


def mutate_file(mutator: ByteMutator, data: bytes) -> bytes:
    """Change a zip, a numpy array, JSON or text from within. Data that is none of these is changed as bytes."""
    rng = mutator.rng
    if rng.random() < _STRUCTURED_SHARE:
        # After earlier mutations, any step of the parsing may fail.
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # numpy's, at the casts that are meant to be bad
            if data.startswith(b"PK"):
                return _mutate_zip(mutator, data)
            if data.startswith(b"\x93NUMPY"):
                return _mutate_array(rng, data)
            if data.lstrip().startswith((b"[", b"{")):
                return json.dumps(_mutate_json(rng, json.loads(data))).encode()
            return _mutate_text(rng, data.decode()).encode(errors="surrogatepass")
    return mutator.mutate(data)


def repack(rng: Random, data: bytes) -> bytes:
    """Give the same content as gzip, in a zip, or in UTF-16."""
    as_gzip = gzip.compress(data, compresslevel=1, mtime=0)
    as_zip = write_zip({"trace": data})
    as_utf_16 = data.decode(errors="replace").encode("utf-16")
    return rng.choice((as_gzip, as_zip, as_utf_16))


def read_zip(data: bytes) -> dict[str, bytes]:
    """Give the members of a zip by their names."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_zip(members: Mapping[str, bytes]) -> bytes:
    """Make a zip with no dates in it, so that the same members give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in members.items():
            compression = zipfile.ZIP_DEFLATED if len(data) < _LARGEST_DEFLATED_BYTES else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(name), data, compression)
    return buffer.getvalue()


def _mutate_zip(mutator: ByteMutator, data: bytes) -> bytes:
    members = read_zip(data)
    name = mutator.rng.choice(list(members))
    if mutator.rng.random() < _DROP_MEMBER_SHARE:
        del members[name]
    else:
        members[name] = mutate_file(mutator, members[name])
    return write_zip(members)


def _mutate_array(rng: Random, data: bytes) -> bytes:
    """Put an awkward number into one element or all of them, or change the array's shape or type."""
    array = np.load(io.BytesIO(data)).copy()
    if rng.random() < _ARRAY_VALUE_SHARE:
        numbers = (0, -1, 1e-30, 1e30, np.nan, np.inf) if array.dtype.kind == "f" else (0, -1, 127, array.size)
        one_or_all = rng.choice((rng.randrange(array.size), slice(None)))
        array.flat[one_or_all] = rng.choice(numbers)
    else:
        reshaped = [array.T, array[:1], array[:0], array[1:], array[..., 1:], array[None], array.ravel(), array.flat[0]]
        retyped = [array > 0, array.astype("S3"), array.astype(complex)]
        array = np.asarray(rng.choice(reshaped + retyped))
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def _mutate_json(rng: Random, node: Any) -> Any:
    """Give a JSON value with one thing in it changed, or something else in its place."""
    if isinstance(node, (list, dict)) and node and rng.random() < _DESCEND_SHARE:
        _mutate_json_child(rng, node)
        return node
    if isinstance(node, str) and rng.random() < _EDIT_STRING_SHARE:
        return _mutate_text(rng, node)
    other_types: tuple[object, ...] = (None, True, [], {}, [[]])
    wrapped = ([node], {"value": node})
    [replacements] = rng.choices((_AWKWARD_NUMBERS, _AWKWARD_WORDS, other_types, wrapped), weights=(35, 25, 15, 25))
    return rng.choice(replacements)


def _mutate_json_child(rng: Random, parent: Any) -> None:
    keys = list(parent) if isinstance(parent, dict) else list(range(len(parent)))
    key = rng.choice(keys)
    [change] = rng.choices(("drop", "copy a sibling", "mutate"), weights=(8, 6, 86))
    if change == "drop":
        del parent[key]
    elif change == "copy a sibling":
        parent[key] = parent[rng.choice(keys)]
    else:
        parent[key] = _mutate_json(rng, parent[key])


def _mutate_text(rng: Random, text: str) -> str:
    """Replace a line, a field or a number by an awkward word, or by another part of the text."""
    pieces = re.split(rng.choice((_INTO_LINES, _INTO_FIELDS, _INTO_FIELDS, _INTO_NUMBERS)), text)
    part_positions = range(0, len(pieces), 2)  # the separators lie between them
    position = rng.choice(part_positions)
    another_part = pieces[rng.choice(part_positions)]
    old = pieces[position]
    new = rng.choice([another_part, *rng.sample(_AWKWARD_WORDS, 3)])
    if old and len(new) < _LONGEST_REPEATED_WORD and rng.random() < _REPLACE_ALL_SHARE:
        return text.replace(old, new)
    pieces[position] = new
    return "".join(pieces)
