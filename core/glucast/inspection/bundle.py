"""The report that `glucast inspect` gives of a bundle."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.events import local_datetime
from glucast.features import make_recipe
from glucast.model import runtimes
from glucast.model.bundle import Artifact, Bundle, TrainingSpan, load_bundle


def inspect_bundle(path: Path) -> dict[str, Any]:
    """Describe a bundle's manifest, and start each of its artifacts to see whether it runs on this machine.

    Returns:
        What `glucast inspect --json` prints.

    Raises:
        GlucastError: The file is not a bundle that this release can load.
    """
    bundle = load_bundle(path)
    artifacts = [_describe_artifact(bundle, artifact) for artifact in bundle.artifacts]
    warnings = []
    if not any(artifact["runs_here"] for artifact in artifacts):
        warnings.append("no artifact runs on this machine")
    if any(span.simulated for span in bundle.trained_on):
        warnings.append("it was trained on simulated data, so its scores say nothing about a real person")
    return {
        "type": "bundle",
        "model": bundle.model,
        "identity": bundle.identity,
        "bytes": path.stat().st_size,
        "recipe": bundle.recipe,
        "inputs": len(make_recipe(bundle.recipe, bundle.curve).names),
        "default_horizon_min": bundle.default_horizon_min,
        "longest_horizon_min": bundle.output_min[-1],
        "insulin_curve": asdict(bundle.curve),
        "adapts": bundle.adaptation is not None,
        "artifacts": artifacts,
        "trained_on": [_describe_span(span) for span in bundle.trained_on],
        "validation": bundle.validation,
        "settings": bundle.settings,
        "warnings": warnings,
    }


def _describe_span(span: TrainingSpan) -> dict[str, Any]:
    description = asdict(span)
    description["start"] = local_datetime(span.start).isoformat()
    description["end"] = local_datetime(span.end).isoformat()
    return description


def _describe_artifact(bundle: Bundle, artifact: Artifact) -> dict[str, Any]:
    problem = _why_it_cannot_run(bundle, artifact)
    return {
        "runtime": artifact.runtime,
        "precision": artifact.precision,
        "target": artifact.target,
        "bytes": len(artifact.data),
        "runs_here": problem is None,
        "problem": problem,
        "details": artifact.details,
    }


def _why_it_cannot_run(bundle: Bundle, artifact: Artifact) -> str | None:
    try:
        runtimes.start(replace(bundle, artifacts=(artifact,)))
    except GlucastError as error:
        _, _, cause = str(error).partition(f"{artifact}: ")  # the report names the artifact already
        return cause or str(error)
    return None
