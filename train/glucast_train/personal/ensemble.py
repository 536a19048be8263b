"""Nets with their scaling: how examples become a course for them, and how they become a bundle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glucast.arrays import Array
from glucast.features.monotone import CONTEXT
from glucast.model.bundle import Bundle
from glucast.model.runtimes.monotone import Weights, forward, from_artifact, sigmoid, to_artifact
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve
from glucast_train.personal.descent import HORIZON_WEIGHTS, Course
from glucast_train.personal.examples import RECIPE, Examples
from glucast_train.personal.physiology import DOSE_UNITS, LARGEST_FAMILIAR, effects_mg_dl

LOW_THRESHOLD = 0.28  # one false warning a day, on the validation spans of the benchmark's people
_USUAL_ERROR = 0.8  # of the usual change
_CHECK_ROWS, _CHUNK_ROWS = 8, 4096
_BY_OUTPUT = ("head", "skip", "bias")


@dataclass(frozen=True, eq=False)
class Ensemble:
    scaling: Scaling
    curve: InsulinCurve
    output_min: tuple[int, ...]
    units_mg_dl: Array  # the usual change at each horizon
    nets: Sequence[Weights] = ()

    @classmethod
    def scaled_to(cls, examples: Examples, curve: InsulinCurve, output_min: tuple[int, ...]) -> Ensemble:
        scaling = Scaling.fit(examples.rows)
        scaling.mean[CONTEXT:], scaling.scale[CONTEXT:] = 0, DOSE_UNITS
        np.minimum(scaling.upper[CONTEXT:], LARGEST_FAMILIAR, out=scaling.upper[CONTEXT:])
        units_mg_dl = np.maximum(np.sqrt(np.nanmean(examples.changes**2, axis=0, dtype=float)), 1)
        return cls(scaling, curve, output_min, units_mg_dl.astype(np.float32))

    @classmethod
    def of(cls, bundle: Bundle) -> Ensemble:
        arrays = from_artifact(bundle.artifacts[0])
        units_mg_dl = arrays.pop("output_units")[: len(bundle.output_min)]
        nets = [dict(zip(arrays, net)) for net in zip(*arrays.values())]
        return cls(bundle.scaling, bundle.curve, bundle.output_min, units_mg_dl, nets)

    def course(self, examples: Examples, shares: Array) -> Course:
        effects = (effects_mg_dl(self.curve, self.output_min) / self.units_mg_dl).astype(np.float32)
        weights = np.array([HORIZON_WEIGHTS[minutes] for minutes in self.output_min], np.float32)
        inputs, changes = self.scaling.apply(examples.rows), examples.changes / self.units_mg_dl
        return Course(inputs, changes, examples.lows, shares, effects, weights / weights.sum())

    @property
    def _output_units(self) -> Array:
        return np.append(np.tile(self.units_mg_dl, 3), np.float32(1))

    def outputs(self, rows: Array) -> Array:
        """As the runtime gives them."""
        chunks = np.array_split(self.scaling.apply(rows), len(rows) // _CHUNK_ROWS + 1)
        outputs = [np.mean([forward(net, chunk).outputs for net in self.nets], axis=0) for chunk in chunks]
        return np.concatenate(outputs)[:, : len(self._output_units)] * self._output_units

    def low_chances(self, rows: Array) -> Array:
        return sigmoid(-self.outputs(rows)[:, -1:])

    def bundle(self, examples: Examples, horizon_min: int) -> Bundle:
        """Its check pairs are examples from across the range of glucose."""
        arrays = {name: np.stack([net[name] for net in self.nets]) for name in self.nets[0]}
        arrays.update({name: arrays[name][..., : len(self._output_units)] for name in _BY_OUTPUT})
        checks = examples.rows[
            examples.glucose.argsort()[np.linspace(0, len(examples.rows) - 1, _CHECK_ROWS, dtype=int)]
        ]
        artifact = to_artifact({**arrays, "output_units": self._output_units}, self.outputs(checks))
        errors = [round(_USUAL_ERROR * unit, 2) for unit in self.units_mg_dl.tolist()]
        bundle = Bundle(
            "glucast", RECIPE, self.scaling, self.output_min, horizon_min, self.scaling.apply(checks), (artifact,)
        )
        adaptation = {"context": CONTEXT, "error_mg_dl": errors, "low_threshold": LOW_THRESHOLD}
        return replace(bundle, curve=self.curve, adaptation=adaptation)
