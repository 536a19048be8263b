"""The results of a comparison, and what they say about converting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from glucast.model.bundle import Artifact, Bundle
from glucast.trace import Trace
from glucast_convert.compare.costs import Costs, Latency
from glucast_convert.compare.paired import Deviation, PairedScores, score_paired
from glucast_evaluate.metrics.lows import LowScores
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.protocol.pairs import ForecastTable, Pairs

_NOTABLY_SLOWER = 1.2  # a smaller ratio of latencies may be noise
_DECIMALS_SHOWN = 3  # of a difference in mg/dL; one that rounds to zero is no finding


class ScoredForecasts(NamedTuple):
    """One bundle's forecasts of the span.

    Attributes:
        answers: The forecast from each reading.
        pairs: The forecasts beside the readings that followed, by minutes ahead, at every 5-minute step.
        scores: The scores at the horizons that were asked for.
        warnings: What would make those scores mislead.
    """

    answers: ForecastTable
    pairs: Mapping[int, Pairs]
    scores: Scores
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class ComparedBundle:
    """One bundle's results. Every difference is from the reference, which is the first bundle.

    Attributes:
        name: What the tables call the bundle.
        bundle: The bundle itself.
        costs: Its size, and the time and memory of loading it.
        latency: Its time for one row.
        run: Its forecasts and their scores.
        paired: Its differences in accuracy, by minutes ahead, at every 5-minute step.
        deviation: The forecast in which it differs most, if both made any.
        lows: The scores of its low warnings.
        warnings_gained: At how many readings it warns of a low and the reference does not.
        warnings_lost: At how many readings only the reference warns.
        band_move: The most that an edge of its band differs in mg/dL, if both have a band.
        probability_moves: The most that each probability differs, by the name of its risk, if both state it.
    """

    name: str
    bundle: Bundle
    costs: Costs
    latency: Latency
    run: ScoredForecasts
    paired: Mapping[int, PairedScores]
    deviation: Deviation | None
    lows: LowScores
    warnings_gained: int
    warnings_lost: int
    band_move: float | None
    probability_moves: Mapping[str, float | None]

    @property
    def artifact(self) -> Artifact:
        """The artifact that was measured, which is the best that runs on this computer."""
        return self.bundle.artifacts[self.costs.artifact_index]

    @property
    def gate(self) -> Mapping[str, Any] | None:
        """The verdict that the artifact got when it was converted, as JSON, or None if it has none."""
        return self.artifact.details.get("gate")


@dataclass(frozen=True)
class Comparison:
    """Several bundles' results on one trace.

    Attributes:
        trace: The trace that they forecast.
        entries: One for each bundle, with the reference first.
    """

    trace: Trace
    entries: tuple[ComparedBundle, ...]

    @property
    def horizons_min(self) -> list[int]:
        """The horizons that were asked for and have points to score."""
        return list(self.entries[0].run.scores.horizons)

    @property
    def warnings(self) -> list[str]:
        """Sentences, with no final stop, about what would make the figures mislead."""
        with_repeats = [text for entry in self.entries for text in entry.run.warnings]
        warnings = list(dict.fromkeys(with_repeats))
        for entry in self.entries:
            if entry.costs.passed_over:
                reasons = "; ".join(entry.costs.passed_over)
                warnings.append(f"{entry.name} is measured as its fallback, {entry.artifact}. Passed over {reasons}")
            if entry.gate and entry.gate["failures"]:
                warnings.append(f"The gate refuses {entry.name}: {'; '.join(entry.gate['failures'])}")
        if any(self.entries[0].paired[minutes].rmse.lower is None for minutes in self.horizons_min):
            warnings.append("The span is too short for a confidence interval at every horizon")
        return warnings

    @property
    def findings(self) -> list[str]:
        """Sentences about where converting made a model larger, slower or surely less accurate."""
        findings = []
        for entry in self.entries:
            full = self._find_full_precision(entry)
            if full:
                findings += self._drawbacks(entry, full)
        return findings

    def _find_full_precision(self, entry: ComparedBundle) -> ComparedBundle | None:
        """Find a converted entry's model in float32: in the same runtime if that is here, or else as it was trained."""
        if not _is_converted(entry):
            return None
        candidates = [
            other
            for other in self.entries
            if _are_from_one_training(entry.bundle, other.bundle)
            and other.artifact.precision == "float32"
            and str(other.artifact) != str(entry.artifact)
        ]
        in_same_runtime = [other for other in candidates if other.artifact.runtime == entry.artifact.runtime]
        as_trained = [other for other in candidates if not _is_converted(other)]
        by_preference = in_same_runtime + as_trained
        return by_preference[0] if by_preference else None

    def _drawbacks(self, entry: ComparedBundle, full: ComparedBundle) -> list[str]:
        drawbacks = []
        size_ratio = entry.costs.size_bytes / full.costs.size_bytes
        if size_ratio > 1:
            drawbacks.append(f"{entry.name} is larger than {full.name}: {size_ratio:.2f} times its size.")
        latency_ratio = entry.latency.median_us / full.latency.median_us
        if latency_ratio > _NOTABLY_SLOWER:
            drawbacks.append(
                f"{entry.name} is slower than {full.name} on this computer: {latency_ratio:.1f} times its latency."
            )
        worse_at = ", ".join(str(minutes) for minutes in self.horizons_min if _is_surely_worse(entry, full, minutes))
        if worse_at:
            drawbacks.append(f"{entry.name} has a higher RMSE than {full.name} at {worse_at} minutes, beyond chance.")
        return drawbacks


def _is_surely_worse(entry: ComparedBundle, full: ComparedBundle, minutes: int) -> bool:
    rise = score_paired(full.run.pairs[minutes], entry.run.pairs[minutes]).rmse
    return rise.lower is not None and round(rise.lower, _DECIMALS_SHOWN) > 0


def _is_converted(entry: ComparedBundle) -> bool:
    return "gate" in entry.artifact.details


def _are_from_one_training(one: Bundle, other: Bundle) -> bool:
    return (
        one.model == other.model
        and one.settings == other.settings
        and one.validation == other.validation
        and one.check_inputs.tobytes() == other.check_inputs.tobytes()
    )
