"""Choosing the model that runs, and saying so when it is not the one that was asked for."""

from __future__ import annotations

from dataclasses import replace

from glucast import Bundle, Forecaster, GlucastError, load_bundle
from glucast.model.loaded_model import LoadedModel
from glucast.model.runtimes import NATIVE
from glucast_edge.config import Config
from glucast_edge.process.crash import CrashLog, crashes_in_runtimes
from glucast_edge.status import report


class Model:
    """A bundle that has been seen to run here. With `fall_back`, the bundled model stands in for one that does not."""

    def __init__(self, config: Config, fall_back: bool = False) -> None:
        self.fallback: str | None = None  # what runs in the place of what, and why
        self._config = config
        self._crash_log: CrashLog | None = None
        try:
            self._start(self._without_what_crashed(load_bundle(config.model)))
        except GlucastError as error:
            reason = str(error) if not config.model or str(config.model) in str(error) else f"{config.model}: {error}"
            if not (fall_back and config.model):
                raise GlucastError(reason) from error
            self._start(load_bundle())
            self.fallback, self._crash_log = f"{reason}; the bundled model runs instead", None

    def _start(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.identity = bundle.identity
        self._loaded = LoadedModel(bundle)
        self.runtime = self._loaded.runtime
        self.horizon_min = self.forecaster().horizon_min  # which also checks the settings against the bundle

    def forecaster(self) -> Forecaster:
        """Make a forecaster that has seen no event. All share the loaded model, and each has a state of its own."""
        config = self._config
        return Forecaster(
            self._loaded, horizon_min=config.horizon, low_threshold=config.low_threshold, adapt=config.adapt
        )

    def describe(self) -> dict[str, object]:
        about = {"name": self.bundle.model, "identity": self.identity, "runtime": self.runtime}
        return {**about, "adapt": self._config.adapt, "low_threshold": self._config.low_threshold}

    def __str__(self) -> str:
        return report.model_in_words(self.describe())

    def _without_what_crashed(self, bundle: Bundle) -> Bundle:
        """Native code is tried in a child at the start, but may crash on a later input, and again on its resend."""
        safe = tuple(artifact for artifact in bundle.artifacts if artifact.runtime not in NATIVE)
        if len(safe) == len(bundle.artifacts):
            return bundle
        crash_log = CrashLog(self._config.state, bundle.identity)
        if crash_log.path not in crashes_in_runtimes(self._config.state):
            self._crash_log = crash_log
            return bundle
        instead = f"its {safe[0]} artifact" if safe else "the bundled model"
        self.fallback = f"its native code crashed, so {instead} runs instead; delete {crash_log.path} to try again"
        return replace(bundle, artifacts=safe) if safe else load_bundle()

    def watch_for_crash(self) -> None:
        if self._crash_log:
            self._crash_log.open()

    def close(self) -> None:
        if self._crash_log:
            self._crash_log.close()
