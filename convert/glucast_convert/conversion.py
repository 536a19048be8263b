"""From a trained bundle to one for a board: build, score against the original, and choose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Callable

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model import runtimes
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.machine import runs_here
from glucast_convert.child import converter
from glucast_convert.family import Built, Family
from glucast_convert.gate import Limits, Verdict, judge, validation_of
from glucast_convert.targets import TARGETS
from glucast_convert.tflite import nets
from glucast_convert.treelite import trees

FAMILIES: dict[str, Family] = {"keras": nets, "trees": trees}  # by the trained artifact's runtime
DEFAULT_LIMITS = Limits()
JSON_VERSION = 1
_SAME_MG_DL = 0.05  # what another order of float32 sums can change
_EXACT = ("float32", "quantized")
_ROUNDING = ("dynamic", "int8", "16x8")


@dataclass(frozen=True)
class Attempt:
    precision: str
    size_bytes: int | None = None
    verdict: Verdict | None = None  # None where it was not scored
    error: str | None = None

    @property
    def failures(self) -> tuple[str, ...]:
        return (self.error,) if self.error else self.verdict.failures if self.verdict else ()


@dataclass(frozen=True)
class Conversion:
    bundle: Bundle
    target: str
    attempts: tuple[Attempt, ...]  # none for a model that passes through
    notes: tuple[str, ...]

    def as_json(self) -> dict[str, Any]:
        artifact = self.bundle.artifacts[0]
        return {
            "version": JSON_VERSION,
            "passed": True,
            "converted": bool(self.attempts),
            "model": self.bundle.model,
            "target": self.target,
            "runtime": artifact.runtime,
            "precision": artifact.precision,
            "size_bytes": len(artifact.data),
            "details": artifact.details if self.attempts else {},
            "attempts": _attempts_json(self.attempts),
            "notes": list(self.notes),
        }


class GateFailed(GlucastError):
    def __init__(self, attempts: Sequence[Attempt]) -> None:
        self.attempts = tuple(attempts)
        reasons = "; ".join(f"in {attempt.precision}, {why}" for attempt in attempts for why in attempt.failures)
        super().__init__(f"the gate refuses the conversion: {reasons}")

    def as_json(self) -> dict[str, Any]:
        return {"version": JSON_VERSION, "passed": False, "attempts": _attempts_json(self.attempts)}


def convert(
    bundle: Bundle,
    precision: str = "auto",
    target: str = "host",
    limits: Limits | None = DEFAULT_LIMITS,
    progress: Callable[[str], None] = lambda step: None,
) -> Conversion:
    """With `auto`, the smallest artifact that passes. With no limits, there is no gate."""
    if target not in TARGETS:
        raise GlucastError(f"unknown target {target!r}: choose among {', '.join(TARGETS)}")
    original = bundle.artifacts[0]
    if original.runtime in (family.RUNTIME for family in FAMILIES.values()):
        raise GlucastError(f"it is already converted ({original}): convert the bundle that train wrote")
    if original.runtime not in FAMILIES:
        return _passed_through(bundle, precision, target)
    family = FAMILIES[original.runtime]
    family.check_target(TARGETS[target])
    if precision not in ("auto", *family.PRECISIONS):
        raise GlucastError(f"{bundle.model} has no {precision} form: choose among {', '.join(family.PRECISIONS)}, auto")
    job = _Job(bundle, family, target, limits, progress)
    return job.best_of(family.PRECISIONS if precision == "auto" else (precision,))


def _passed_through(bundle: Bundle, precision: str, target: str) -> Conversion:
    artifact = runtimes.start(bundle).artifact
    notes = [f"The {bundle.model} model runs in numpy on every board, so nothing was quantized or compiled."]
    if precision not in ("auto", artifact.precision):
        notes.append(f"It has no {precision} form, and stays in {artifact.precision}.")
    return Conversion(_for_the_rig(bundle, bundle.artifacts), target, (), tuple(notes))


def _for_the_rig(bundle: Bundle, artifacts: tuple[Artifact, ...]) -> Bundle:
    """The attachments stay behind: they are a person's data, and the rig has no use for them."""
    return replace(bundle, artifacts=artifacts, attachments={})


