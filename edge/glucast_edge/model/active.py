"""Choosing the model that runs, and saying so when it is not the one that was asked for."""

from __future__ import annotations

import shlex
from contextlib import ExitStack
from dataclasses import replace

from glucast import Bundle, Forecaster, GlucastError, load_bundle
from glucast.model.loaded_model import LoadedModel
from glucast.model.runtimes import NATIVE
from glucast_edge.config import Config
from glucast_edge.model.crash_log import CrashLog
from glucast_edge.status import report


class ActiveModel:
    """A bundle that has been seen to run on this rig, with the settings for its forecasters.

    Args:
        config: The settings, which name the bundle.
        fall_back: Whether the bundled model takes the place of one that cannot run.

    Attributes:
        identity: The bundle's identity, 8 hexadecimal digits.
        horizon_min: How far its forecasters forecast.
        fallback: What runs in the place of what, and why; or None if the bundle runs as asked.

    Raises:
        GlucastError: If the bundle cannot run with these settings, and no fallback is allowed or can.
    """

    def __init__(self, config: Config, fall_back: bool = False) -> None:
        self.fallback: str | None = None
        self._config = config
        self._cleanup = ExitStack()
        try:
            self._start(self._without_crashed_code(load_bundle(config.model)))
        except GlucastError as error:
            self.close()
            reason = str(error)
            if config.model and str(config.model) not in reason:
                reason = f"{config.model}: {reason}"
            if not (fall_back and config.model):
                raise GlucastError(reason) from error
            self._start(load_bundle())
            cure = f"With a good file in its place, type: sudo glucast setup --model {shlex.quote(str(config.model))}"
            self.fallback = f"{reason}; the bundled model runs instead. {cure}"

    def make_forecaster(self) -> Forecaster:
        """Make a forecaster that has seen no event. All share the loaded model, and each has a state of its own."""
        config = self._config
        return Forecaster(
            self._loaded, horizon_min=config.horizon, low_threshold=config.low_threshold, adapt=config.adapt
        )

    def describe(self) -> dict[str, object]:
        """Give the `model` object of forecast.json."""
        return {
            "name": self._loaded.bundle.model,
            "identity": self.identity,
            "runtime": self._loaded.runtime,
            "adapt": self._config.adapt,
            "low_threshold": self._config.low_threshold,
            "threshold_in_use": self._threshold_in_use,
        }

    def close(self) -> None:
        """End the native runtime's process, if there is one."""
        self._cleanup.close()

    def __str__(self) -> str:
        return report.model_in_words(self.describe())

    def _start(self, bundle: Bundle) -> None:
        self.identity = bundle.identity
        self._loaded = self._load(bundle)
        forecaster = self.make_forecaster()  # which also checks the settings against the bundle
        self.horizon_min = forecaster.horizon_min
        has_probability = bundle.adaptation is not None
        self._threshold_in_use = forecaster.patient.warning.threshold if has_probability else None

    def _load(self, bundle: Bundle) -> LoadedModel:
        if not _has_native_code(bundle):
            return LoadedModel(bundle)
        from glucast_edge.model.isolated import IsolatedModel  # a numpy model does without it

        model = IsolatedModel(bundle, CrashLog(self._config.state, self.identity))
        self._cleanup.callback(model.close)
        return model

    def _without_crashed_code(self, bundle: Bundle) -> Bundle:
        """Leave out native code that has crashed on a reading, as it would crash again when the reading is resent."""
        if not _has_native_code(bundle):
            return bundle
        crash_log = CrashLog(self._config.state, bundle.identity)
        if not crash_log.has_crash():
            return bundle
        safe = tuple(artifact for artifact in bundle.artifacts if artifact.runtime not in NATIVE)
        instead = f"its {safe[0]} artifact" if safe else "the bundled model"
        cure = f"sudo rm {shlex.quote(str(crash_log.path))} && sudo systemctl reload glucast"
        self.fallback = f"its native code crashed, so {instead} runs instead. To try it again, type: {cure}"
        return replace(bundle, artifacts=safe) if safe else load_bundle()


def _has_native_code(bundle: Bundle) -> bool:
    return any(artifact.runtime in NATIVE for artifact in bundle.artifacts)
