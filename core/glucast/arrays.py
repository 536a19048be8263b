"""The type of a numpy array, and the storing of named arrays as bytes with nothing pickled."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    Array = np.ndarray[Any, np.dtype[Any]]
else:
    Array = np.ndarray

_REAL_KINDS = "fiub"  # numpy's codes for floats, signed and unsigned integers, and booleans


def pack(arrays: Mapping[str, Any]) -> bytes:
    """Give named arrays as the bytes of an uncompressed .npz file."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, Array]:
    """Read the named arrays that `pack` wrote.

    Raises:
        ValueError: An array is pickled, or holds something other than real numbers. Damaged bytes can also raise any
            error of zipfile or numpy.
    """
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}
    if any(array.dtype.kind not in _REAL_KINDS for array in arrays.values()):
        raise ValueError("an array holds something other than real numbers")
    return arrays
