"""Turns a trained bundle into one for a board.

Every precision that was asked for is built. The results are then scored against the original, smallest first, and the
first that passes the gate is kept. Its artifact records its outputs for the bundle's check rows and a tolerance, with
which the rig checks its own runtime whenever it loads the bundle.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.model import runtimes
from glucast.model.adaptation import is_calibrated
from glucast.model.bundle import Artifact, Bundle
from glucast.model.outputs import CURVE_COUNT
from glucast.model.runtimes.machine import runs_here
from glucast_convert.calibrated_gate import (
    CalibratedVerdict,
    calibrate,
    judge_calibrated,
    largest_shift,
    measure_wrong_way,
)
from glucast_convert.converter import converter
from glucast_convert.family import BuiltModel, ConvertibleFamily
from glucast_convert.gate import ValidationRows, Verdict, judge, read_validation
from glucast_convert.limits import Limits
from glucast_convert.outcomes import Attempt, Conversion, GateFailed, list_failures
from glucast_convert.probes import emergencies, is_monotone
from glucast_convert.targets import TARGETS
from glucast_convert.tflite.ensemble import EnsembleFamily
from glucast_convert.tflite.nets import INTEGER_PRECISIONS, NetFamily
from glucast_convert.treelite.trees import TreeFamily

# By the runtime of the trained artifact. Any other model runs in numpy on every board.
CONVERTIBLE_FAMILIES: dict[str, ConvertibleFamily] = {
    "keras": NetFamily(),
    "monotone": EnsembleFamily(),
    "trees": TreeFamily(),
}
DEFAULT_LIMITS = Limits()

_SAME_MG_DL = 0.05  # what another order of float32 sums can change
_EXACT_PRECISIONS = ("float32", "quantized")  # quantized trees compare ranks, and so take the same branches


def convert(
    bundle: Bundle,
    precision: str = "auto",
    target: str = "host",
    limits: Limits | None = DEFAULT_LIMITS,
    progress: Callable[[str], None] = lambda step: None,
) -> Conversion:
    """Quantize a net or the default model, or compile trees, for a board.

    Any other model passes through as it is, and so does the default model where it cannot have a TFLite form.

    Args:
        bundle: A bundle that training wrote.
        precision: One of the family's precisions, or "auto" for the smallest that passes the gate.
        target: A board in `TARGETS`.
        limits: The limits of the gate, or None for no gate.
        progress: Called with a few words as each step begins.

    Returns:
        The bundle for the rig, and what was tried.

    Raises:
        GateFailed: No precision is accurate enough.
        GlucastError: The bundle, the precision and the target do not go together, or nothing could be built and run.
    """
    if target not in TARGETS:
        raise GlucastError(f"unknown target {target!r}: choose among {', '.join(TARGETS)}")
    original = bundle.artifacts[0]
    if _is_converted(original):
        if bundle.artifacts[-1].runtime == "monotone":  # a script may convert the default model twice
            return _pass_through(bundle, precision, target, "It is already converted, so nothing was changed.")
        raise GlucastError(f"it is already converted ({original}): convert the bundle that train wrote")
    if original.runtime not in CONVERTIBLE_FAMILIES:
        note = f"The {bundle.model} model runs in numpy on every board, so nothing was quantized or compiled."
        return _pass_through(bundle, precision, target, note)

    family = CONVERTIBLE_FAMILIES[original.runtime]
    if reason := family.reason_to_stay(bundle, precision, TARGETS[target]):
        note = f"The {bundle.model} model stays in numpy, and nothing was quantized: {reason}."
        return _pass_through(bundle, precision, target, note)
    family.check_target(TARGETS[target])
    if precision != "auto" and precision not in family.precisions:
        raise GlucastError(f"{bundle.model} has no {precision} form: choose among {', '.join(family.precisions)}, auto")
    precisions = [precision]
    if precision == "auto":
        precisions = [name for name in family.precisions if name not in family.only_by_name]
    return _PrecisionSearch(bundle, family, target, limits, progress).find_smallest(precisions)


def convert_to_every_precision(bundle: Bundle, progress: Callable[[str], None]) -> dict[str, Bundle]:
    """Give a bundle for this computer in each precision, for study. Each records the gate's verdict, even a refusal.

    Raises:
        GlucastError: The bundle has no other precisions here, or one could not be built and run.
    """
    original = bundle.artifacts[0]
    family = CONVERTIBLE_FAMILIES.get(original.runtime)
    if not family:
        raise GlucastError(f"it has no other precisions, as it is {original}: give a net, trees or the default model")
    if reason := family.reason_to_stay(bundle, "auto", TARGETS["host"]):
        raise GlucastError(f"it has no other precisions: {reason}")
    search = _PrecisionSearch(bundle, family, "host", DEFAULT_LIMITS, progress)
    return {precision: search.keep_regardless(precision) for precision in family.precisions}


def _is_converted(artifact: Artifact) -> bool:
    return any(artifact.runtime == family.runtime for family in CONVERTIBLE_FAMILIES.values())


def _pass_through(bundle: Bundle, precision: str, target: str, note: str) -> Conversion:
    runtimes.start(bundle)  # a bundle that cannot run is refused here, and not on the rig
    kept = bundle.artifacts[0].precision
    notes = [note]
    if precision not in ("auto", kept):
        notes.append(f"It has no {precision} form, and stays in {kept}.")
    return Conversion(_bundle_for_rig(bundle, bundle.artifacts), target, attempts=(), notes=tuple(notes))


def _bundle_for_rig(bundle: Bundle, artifacts: tuple[Artifact, ...]) -> Bundle:
    """The attachments stay behind: they are a person's data, and the rig has no use for them."""
    return replace(bundle, artifacts=artifacts, attachments={})


