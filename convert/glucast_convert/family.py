"""What each kind of model that can be converted provides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes import load_artifact
from glucast_convert.targets import BoardTarget


class Built(NamedTuple):
    data: bytes
    details: Mapping[str, Any]
    notes: tuple[str, ...] = ()


class Family(Protocol):
    """A module. `build` keeps what may crash in the child process, and the outputs are computed there."""

    RUNTIME: str
    PRECISIONS: tuple[str, ...]  # full precision first
    KEEPS_ORIGINAL: bool  # as a fallback, where a rig can run it

    def check_target(self, target: BoardTarget) -> None: ...

    def build(self, bundle: Bundle, precision: str, target: BoardTarget) -> Built: ...

    def original_outputs(self, artifact: Artifact, rows: Array) -> Array: ...

    def converted_outputs(self, artifact: Artifact, rows: Array, target: BoardTarget) -> Array: ...


def outputs_of(artifact: Artifact, rows: Array) -> Array:
    """One row at a time, through the rig's own runtime."""
    predict = load_artifact(artifact)
    return np.array([predict(row) for row in rows])
