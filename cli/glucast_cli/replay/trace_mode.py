"""`glucast replay TRACE...`: one replay over a serial line for each person, and one verdict on them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from glucast import Trace, load_bundle
from glucast_cli import options
from glucast_cli.replay.arguments import PERSON_PLACEHOLDER, ReplayArguments, check_fault_options
from glucast_cli.replay.output_files import check_outputs, name_forecast_files, note_written, write_forecast_file
from glucast_cli.scores import echo_scores, note_warnings
from glucast_cli.verdicts import echo_verdict, replay_with_progress
from glucast_evaluate import summary
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.protocol import benchmark
from glucast_evaluate.report.evaluation_page import render_report_parts
from glucast_evaluate.report.units import UNITS
from glucast_hil.faults.plan import FaultSettings
from glucast_hil.replay import verdict
from glucast_hil.replay.result import Replay
from glucast_hil.replay.runner import check_playable
from glucast_hil.replay.verdict_page import timeline, write_verdict
from glucast_hil.targets.daemon_process import DaemonTarget


def replay_traces(arguments: ReplayArguments) -> bool:
    """Replay each person, write the outputs and print the verdict. Return whether every check passed."""
    faults = _choose_faults(arguments)
    people = _read_people(arguments)
    targets = [_choose_target(arguments, trace) for trace in people]
    forecast_files = name_forecast_files(arguments.output, people)

    # Bad input is reported at once, and not after the other people's replays.
    models = [target.model for target in targets]
    check_outputs([*forecast_files, arguments.junit, arguments.report], inputs=[*arguments.traces, *models])
    for trace, model in zip(people, models):
        check_playable(trace)
        load_bundle(model)

    units = UNITS[arguments.units]
    results = []
    evaluations = []
    timelines = []
    for trace, target, forecast_file in zip(people, targets, forecast_files):
        result = replay_with_progress(trace, target, faults, arguments.speed)
        if forecast_file:
            write_forecast_file(forecast_file, result.forecasts, result.horizon_min)
        evaluations.append(result.score(arguments.whole))
        if arguments.report:
            timelines.append(timeline(result, units))
        results.append(replace(result, forecasts=()))  # a data set's forecasts would fill the memory

    if arguments.junit:
        verdict.write_junit(arguments.junit, results)
    if arguments.report:
        write_verdict(arguments.report, results, timelines, *render_report_parts(evaluations, units))
    _echo_results(arguments, results, evaluations)
    note_written(arguments.output, arguments.junit, arguments.report)
    return all(result.passed for result in results)


def _choose_faults(arguments: ReplayArguments) -> FaultSettings:
    faults = FaultSettings()
    if arguments.fault_names is not None:
        faults = FaultSettings.parse(
            arguments.fault_names,
            seed=arguments.seed,
            rate=arguments.fault_rate,
            kills=arguments.kills,
            on_port=arguments.port is not None,
        )
    check_fault_options(faults.names)
    return faults


def _read_people(arguments: ReplayArguments) -> list[Trace]:
    if not arguments.benchmark:
        return arguments.trace_options.read_all(arguments.traces)
    if len(arguments.traces) > 1:
        raise click.UsageError("--benchmark takes one folder")
    (folder,) = arguments.traces
    if arguments.trace_options.person:
        return [benchmark.read_person(folder, arguments.trace_options.person)]
    return benchmark.read_people(folder)


def _choose_target(arguments: ReplayArguments, trace: Trace) -> DaemonTarget:
    model = arguments.model
    if model is not None:
        model = Path(str(model).replace(PERSON_PLACEHOLDER, trace.person))
    return DaemonTarget(
        model=model,
        horizon_min=arguments.horizon_min,
        low_threshold=arguments.low_threshold,
        port=arguments.port,
        baud=arguments.baud,
        tolerance_mg_dl=arguments.tolerance,
    )


def _echo_results(arguments: ReplayArguments, results: Sequence[Replay], evaluations: Sequence[Evaluation]) -> None:
    if arguments.as_json:
        options.echo_json({**verdict.as_json(results), "scores": summary.as_json(evaluations)})
        note_warnings(evaluations)
        return
    echo_scores(evaluations, arguments.units, brief=True)
    if verdict.has_data_faults(results):
        click.echo(verdict.ALTERED_DATA_NOTE)
    echo_verdict(results)
