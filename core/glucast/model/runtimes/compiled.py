"""Trees that TL2cgen compiled to a shared library, called through ctypes."""

from __future__ import annotations

import ctypes
import os
import tempfile
from pathlib import Path

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model.bundle import Artifact
from glucast.model.runtimes import Predict
from glucast.model.runtimes.machine import runs_here, this_machine

_MISSING = -1  # as an int in the place of the float; one of NaN's many bit patterns, and not the one that numpy uses


def load(artifact: Artifact) -> Predict:
    machine = artifact.details["machine"]
    if not runs_here(machine):
        raise GlucastError(
            f"it is {machine} code, and this is {this_machine()}: convert the trained bundle with this board's --target"
        )
    library = _open(artifact.data)
    library.predict.restype = None
    inputs, outputs = np.empty(library.get_num_feature(), np.float32), np.empty(library.get_num_target(), np.float32)
    marks = inputs.view(np.int32)
    run, arguments = library.predict, (ctypes.c_void_p(inputs.ctypes.data), 0, ctypes.c_void_p(outputs.ctypes.data))

    def predict(row: Array) -> Array:
        inputs[:] = row
        marks[np.isnan(inputs)] = _MISSING
        outputs.fill(0)  # the library adds to them
        run(*arguments)
        return outputs.copy()

    return predict


def _open(code: bytes) -> ctypes.CDLL:
    if hasattr(os, "memfd_create"):  # a rig may have no folder that is both writable and executable
        # It stays open: the loader knows a library by its path, and would take the next with this number for this one.
        descriptor = os.memfd_create("glucast-trees")
        with open(descriptor, "wb", closefd=False) as file:
            file.write(code)
        return ctypes.CDLL(f"/proc/self/fd/{descriptor}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trees.so")
        path.write_bytes(code)
        return ctypes.CDLL(str(path))