class _PrecisionSearch:
    """Builds and scores the precisions of one bundle for one board.

    Each model is run on the bundle's check rows, then its validation rows, and then any made-up emergencies.
    """

    def __init__(
        self,
        bundle: Bundle,
        family: ConvertibleFamily,
        target: str,
        limits: Limits | None,
        progress: Callable[[str], None],
    ) -> None:
        self._bundle = bundle
        self._family = family
        self._target = target
        self._limits = limits
        self._progress = progress
        self._validation = read_validation(bundle)
        if limits and not self._validation:
            raise GlucastError("it holds no validation data for the gate: train it again, or convert it with --no-gate")

        self._rows = bundle.check_inputs
        self._check_rows = slice(len(self._rows))
        if self._validation:
            self._validation_rows = self._add_rows(self._validation.inputs)
            if is_calibrated(bundle.adaptation):
                self._emergencies = emergencies(bundle, self._validation.rows)
                self._emergency_rows = self._add_rows(self._emergencies.inputs)
        self._original_outputs = self._run_original()

    def find_smallest(self, precisions: Sequence[str]) -> Conversion:
        """Build every precision, and keep the smallest that passes."""
        attempts = {}
        models = {}
        for precision in precisions:
            self._progress(f"Building {precision}")
            try:
                models[precision] = self._family.build(self._bundle, precision, TARGETS[self._target])
                attempts[precision] = Attempt(precision, size_bytes=len(models[precision].data))
            except GlucastError as error:
                attempts[precision] = Attempt(precision, error=str(error))

        for precision in sorted(models, key=lambda name: len(models[name].data)):
            self._progress(f"Scoring {precision}")
            model = models[precision]
            try:
                artifact, verdict = self._score(precision, model)
            except GlucastError as error:
                attempts[precision] = replace(attempts[precision], error=str(error))
                continue
            attempts[precision] = replace(attempts[precision], verdict=verdict)
            if not attempts[precision].failures:
                bundle = self._assemble_bundle(artifact, verdict)
                return Conversion(bundle, self._target, tuple(attempts.values()), _notes(model, verdict))

        failed = list(attempts.values())
        if any(attempt.verdict for attempt in failed):
            raise GateFailed(failed)
        raise GlucastError(list_failures(failed))

    def keep_regardless(self, precision: str) -> Bundle:
        """Build and score one precision, and give its bundle whatever the verdict."""
        self._progress(f"Building {precision}")
        model = self._family.build(self._bundle, precision, TARGETS[self._target])
        return self._assemble_bundle(*self._score(precision, model))

    def _add_rows(self, inputs: Array) -> slice:
        start = len(self._rows)
        self._rows = np.concatenate([self._rows, inputs])
        return slice(start, len(self._rows))

    def _run_original(self) -> Array:
        self._progress("Running the original")
        original = self._bundle.artifacts[0]
        outputs = converter.call(self._family.run_original, original, self._rows)
        if not self._largest_difference_mg_dl(outputs[self._check_rows], original.expected) <= _SAME_MG_DL:
            raise GlucastError("the original does not give the outputs that it gave when it was trained")
        return outputs

    def _run_converted(self, artifact: Artifact, rows: Array, target: str) -> Array:
        return converter.call(self._family.run_converted, artifact, rows, TARGETS[target])

    def _score(self, precision: str, model: BuiltModel) -> tuple[Artifact, Verdict | None]:
        """Run a built model, and give its artifact for the rig and, unless the gate is off, its verdict."""
        runnable = self._runnable_here(precision, model)
        outputs = self._run_converted(runnable, self._rows, self._target)
        difference_mg_dl = self._largest_difference_mg_dl(outputs, self._original_outputs)
        if not np.isfinite(difference_mg_dl):
            raise GlucastError("its outputs are not finite, or have the wrong shape")
        if precision in _EXACT_PRECISIONS and difference_mg_dl > _SAME_MG_DL:
            raise GlucastError(f"it should equal the original, and is {difference_mg_dl:.3g} mg/dL from it")

        verdict = self._judge(runnable, outputs)
        tolerances = self._tolerances(runnable, outputs)
        details = dict(model.details)
        log_odds_tolerances = tolerances[CURVE_COUNT * len(self._bundle.output_min) :]
        if len(log_odds_tolerances):
            details["log_odds_tolerance"] = float(log_odds_tolerances.max())
        artifact = replace(
            runnable,
            data=model.data,
            details=details,
            expected=outputs[self._check_rows],
            target=self._target if "machine" in model.details else "any",
            tolerance=float(tolerances.max()),
        )
        return artifact, verdict

    def _runnable_here(self, precision: str, model: BuiltModel) -> Artifact:
        """Give the model as an artifact that this computer runs, which for another board's code is a second build."""
        if _is_for_another_machine(model):
            model = self._family.build(self._bundle, precision, TARGETS["host"])
        return Artifact(self._family.runtime, model.data, self._original_outputs, precision, details=model.details)

    def _judge(self, artifact: Artifact, outputs: Array) -> Verdict | None:
        if not (self._limits and self._validation):
            return None
        rows = self._validation_rows
        verdict = judge(self._bundle, self._validation, self._original_outputs[rows], outputs[rows], self._limits)
        if not is_calibrated(self._bundle.adaptation):
            return verdict
        calibrated = self._judge_calibrated(self._validation, artifact, outputs)
        return replace(verdict, calibrated=calibrated, failures=(*verdict.failures, *calibrated.failures(self._limits)))

    def _judge_calibrated(self, validation: ValidationRows, artifact: Artifact, outputs: Array) -> CalibratedVerdict:
        bundle = self._bundle
        usual = validation.rows
        both = (self._original_outputs, outputs)
        original, converted = (calibrate(bundle, usual, each[self._validation_rows]) for each in both)
        before, after = (calibrate(bundle, self._emergencies, each[self._emergency_rows]) for each in both)
        flattening = largest_shift(before, after)
        wrong_way = None
        if is_monotone(bundle):
            wrong_way = measure_wrong_way(bundle, usual, lambda rows: self._run_converted(artifact, rows, self._target))
        return judge_calibrated(bundle, usual, validation.targets, original, converted, flattening, wrong_way)

    def _tolerances(self, artifact: Artifact, outputs: Array) -> Array:
        """Give how far each output may differ on a rig, in its own units of mg/dL or log odds.

        The two known sets of integer kernels round differently: XNNPACK's, and TFLite's own on 32-bit ARM. A rig's may
        round in yet another way, so it is allowed their difference, and as much again as quantizing itself changed.
        """
        if artifact.precision not in INTEGER_PRECISIONS:
            return np.full(outputs.shape[1], _SAME_MG_DL)
        on_64_bits = self._run_converted(artifact, self._bundle.check_inputs, "pi64")
        on_32_bits = self._run_converted(artifact, self._bundle.check_inputs, "pi32")
        by_kernels = np.abs(on_64_bits - on_32_bits).max(axis=0)
        by_quantizing = np.abs(outputs - self._original_outputs).max(axis=0)
        return _SAME_MG_DL + (by_kernels + by_quantizing) * self._bundle.output_scale

    def _largest_difference_mg_dl(self, outputs: Array, others: Array) -> float:
        if outputs.shape != others.shape:
            return np.inf
        return float(np.abs(outputs - others).max() * self._bundle.output_scale)

    def _assemble_bundle(self, artifact: Artifact, verdict: Verdict | None) -> Bundle:
        gate = None
        if verdict and self._limits:
            gate = {**verdict.as_json(), "limits": asdict(self._limits)}
        artifact = replace(artifact, details={**artifact.details, "gate": gate})
        fallbacks = self._bundle.artifacts if self._family.keeps_original else ()
        return _bundle_for_rig(self._bundle, (artifact, *fallbacks))


def _notes(model: BuiltModel, verdict: Verdict | None) -> tuple[str, ...]:
    notes = list(model.notes)
    if not verdict:
        notes.append("The gate was off, so nothing is known of its accuracy.")
    elif not verdict.lows:
        notes.append("The original forecasts no low in the validation data, so the gate could not test for lost lows.")
    if _is_for_another_machine(model):
        notes.append(
            "This computer cannot run the board's code, so the same C was compiled for it and scored here. "
            "The rig checks the real library when it loads it."
        )
    return tuple(notes)


def _is_for_another_machine(model: BuiltModel) -> bool:
    return "machine" in model.details and not runs_here(model.details["machine"])
