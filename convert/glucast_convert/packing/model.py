"""Telling, on the workstation, whether a bundle will run in a board's archive."""

from __future__ import annotations

from dataclasses import replace

from glucast.errors import GlucastError
from glucast.model import runtimes
from glucast.model.bundle import Artifact, Bundle
from glucast.model.runtimes.machine import runs_on
from glucast_convert.packing.ports import PORTS

_NET_RUNTIMES = ("keras", "tflite")


def check_model(bundle: Bundle, target: str) -> list[str]:
    """Find the artifact that the board will run, and give a sentence on each better one that it will pass over.

    Raises:
        GlucastError: It can run none of them.
    """
    reasons: list[str] = []
    for artifact in bundle.artifacts:
        obstacle = _find_obstacle(artifact, target)
        if obstacle:
            reasons.append(f"{artifact}: {obstacle}")
            continue
        if artifact.runtime not in runtimes.NATIVE:  # numpy is the same here, so this much can be tried
            runtimes.start(replace(bundle, artifacts=(artifact,)))
        return [f"The rig will run {artifact}, and pass over {reason}." for reason in reasons]
    is_net = bundle.artifacts[-1].runtime in _NET_RUNTIMES
    advice = ", so use trees or the bundled model" if is_net and not PORTS[target].tflite else ""
    raise GlucastError(f"the {bundle.model} bundle cannot run on {target}. " + "; ".join(reasons) + advice)


def _find_obstacle(artifact: Artifact, target: str) -> str | None:
    port = PORTS[target]
    cure = f"convert the trained bundle with --target {target}"
    if artifact.runtime in _NET_RUNTIMES and not port.tflite:
        return "that board has no TFLite runtime"
    if artifact.runtime == "keras":
        return f"the archive has no Keras, so {cure}"
    if artifact.runtime == "compiled" and not runs_on(artifact.details.get("machine", ""), port.machine):
        return f"it is code for another board, so {cure}"
    return None
