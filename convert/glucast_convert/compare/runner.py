"""Runs a comparison. Each bundle forecasts in a fresh process, so that its memory and its crashes are its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.features.tracker import feature_rows
from glucast.forecast import check_horizon
from glucast.forecaster import Forecaster
from glucast.model.bundle import BUNDLED_MODEL, Bundle, load_bundle
from glucast.readers.parsing.notes import printable
from glucast.trace import Trace
from glucast_convert.compare.comparison import ComparedBundle, Comparison, ScoredForecasts
from glucast_convert.compare.costs import Costs, Latency, measure_latencies, measure_loading
from glucast_convert.compare.paired import (
    largest_band_move,
    largest_deviation,
    largest_probability_moves,
    low_warnings,
    score_paired,
)
from glucast_convert.conversion import convert_to_every_precision
from glucast_convert.converter import ON_THE_CPU, converter
from glucast_evaluate.evaluation import evaluate
from glucast_evaluate.metrics.lows import score_lows
from glucast_evaluate.protocol.split import TEST_DAYS
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.processes import Worker

HORIZONS_MIN = (30, 60, 90, 120)


class NamedBundle(NamedTuple):
    """A bundle to compare, with the name that the tables give it and the file that other processes load it from."""

    name: str
    path: Path
    bundle: Bundle


class _ForecastTask(NamedTuple):
    """What every bundle is asked, so that all forecast the same points."""

    trace: Trace
    test_days: float | None
    horizons_min: Sequence[int]
    longest_min: int


def load_named_bundles(paths: Sequence[Path]) -> list[NamedBundle]:
    """Load bundles, and name them by as little of their paths as tells them apart.

    Raises:
        GlucastError: A file cannot be read, or is not a bundle.
    """
    bundles = []
    for name, path in zip(_shortest_distinct_names(paths), paths):
        shown_name = "bundled" if path == BUNDLED_MODEL else printable(name)
        bundles.append(NamedBundle(shown_name, path, load_bundle(path)))
    return bundles


def in_every_precision(named: NamedBundle, folder: Path, progress: Callable[[str], None]) -> list[NamedBundle]:
    """Convert a trained bundle to each of its precisions, whatever the gate says, and save the results in a folder.

    Raises:
        GlucastError: It has no other precisions here, or one could not be built and run.
    """
    try:
        with closing(converter):  # its memory is freed before the bundles run
            by_precision = convert_to_every_precision(named.bundle, progress)
    except GlucastError as error:
        raise GlucastError(f"{named.name}: {error}") from error
    for precision, bundle in by_precision.items():
        bundle.save(folder / precision)
    return [NamedBundle(precision, folder / precision, bundle) for precision, bundle in by_precision.items()]


def _shortest_distinct_names(paths: Sequence[Path]) -> list[str]:
    stems = [path.stem for path in paths]
    file_names = [path.name for path in paths]
    for names in (stems, file_names):
        if len(set(names)) == len(set(paths)):
            return names
    return [str(path) for path in paths]


def compare(
    bundles: Sequence[NamedBundle],
    trace: Trace,
    test_days: float | None = TEST_DAYS,
    horizons_min: Sequence[int] | None = None,
    progress: Callable[[str], None] = lambda step: None,
) -> Comparison:
    """Have every bundle forecast the same readings, and score each against the first.

    Args:
        bundles: What to compare, with the reference first.
        trace: One person's events.
        test_days: How many of the last days to score, or None for the whole trace.
        horizons_min: The horizons to list. The default is `HORIZONS_MIN`, as far as all the bundles reach.
        progress: Called with a few words as each step begins.

    Raises:
        GlucastError: A bundle cannot run here or does not reach a horizon, or the span has nothing to score.
    """
    longest_min = min(named.bundle.output_min[-1] for named in bundles)
    if not horizons_min:
        horizons_min = sorted({min(minutes, longest_min) for minutes in HORIZONS_MIN})
    for minutes in horizons_min:
        check_horizon(minutes, longest_min)
    task = _ForecastTask(trace, test_days, horizons_min, longest_min)

    costs = []
    runs = []
    for named in bundles:
        progress(f"Running {named.name}")
        own_costs, run = _run_in_fresh_process(named.path, task)
        if not run.scores.horizons:
            raise GlucastError(f"{trace.person or 'the trace'}: no two readings of the span lie a horizon apart")
        costs.append(own_costs)
        runs.append(run)

    progress("Timing")
    latencies = _time_together(bundles, trace)
    entries = [
        _make_entry(named, own_costs, latency, run, reference=runs[0])
        for named, own_costs, latency, run in zip(bundles, costs, latencies, runs)
    ]
    return Comparison(trace, tuple(entries))


def _run_in_fresh_process(path: Path, task: _ForecastTask) -> tuple[Costs, ScoredForecasts]:
    with closing(Worker("its process", ON_THE_CPU)) as worker:
        try:
            costs = worker.call(measure_loading, path)  # first, before the trace and the scoring take memory
            return costs, worker.call(_forecast, path, task)
        except GlucastError as error:
            raise GlucastError(f"{path}: {error}") from error


def _forecast(path: Path, task: _ForecastTask) -> ScoredForecasts:
    forecaster = Forecaster(load_bundle(path), horizon_min=task.longest_min)
    evaluation = evaluate(forecaster, task.trace, task.test_days, task.horizons_min)
    return ScoredForecasts(evaluation.answers, evaluation.pairs, evaluation.scores, evaluation.warnings)


def _time_together(bundles: Sequence[NamedBundle], trace: Trace) -> list[Latency]:
    paths = [named.path for named in bundles]
    rows = [_rows_to_time(named.bundle, trace) for named in bundles]
    with closing(Worker("the process that times them", ON_THE_CPU)) as worker:
        return worker.call(measure_latencies, paths, rows)


def _rows_to_time(bundle: Bundle, trace: Trace) -> Array:
    """Give the check rows and the last day's real ones: on a few rows, a processor learns every branch of the trees."""
    end = max(real_readings(trace).times, default=0)
    last_day = (event for event in trace.events if end - DAY < event.time <= end)
    rows = bundle.scaling.apply(feature_rows(last_day, bundle.recipe, bundle.curve).features)
    return np.concatenate([bundle.check_inputs, rows]).astype(np.float32)


def _make_entry(
    named: NamedBundle, costs: Costs, latency: Latency, run: ScoredForecasts, reference: ScoredForecasts
) -> ComparedBundle:
    warns = low_warnings(run.answers)
    reference_warns = low_warnings(reference.answers)
    return ComparedBundle(
        name=named.name,
        bundle=named.bundle,
        costs=costs,
        latency=latency,
        run=run,
        paired={minutes: score_paired(reference.pairs[minutes], pairs) for minutes, pairs in run.pairs.items()},
        deviation=largest_deviation(reference.answers, run.answers),
        lows=score_lows(run.answers.readings, warns),
        warnings_gained=int((warns & ~reference_warns).sum()),
        warnings_lost=int((reference_warns & ~warns).sum()),
        band_move=largest_band_move(reference.answers, run.answers),
        probability_moves=largest_probability_moves(reference.answers, run.answers),
    )
