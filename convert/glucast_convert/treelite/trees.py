"""Tree ensembles become a shared library."""

from __future__ import annotations

from glucast.arrays import Array
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.trees import read_forest
from glucast_convert.child import converter
from glucast_convert.family import Built, outputs_of
from glucast_convert.targets import BoardTarget
from glucast_convert.treelite.compiler import compile_library

RUNTIME = "compiled"
PRECISIONS: tuple[str, ...] = ("float32", "quantized")
KEEPS_ORIGINAL = True

original_outputs = outputs_of


def check_target(target: BoardTarget) -> None:
    """Every board runs compiled trees."""


def build(bundle: Bundle, precision: str, target: BoardTarget) -> Built:
    sources = converter.call(_sources, bundle, precision == "quantized")
    return Built(compile_library(sources, target.machine), {"machine": target.machine})


def converted_outputs(artifact: Artifact, rows: Array, target: BoardTarget) -> Array:
    return outputs_of(artifact, rows)


def _sources(bundle: Bundle, quantized: bool) -> dict[str, str]:
    from glucast_convert.treelite.codegen import c_sources

    return c_sources(read_forest(bundle.artifacts[0]), bundle.check_inputs.shape[1], len(bundle.output_min), quantized)
