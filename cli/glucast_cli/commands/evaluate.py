"""`glucast evaluate`, which scores a model on each person's last days."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast.readers.parsing.notes import printable
from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.scores import echo_scores, note_warnings, parse_minutes
from glucast_cli.traces import trace_options

if TYPE_CHECKING:
    from glucast import Forecaster, Trace
    from glucast_cli.traces import TraceOptions
    from glucast_evaluate.evaluation import Evaluation

_PERSON = "{person}"  # in a model's path, it stands for each person's name
_TEST_DAYS = 10  # as in glucast_evaluate, which `--help` should not have to import


@click.command("evaluate")
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--model",
    type=options.PATH,
    metavar="BUNDLE",
    help=f"A bundle; {_PERSON} in its path gives each person their own.  [default: the bundled model]",
)
@click.option("--horizons", callback=parse_minutes, metavar="MINUTES,...", help="Which to score.  [default: 30,60]")
@click.option(
    "--test-days",
    type=click.FloatRange(0, min_open=True),
    default=_TEST_DAYS,
    metavar="DAYS",
    help="Score the last days.",
)
@click.option("--whole", is_flag=True, help="Score the whole trace, for a model that never saw it.")
@click.option("--benchmark", is_flag=True, help="Score the benchmark's 21 people; TRACE holds azt1d and t1d-uom.")
@click.option("--no-adapt", is_flag=True, help="Learn nothing about the person during the scored span.")
@click.option("--oref0", "with_oref0", is_flag=True, help="Also score oref0's own curves. It needs node and npm.")
@click.option(
    "--stride",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Give oref0, which is slow, only every Nth reading.",
)
@options.low_threshold
@click.option("--report", type=options.PATH, metavar="FILE", help="Also write a self-contained HTML page.")
@options.units
@trace_options
@options.as_json
def command(
    traces: Sequence[Path],
    model: Path | None,
    horizons: list[int] | None,
    test_days: float,
    whole: bool,
    benchmark: bool,
    no_adapt: bool,
    with_oref0: bool,
    stride: int,
    low_threshold: float | None,
    report: Path | None,
    units: str,
    trace_options: TraceOptions,
    as_json: bool,
) -> None:
    """Score a model beside persistence, on each person's last days.

    OhioT1DM's test files are scored by the rules of the 2020 challenge.
    """
    from glucast import GlucastError
    from glucast_evaluate import summary
    from glucast_evaluate.evaluation import evaluate
    from glucast_evaluate.peers.oref0 import node
    from glucast_evaluate.report.evaluation_page import write_report
    from glucast_evaluate.report.units import UNITS

    if benchmark and (len(traces) > 1 or whole or test_days != _TEST_DAYS):
        raise click.UsageError("--benchmark takes one folder, and always scores the last 10 days")
    if with_oref0 and whole:
        raise click.UsageError("oref0's settings come from the days before the scored span, and --whole leaves none")
    if stride > 1 and not with_oref0:
        raise click.UsageError("--stride needs --oref0; the model is always scored on every reading")

    # Reading a data set takes long, so whatever else can fail is tried first.
    check_output(report, *traces, model)
    if with_oref0:
        node.ensure_installed()
    if _PERSON not in str(model):
        _prepare_forecaster(model, horizons, low_threshold)
    people = _read_people(traces, benchmark, trace_options)

    evaluations = []
    for count, trace in enumerate(people, 1):
        if len(people) > 1 and sys.stderr.isatty():
            options.note(f"Scoring {printable(trace.person)} ({count} of {len(people)})")
        own_model = Path(str(model).replace(_PERSON, trace.person)) if model else None
        check_output(report, own_model)
        forecaster, horizons_min = _prepare_forecaster(own_model, horizons, low_threshold)
        evaluation = evaluate(forecaster, trace, None if whole else test_days, horizons_min, adapt=not no_adapt)
        if with_oref0:
            evaluation = _add_oref0(evaluation, test_days, stride)
        evaluations.append(evaluation)
    if not any(evaluation.scores.horizons for evaluation in evaluations):
        raise GlucastError(f"{traces[0]}: nothing to score, as no two readings of the span lie a horizon apart")

    if report:
        write_report(report, evaluations, UNITS[units])
    if as_json:
        options.echo_json(summary.as_json(evaluations))
        note_warnings(evaluations)
    else:
        echo_scores(evaluations, units)
    if report:
        options.note(f"Wrote {report}")


def _read_people(paths: Sequence[Path], from_benchmark: bool, trace_options: TraceOptions) -> list[Trace]:
    from glucast import GlucastError
    from glucast.readers.discovery import UnknownPerson
    from glucast_evaluate.protocol import benchmark

    if from_benchmark and trace_options.person:
        return [benchmark.read_person(paths[0], trace_options.person)]
    if from_benchmark:
        return benchmark.read_people(paths[0])
    try:
        return trace_options.read_all(paths)
    except UnknownPerson as error:
        raise GlucastError(f"{error}. For your own export, leave out --person") from error


def _prepare_forecaster(
    model: Path | None, horizons_min: list[int] | None, low_threshold: float | None
) -> tuple[Forecaster, list[int]]:
    """Give a fresh forecaster and the horizons to score. The default ones are cut to what the model reaches."""
    from glucast import Forecaster, load_bundle
    from glucast.forecast import check_horizon
    from glucast_evaluate.metrics.scores import HORIZONS_MIN

    bundle = load_bundle(model)
    longest_min = bundle.output_min[-1]
    horizons_min = horizons_min or sorted({min(minutes, longest_min) for minutes in HORIZONS_MIN})
    for minutes in horizons_min:
        check_horizon(minutes, longest_min)
    curve_min = max(bundle.default_horizon_min, *horizons_min)
    return Forecaster(bundle, horizon_min=curve_min, low_threshold=low_threshold), horizons_min


def _add_oref0(evaluation: Evaluation, test_days: float, stride: int) -> Evaluation:
    """Add the scores of oref0's curves, or else a warning that says why they are left out."""
    from glucast import GlucastError
    from glucast_evaluate.peers import oref0
    from glucast_evaluate.protocol.split import split

    try:
        test_start = split(evaluation.trace, test_days).test_start
        curves = oref0.predict_curves(evaluation.trace, test_start, stride=stride)
        return oref0.add_scores(evaluation, curves)
    except GlucastError as error:  # as for a person with no insulin on record; the other scores stand
        return replace(evaluation, left_out=f"oref0 is left out: {error}")
