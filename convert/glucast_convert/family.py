"""What `convert` needs from each kind of model that it can convert."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes import load_artifact
from glucast_convert.targets import BoardTarget


class BuiltModel(NamedTuple):
    """A converted model that has not been scored yet.

    Attributes:
        data: What the rig's runtime loads.
        details: JSON for the artifact. It has a `machine` if the data is machine code.
        notes: Sentences for the user, such as which operators stayed in float.
    """

    data: bytes
    details: Mapping[str, Any]
    notes: tuple[str, ...] = ()


class ConvertibleFamily(Protocol):
    """Converts the models of one trained runtime. Each is listed in `CONVERTIBLE_FAMILIES`.

    `run_original` and `run_converted` are called in the converter's process. `build` is called in the user's, and must
    itself send whatever may crash to the converter.

    Attributes:
        runtime: The runtime of the artifacts that it builds.
        precisions: The forms that it can build, full precision first.
        only_by_name: Those of them that "auto" does not try.
        keeps_original: Whether a rig can run the trained artifact, which then stays in the bundle as a fallback.
    """

    runtime: str
    precisions: tuple[str, ...]
    only_by_name: tuple[str, ...] = ()
    keeps_original: bool

    def reason_to_stay(self, bundle: Bundle, precision: str, target: BoardTarget) -> str | None:
        """Say why the bundle should pass through in numpy, or give None to have it converted."""
        return None

    def check_target(self, target: BoardTarget) -> None:
        """Raise a GlucastError that names another way, if the board cannot run this family's artifacts."""

    def build(self, bundle: Bundle, precision: str, target: BoardTarget) -> BuiltModel:
        """Convert the bundle's first artifact to one of `precisions`, or raise a GlucastError that says why not."""

    def run_original(self, artifact: Artifact, rows: Array) -> Array:
        """Run the trained artifact on scaled rows `(rows, inputs)`, and give its outputs `(rows, outputs)`."""

    def run_converted(self, artifact: Artifact, rows: Array, target: BoardTarget) -> Array:
        """Run a converted artifact likewise, as nearly as this computer can to how the board will."""


def run_row_by_row(artifact: Artifact, rows: Array) -> Array:
    """Run an artifact in the rig's own runtime, from rows `(rows, inputs)` to outputs `(rows, outputs)`."""
    predict = load_artifact(artifact)
    return np.array([predict(row) for row in rows])
