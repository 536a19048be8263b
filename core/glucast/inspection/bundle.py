"""A bundle's manifest as JSON, and whether each of its artifacts runs on this machine."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.events import local_datetime
from glucast.features import make_recipe
from glucast.model import runtimes
from glucast.model.bundle import Artifact, Bundle, load_bundle


def inspect_bundle(path: Path) -> dict[str, Any]:
    bundle = load_bundle(path)
    artifacts = [_artifact(bundle, artifact) for artifact in bundle.artifacts]
    warnings = []
    if not any(artifact["runs_here"] for artifact in artifacts):
        warnings.append("no artifact runs on this machine")
    if any(span.simulated for span in bundle.trained_on):
        warnings.append("it was trained on simulated data, so its scores say nothing about a real person")
    return {
        **{"type": "bundle", "model": bundle.model, "identity": bundle.identity, "bytes": path.stat().st_size},
        **{"recipe": bundle.recipe, "inputs": len(make_recipe(bundle.recipe, bundle.curve).names)},
        **{"default_horizon_min": bundle.default_horizon_min, "longest_horizon_min": bundle.output_min[-1]},
        **{"insulin_curve": asdict(bundle.curve), "adapts": bundle.adaptation is not None, "artifacts": artifacts},
        "trained_on": [
            {**asdict(span), **{edge: local_datetime(getattr(span, edge)).isoformat() for edge in ("start", "end")}}
            for span in bundle.trained_on
        ],
        **{"validation": bundle.validation, "settings": bundle.settings, "warnings": warnings},
    }


def _artifact(bundle: Bundle, artifact: Artifact) -> dict[str, Any]:
    try:
        runtimes.start(replace(bundle, artifacts=(artifact,)))
        problem = None
    except GlucastError as error:
        problem = str(error).partition(f"{artifact}: ")[2] or str(error)
    return {
        **{"runtime": artifact.runtime, "precision": artifact.precision, "target": artifact.target},
        **{"bytes": len(artifact.data), "runs_here": problem is None, "problem": problem, "details": artifact.details},
    }
