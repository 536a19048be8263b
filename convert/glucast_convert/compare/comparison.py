"""Each bundle forecasts the same readings in a process of its own, and is held against the first."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.features.tracker import feature_rows
from glucast.forecast import check_horizon
from glucast.forecaster import Forecaster
from glucast.model.bundle import BUNDLED_MODEL, Artifact, Bundle, load_bundle
from glucast.readers.parsing.notes import printable
from glucast.trace import Trace
from glucast_convert.child import Child
from glucast_convert.compare.costs import Costs, Latency, latencies, measure
from glucast_convert.compare.paired import Deviation, Paired, largest_deviation, paired, warned
from glucast_evaluate.evaluation import evaluate
from glucast_evaluate.metrics.lows import LowScores, score_lows
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.protocol.pairs import Answers, Pairs
from glucast_evaluate.protocol.split import TEST_DAYS
from glucast_evaluate.protocol.targets import real_readings

HORIZONS_MIN = (30, 60, 90, 120)
_SLOWER = 1.2  # a smaller difference may be noise


class Source(NamedTuple):
    name: str
    path: Path
    bundle: Bundle


class Run(NamedTuple):
    answers: Answers
    pairs: Mapping[int, Pairs]  # at every step
    scores: Scores
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Entry:
    """One bundle's results. The differences are from the reference."""

    name: str
    bundle: Bundle
    costs: Costs
    latency: Latency
    run: Run
    paired: Mapping[int, Paired]  # at every step
    deviation: Deviation | None
    lows: LowScores
    warnings_gained: int  # readings
    warnings_lost: int

    @property
    def artifact(self) -> Artifact:
        return self.bundle.artifacts[self.costs.artifact_index]


@dataclass(frozen=True)
class Comparison:
    trace: Trace
    entries: tuple[Entry, ...]  # the reference first

    @property
    def horizons_min(self) -> list[int]:
        return list(self.entries[0].run.scores.horizons)

    @property
    def warnings(self) -> list[str]:
        """What would make the figures mislead."""
        found = list(dict.fromkeys(text for entry in self.entries for text in entry.run.warnings))
        for entry in self.entries:
            if entry.costs.passed_over:
                reasons = "; ".join(entry.costs.passed_over)
                found.append(f"{entry.name} is measured as its fallback, {entry.artifact}. Passed over {reasons}")
        if any(self.entries[0].paired[minutes].rmse.lower is None for minutes in self.horizons_min):
            found.append("The span is too short for a confidence interval at every horizon")
        return found

    @property
    def findings(self) -> list[str]:
        """Where converting made a model larger, slower or surely less accurate."""
        return [text for entry in self.entries for text in self._drawbacks(entry)]

    def _drawbacks(self, entry: Entry) -> Iterator[str]:
        full = self._full_precision_of(entry)
        if full is None:
            return
        size, latency = entry.costs.size_bytes / full.costs.size_bytes, entry.latency.median_us / full.latency.median_us
        if size > 1:
            yield f"{entry.name} is larger than {full.name}: {size:.2f} times its size."
        if latency > _SLOWER:
            yield f"{entry.name} is slower than {full.name} on this computer: {latency:.1f} times its latency."
        rises = {minutes: paired(full.run.pairs[minutes], entry.run.pairs[minutes]) for minutes in self.horizons_min}
        worse = [str(minutes) for minutes, rise in rises.items() if round(rise.rmse.lower or 0, 3) > 0]
        if worse:
            yield f"{entry.name} has a higher RMSE than {full.name} at {', '.join(worse)} minutes, beyond chance."

    def _full_precision_of(self, entry: Entry) -> Entry | None:
        """The same trained model in float32: in the same runtime if that is here, else as it was trained."""
        if not _is_converted(entry):
            return None
        same = [other for other in self.entries if _same_origin(entry.bundle, other.bundle)]
        full = [
            other
            for other in same
            if other.artifact.precision == "float32" and str(other.artifact) != str(entry.artifact)
        ]
        in_runtime = [other for other in full if other.artifact.runtime == entry.artifact.runtime]
        return next(iter(in_runtime or [other for other in full if not _is_converted(other)]), None)