class _Job:
    def __init__(
        self, bundle: Bundle, family: Family, target: str, limits: Limits | None, progress: Callable[[str], None]
    ) -> None:
        self._bundle, self._family, self._target, self._progress = bundle, family, target, progress
        validation = validation_of(bundle)
        if limits and not validation:
            raise GlucastError("it holds no validation data for the gate: train it again, or convert it with --no-gate")
        self._gate = (validation, limits) if validation and limits else None
        self._checks = len(bundle.check_inputs)
        self._rows = np.concatenate([bundle.check_inputs, *([validation.inputs] if validation else [])])
        progress("Running the original")
        self._original = converter.call(family.original_outputs, bundle.artifacts[0], self._rows)
        if not self._mg_dl_apart(self._original[: self._checks], bundle.artifacts[0].expected) <= _SAME_MG_DL:
            raise GlucastError("the original does not give the outputs that it gave when it was trained")

    def best_of(self, precisions: Sequence[str]) -> Conversion:
        attempts, built = {}, {}
        for precision in precisions:
            self._progress(f"Building {precision}")
            try:
                built[precision] = self._family.build(self._bundle, precision, TARGETS[self._target])
                attempts[precision] = Attempt(precision, len(built[precision].data))
            except GlucastError as error:
                attempts[precision] = Attempt(precision, error=str(error))
        for precision in sorted(built, key=lambda name: len(built[name].data)):
            try:
                artifact, verdict = self._scored(precision, built[precision])
            except GlucastError as error:
                attempts[precision] = replace(attempts[precision], error=str(error))
                continue
            attempts[precision] = replace(attempts[precision], verdict=verdict)
            if not attempts[precision].failures:
                notes = (*built[precision].notes, *self._notes(built[precision], verdict))
                return Conversion(self._bundle_of(artifact, verdict), self._target, (*attempts.values(),), notes)
        if any(attempt.verdict for attempt in attempts.values()):
            raise GateFailed(list(attempts.values()))
        raise GlucastError("; ".join(f"in {attempt.precision}, {attempt.error}" for attempt in attempts.values()))

    def _scored(self, precision: str, built: Built) -> tuple[Artifact, Verdict | None]:
        self._progress(f"Scoring {precision}")
        here = self._family.build(self._bundle, precision, TARGETS["host"]) if _is_foreign(built) else built
        draft = Artifact(self._family.RUNTIME, here.data, self._original, precision, details=here.details)
        outputs = self._outputs(draft, self._rows, self._target)
        apart_mg_dl = self._mg_dl_apart(outputs, self._original)
        if not np.isfinite(apart_mg_dl):
            raise GlucastError("its outputs are not finite, or have the wrong shape")
        if precision in _EXACT and apart_mg_dl > _SAME_MG_DL:
            raise GlucastError(f"it should equal the original, and is {apart_mg_dl:.3g} mg/dL from it")
        verdict = None
        if self._gate:
            validation, limits = self._gate
            verdict = judge(self._bundle, validation, self._original[self._checks :], outputs[self._checks :], limits)
        artifact = replace(
            draft,
            data=built.data,
            details=built.details,
            expected=outputs[: self._checks],
            target=self._target if "machine" in built.details else "any",
            tolerance=_SAME_MG_DL + (self._rounding_mg_dl(draft, apart_mg_dl) if precision in _ROUNDING else 0),
        )
        return artifact, verdict

    def _outputs(self, artifact: Artifact, rows: Array, target: str) -> Array:
        return converter.call(self._family.converted_outputs, artifact, rows, TARGETS[target])

    def _rounding_mg_dl(self, artifact: Artifact, moved_mg_dl: float) -> float:
        """Kernels round integers in their own ways. Allow for the known two, and as much again as quantizing moved."""
        known = (self._outputs(artifact, self._bundle.check_inputs, target) for target in ("pi64", "pi32"))
        return self._mg_dl_apart(*known) + moved_mg_dl

    def _mg_dl_apart(self, outputs: Array, others: Array) -> float:
        if outputs.shape != others.shape:
            return np.inf
        return float(np.abs(outputs - others).max() * self._bundle.output_scale)

    def _bundle_of(self, artifact: Artifact, verdict: Verdict | None) -> Bundle:
        gate = self._gate and verdict and {**verdict._asdict(), "limits": asdict(self._gate[1])}
        fallback = self._bundle.artifacts if self._family.KEEPS_ORIGINAL else ()
        artifact = replace(artifact, details={**artifact.details, "gate": gate})
        return _for_the_rig(self._bundle, (artifact, *fallback))

    def _notes(self, built: Built, verdict: Verdict | None) -> list[str]:
        notes = []
        if not verdict:
            notes.append("The gate was off, so nothing is known of its accuracy.")
        elif not verdict.lows:
            notes.append(
                "The original forecasts no low in the validation data, so the gate could not test for lost lows."
            )
        if _is_foreign(built):
            notes.append(
                "This computer cannot run the board's code, so the same C was compiled for it and scored here. "
                "The rig checks the real library when it loads it."
            )
        return notes


def _is_foreign(built: Built) -> bool:
    return "machine" in built.details and not runs_here(built.details["machine"])


def _attempts_json(attempts: Sequence[Attempt]) -> list[dict[str, Any]]:
    return [{**asdict(attempt), "verdict": attempt.verdict and attempt.verdict._asdict()} for attempt in attempts]
