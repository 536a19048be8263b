"""Small changes to an input. Most keep its outer structure, so that they reach the code behind the first check."""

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
from typing import Any

import numpy as np

_BYTES = (
    *(b"\x00", b"\x01", b"\x30", b"\x31", b"\x7f", b"\x80", b"\xff", b"\xc0", b"\xdb", b"\xdb\xdc"),
    *(b"\x00\x00\x00\x00", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f"),
    *(b"\x00\x00\xc0\x7f", b"\x00\x00\x80\x7f", b"\x00\x24\x74\x49"),  # NaN, infinity and a million, in float32
)
_WORDS = (
    *("", " ", "0", "-1", "1e308", "1e999", "1e-320", "nan", "inf", "-inf", "9" * 20, "9" * 5000, "1,5", "²", "٣"),
    *("Low", "HIGH", "null", "true", '"', ";", ",", "\t", "\n", "\0", "<", "&a;", "\ud800", "24:00", "99:99", "+99:00"),
    *("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00", "31/12/9999 23:59", "01-01-0001 00:00:00"),
    *("1900-01-01T00:00:00Z", "2999-12-31T23:59:59Z", "2030-03-10 02:30:00", "2030-11-03 01:30", "2030-02-30"),
    *("mmol/L", "percent", "Etc/GMT+99", "../zone", "America"),
)
_VALUES: tuple[object, ...] = (
    None,
    True,
    0,
    -1,
    0.5,
    13,
    1440,
    10**6,
    10**13,
    10**400,
    1e308,
    float("nan"),
    float("inf"),
    [],
    {},
    [[]],
)


def mutate_bytes(chance: Random, data: bytes) -> bytes:
    at = chance.randrange(len(data) + 1)
    before, after, span, special = data[:at], data[at:], chance.choice((1, 2, 4, 30)), chance.choice(_BYTES)
    flipped = bytes(byte ^ 1 << chance.randrange(8) for byte in after[:1])
    return before + chance.choice(
        (
            *[flipped + after[1:], special + after[len(special) :]] * 3,
            chance.randbytes(span) + after[span:],
            special + after,
            after[span:],
            after[:span] * chance.choice((2, 12, 400)) + after,
            b"",
        )
    )


def mutate_file(chance: Random, data: bytes) -> bytes:
    """A zip, an array, JSON or text. What has stopped being one is changed as bytes."""
    if chance.random() < 0.9:
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # numpy's, at the casts that are meant to be bad
            if data.startswith(b"PK"):
                return _mutate_zip(chance, data)
            if data.startswith(b"\x93NUMPY"):
                return _mutate_array(chance, data)
            if data.lstrip().startswith((b"[", b"{")):
                return json.dumps(_mutate_json(chance, json.loads(data))).encode()
            return _mutate_text(chance, data.decode()).encode(errors="surrogatepass")
    return mutate_bytes(chance, data)


def repacked(chance: Random, data: bytes) -> bytes:
    utf_16 = data.decode(errors="replace").encode("utf-16")
    return chance.choice((gzip.compress(data, 1, mtime=0), zipped({"trace": data}), utf_16))


def unzipped(data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED if len(data) < 2**14 else None)
    return buffer.getvalue()


def _mutate_zip(chance: Random, data: bytes) -> bytes:
    members = unzipped(data)
    name = chance.choice(list(members))
    members[name] = mutate_file(chance, members[name])
    if chance.random() < 0.05:
        del members[name]
    return zipped(members)


def _mutate_array(chance: Random, data: bytes) -> bytes:
    array = np.load(io.BytesIO(data)).copy()
    if chance.random() < 0.6:
        numbers = (0, -1, 1e-30, 1e30, np.nan, np.inf) if array.dtype.kind == "f" else (0, -1, 127, array.size)
        array.flat[chance.choice((chance.randrange(array.size), slice(None)))] = chance.choice(numbers)
    else:
        shapes = (array.T, array[:1], array[:0], array[1:], array[..., 1:], array[None], array.ravel(), array.flat[0])
        array = np.asarray(chance.choice((*shapes, array > 0, array.astype("S3"), array.astype(complex))))
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def _mutate_json(chance: Random, node: Any) -> Any:
    if isinstance(node, (list, dict)) and node and chance.random() < 0.93:
        keys = list(node) if isinstance(node, dict) else list(range(len(node)))
        key, roll = chance.choice(keys), chance.random()
        if roll < 0.08:
            del node[key]
        else:
            node[key] = node[chance.choice(keys)] if roll < 0.14 else _mutate_json(chance, node[key])
        return node
    if isinstance(node, str) and chance.random() < 0.4:
        return _mutate_text(chance, node)
    return chance.choice(chance.choice((_VALUES, _VALUES, _WORDS, ([node], {"value": node}))))


def _mutate_text(chance: Random, text: str) -> str:
    """Lines, fields or numbers are replaced, dropped or swapped."""
    parts = re.split(chance.choice(("(\n)", '([,;\t\n"<>=])', '([,;\t\n"<>=])', r"(\D+)")), text)
    at, other = (2 * chance.randrange(len(parts) // 2 + 1) for _ in range(2))
    old, new = parts[at], chance.choice((parts[other], *chance.sample(_WORDS, 3)))
    if old and len(new) < 100 and chance.random() < 0.1:
        return text.replace(old, new)
    parts[at] = new
    return "".join(parts)