def _is_converted(entry: Entry) -> bool:
    return "gate" in entry.artifact.details


def _same_origin(one: Bundle, other: Bundle) -> bool:
    alike = all(getattr(one, name) == getattr(other, name) for name in ("model", "settings", "validation"))
    return alike and one.check_inputs.tobytes() == other.check_inputs.tobytes()


def load_sources(paths: Sequence[Path]) -> list[Source]:
    """Each is named by as little of its path as tells it from the others."""
    for names in ([path.stem for path in paths], [path.name for path in paths], list(map(str, paths))):
        if len(set(names)) == len(set(paths)):
            break
    return [
        Source("bundled" if path == BUNDLED_MODEL else printable(name), path, load_bundle(path))
        for name, path in zip(names, paths)
    ]


def compare(
    sources: Sequence[Source],
    trace: Trace,
    test_days: float | None = TEST_DAYS,
    horizons_min: Sequence[int] | None = None,
    progress: Callable[[str], None] = lambda step: None,
) -> Comparison:
    """On the test span, or with no `test_days` on the whole trace, as far ahead as all the bundles reach."""
    longest_min = min(source.bundle.output_min[-1] for source in sources)
    horizons_min = horizons_min or sorted({min(minutes, longest_min) for minutes in HORIZONS_MIN})
    for minutes in horizons_min:
        check_horizon(minutes, longest_min)
    costs, runs = [], []
    for name, path, _ in sources:
        progress(f"Running {name}")
        with closing(Child("its process")) as child:
            try:
                costs.append(child.call(measure, path))
                runs.append(child.call(_run, path, trace, test_days, horizons_min, longest_min))
            except GlucastError as error:
                raise GlucastError(f"{path}: {error}") from error
        if not runs[-1].scores.horizons:
            raise GlucastError(f"{trace.person or 'the trace'}: no two readings of the span lie a horizon apart")
    progress("Timing")
    with closing(Child("the process that times them")) as child:
        rows = [_latest_rows(source.bundle, trace) for source in sources]
        timed = child.call(latencies, [source.path for source in sources], rows)
    return Comparison(trace, tuple(_entry(*parts, reference=runs[0]) for parts in zip(sources, costs, timed, runs)))


def _latest_rows(bundle: Bundle, trace: Trace) -> Array:
    """A day of real rows to time: on a few rows, a processor learns every branch of the trees."""
    end = max(real_readings(trace).times, default=0)
    events = (event for event in trace.events if end - DAY < event.time <= end)
    rows = bundle.scaling.apply(feature_rows(events, bundle.recipe, bundle.curve).features)
    return np.concatenate([bundle.check_inputs, rows]).astype(np.float32)


def _run(path: Path, trace: Trace, test_days: float | None, horizons_min: Sequence[int], longest_min: int) -> Run:
    evaluation = evaluate(Forecaster(load_bundle(path), horizon_min=longest_min), trace, test_days, horizons_min)
    return Run(evaluation.answers, evaluation.pairs, evaluation.scores, evaluation.warnings)


def _entry(source: Source, costs: Costs, latency: Latency, run: Run, reference: Run) -> Entry:
    before, now = warned(reference.answers), warned(run.answers)
    return Entry(
        source.name,
        source.bundle,
        costs,
        latency,
        run,
        paired={minutes: paired(reference.pairs[minutes], pairs) for minutes, pairs in run.pairs.items()},
        deviation=largest_deviation(reference.answers, run.answers),
        lows=score_lows(run.answers.readings, now),
        warnings_gained=int((now & ~before).sum()),
        warnings_lost=int((before & ~now).sum()),
    )
