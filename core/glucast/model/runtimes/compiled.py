"""Trees that TL2cgen compiled to a shared library, called through ctypes."""

from __future__ import annotations

import ctypes
import os
import struct
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact
from glucast.model.runtimes.machine import SOFT_FLOAT, runs_here, this_machine, this_target
from glucast.model.runtimes.protocol import Predict

# The library marks a missing input with this int32 in the place of the float. It is a NaN, but not the one numpy uses.
_MISSING_BITS = -1
_NO_RAW_MARGIN = 0  # the library's second argument, which asks for finished outputs
_ELF_FLAGS_OFFSET = 36  # of `e_flags`, in a 32-bit file
_HARD_FLOAT_FLAG = 0x400  # EF_ARM_ABI_FLOAT_HARD


def load(artifact: Artifact) -> Predict:
    """Load the shared library, and give the function that calls it.

    Raises:
        GlucastError: The library was compiled for another kind of machine.
    """
    machine = artifact.details["machine"]
    if not runs_here(machine):
        cure = f"convert the trained bundle with --target {this_target()}"
        raise GlucastError(f"it is {machine} code, and this is {this_machine()}: {cure}")
    code = _without_hard_float_mark(artifact.data) if this_machine() == SOFT_FLOAT else artifact.data
    library = _open_library(code)
    library.predict.restype = None

    inputs = np.empty(library.get_num_feature(), np.float32)
    outputs = np.empty(library.get_num_target(), np.float32)
    input_bits = inputs.view(np.int32)
    input_pointer = ctypes.c_void_p(inputs.ctypes.data)
    output_pointer = ctypes.c_void_p(outputs.ctypes.data)

    def predict(row: Array) -> Array:
        inputs[:] = row
        input_bits[np.isnan(inputs)] = _MISSING_BITS
        outputs.fill(0)  # the library adds to them
        library.predict(input_pointer, _NO_RAW_MARGIN, output_pointer)
        return outputs.copy()

    return predict


def _without_hard_float_mark(code: bytes) -> bytes:
    """Clear the mark for which a soft-float loader refuses an ARM library.

    The two conventions differ only in how a call passes a float. This library takes pointers and integers, and calls
    nothing outside itself, so it suits both, and still computes with the board's floating-point unit.
    """
    unmarked = bytearray(code)
    (flags,) = struct.unpack_from("<I", code, _ELF_FLAGS_OFFSET)
    struct.pack_into("<I", unmarked, _ELF_FLAGS_OFFSET, flags & ~_HARD_FLOAT_FLAG)
    return bytes(unmarked)


def _open_library(code: bytes) -> ctypes.CDLL:
    if hasattr(os, "memfd_create"):  # a rig may have no folder that is both writable and executable
        with suppress(OSError):  # kernels before 3.17, such as the Edison's, lack the call
            return _open_from_memory(code)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trees.so")
        path.write_bytes(code)
        return ctypes.CDLL(str(path))


def _open_from_memory(code: bytes) -> ctypes.CDLL:
    # It stays open: the loader knows a library by its path, and would take the next with this number for this one.
    descriptor = os.memfd_create("glucast-trees")
    with open(descriptor, "wb", closefd=False) as file:
        file.write(code)
    return ctypes.CDLL(f"/proc/self/fd/{descriptor}")
