"""Trained nets together: how they run on many rows, and how they are stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.arrays import Array
from glucast.model.bundle import Artifact
from glucast.model.outputs import CURVE_COUNT, RISKS, BandedOutputs
from glucast.model.runtimes.monotone import Weights, from_artifact, run_net, to_artifact
from glucast_train.families.protocol import Fitted

_CHUNK_ROWS = 4096  # bounds the memory of a pass
_OUTPUT_WEIGHTS = ("head", "skip", "bias")  # the arrays that have a column for each output


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Nets whose outputs are averaged.

    Attributes:
        nets: The weights of each.
        typical_change_mg_dl: The unit of their curves at each horizon, of shape (horizons,).
    """

    nets: Sequence[Weights]
    typical_change_mg_dl: Array

    @classmethod
    def load(cls, artifact: Artifact) -> Ensemble:
        """Take a stored ensemble apart into its nets."""
        stacked = from_artifact(artifact)
        output_units = stacked.pop("output_units")
        nets = []
        for member in range(len(stacked["head"])):
            nets.append({name: array[member] for name, array in stacked.items()})
        horizons = (len(output_units) - 1) // CURVE_COUNT  # one to three risks follow the curves
        return cls(nets, typical_change_mg_dl=output_units[:horizons])

    def to_fitted(self) -> Fitted:
        """Stack the nets as the runtime loads them, without the risks that only served in training."""
        output_units = self._output_units()
        stacked = {name: np.stack([net[name] for net in self.nets]) for name in self.nets[0]}
        for name in _OUTPUT_WEIGHTS:
            stacked[name] = stacked[name][..., : len(output_units)]
        stacked["output_units"] = output_units
        artifact = to_artifact(stacked, expected=np.empty(0))
        return Fitted(artifact.data, artifact.details)

    def predict(self, inputs: Array) -> Array:
        """Give the runtime's outputs for scaled rows: three curves in mg/dL, and the log odds against each risk."""
        output_units = self._output_units()
        means = []
        for chunk in np.array_split(inputs, len(inputs) // _CHUNK_ROWS + 1):
            means.append(np.mean([run_net(net, chunk) for net in self.nets], axis=0))
        return np.concatenate(means)[:, : len(output_units)] * output_units

    def probabilities(self, inputs: Array) -> Array:
        """Give the probability of each risk for scaled rows, of shape (rows, risks)."""
        return BandedOutputs.from_flat(self.predict(inputs), len(self.typical_change_mg_dl)).probabilities

    def _output_units(self) -> Array:
        curve_units = np.tile(self.typical_change_mg_dl, CURVE_COUNT)
        risks = min(self.nets[0]["bias"].size - len(curve_units), len(RISKS))  # the first release's nets have one
        return np.append(curve_units, np.ones(risks, np.float32))
