"""The family of tree ensembles, which become a shared library."""

from __future__ import annotations

from glucast.arrays import Array
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.trees import read_forest
from glucast_convert.converter import converter
from glucast_convert.family import BuiltModel, ConvertibleFamily, run_row_by_row
from glucast_convert.targets import BoardTarget
from glucast_convert.treelite.compiler import compile_library


class TreeFamily(ConvertibleFamily):
    """Compiles boosted trees and random forests. In `quantized`, a split compares integer ranks and not floats."""

    runtime = "compiled"
    precisions = ("float32", "quantized")
    keeps_original = True

    def check_target(self, target: BoardTarget) -> None:
        """Accept the board, since every board runs compiled trees."""

    def build(self, bundle: Bundle, precision: str, target: BoardTarget) -> BuiltModel:
        """Write the trees as C, and compile that for the board's processor."""
        sources = converter.call(_generate_sources, bundle, precision == "quantized")
        return BuiltModel(compile_library(sources, target.machine), details={"machine": target.machine})

    def run_original(self, artifact: Artifact, rows: Array) -> Array:
        """Walk the trees in numpy."""
        return run_row_by_row(artifact, rows)

    def run_converted(self, artifact: Artifact, rows: Array, target: BoardTarget) -> Array:
        """Call a library that was compiled for this computer."""
        return run_row_by_row(artifact, rows)


def _generate_sources(bundle: Bundle, quantized: bool) -> dict[str, str]:
    from glucast_convert.treelite.codegen import generate_c  # imports treelite, so only in the converter's process

    forest = read_forest(bundle.artifacts[0])
    return generate_c(forest, inputs=bundle.check_inputs.shape[1], outputs=len(bundle.output_min), quantized=quantized)
