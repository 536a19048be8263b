from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.scores import echo_scores, note_warnings
from glucast_cli.traces import trace_options
from glucast_cli.verdicts import echo_outcomes, echo_verdict, replay_with_progress, replaying

if TYPE_CHECKING:
    from glucast import Trace
    from glucast_cli.traces import Reading
    from glucast_hil.looped.replay import Scenario
    from glucast_hil.targets.daemon_process import DaemonTarget

_PERSON = "{person}"
_LOOP_ONLY = ("days", "sources", "keep", "stop_at_failure")
_EITHER_MODE = ("loop", "output", "model", "horizon_min", "low_threshold", "fault_names", "seed", "junit", "as_json")


def _not_a_path(context: click.Context, parameter: click.Parameter, words: str | None) -> str | None:
    if words and ("." in words or os.sep in words):
        raise click.BadParameter(f"{words} is not a fault; put a bare --faults after the trace")
    return words


@click.command("replay")
@click.argument("traces", metavar="TRACE...", nargs=-1, type=options.PATH)
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="Forecast CSV; for several people, a folder.")
@click.option(
    "--model",
    type=options.PATH,
    metavar="BUNDLE",
    help=f"A bundle; {_PERSON} in its path gives each person their own.  [default: the bundled model]",
)
@options.horizon
@options.low_threshold
@click.option("--port", metavar="URL", help="The port of a running daemon.  [default: start one on a pty]")
@click.option("--baud", type=click.IntRange(1), default=115200, help="Of --port.")
@click.option("--speed", type=float, metavar="TIMES", help="A multiple of real time.  [default: as fast as answered]")
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 400),
    metavar="MG_DL",
    help="How far a forecast may be from the offline one.  [default: 0, or 0.1 with --port]",
)
@click.option(
    "--faults",
    "fault_names",
    is_flag=False,
    flag_value="all",
    callback=_not_a_path,
    metavar="[NAME,...]",
    help="Inject faults: all if none is named, the groups line, board and data, or single ones such as kill.",
)
@click.option("--seed", type=int, default=0, help="The same seed gives the same faults.")
@click.option("--fault-rate", type=float, default=0.05, metavar="SHARE", help="The share of frames to damage.")
@click.option("--kills", type=click.IntRange(1, 100_000), default=4, metavar="N", help="At least so many a person.")
@click.option("--benchmark", is_flag=True, help="Replay the benchmark's 21 people; TRACE holds azt1d and t1d-uom.")
@click.option("--whole", is_flag=True, help="Score the whole trace, and not only its last 10 days.")
@click.option("--junit", type=options.PATH, metavar="FILE", help="Write the verdict as JUnit XML.")
@click.option("--report", type=options.PATH, metavar="FILE", help="Write the verdict and its timeline as HTML.")
@click.option("--loop", is_flag=True, help="With no trace: oref0 loops a simulated person, on a rig and a site.")
@click.option("--days", type=float, default=2, metavar="N", help="How long --loop runs.")
@click.option("--sources", default="oref0,nightscout", metavar="NAME,...", help="What the daemon follows in --loop.")
@click.option("--keep", type=options.PATH, metavar="DIR", help="Leave the files of --loop in this new folder.")
@click.option("--stop-at-failure", is_flag=True, help="End --loop where a check first fails.")
@options.units
@trace_options
@options.as_json
def command(
    traces: Sequence[Path],
    output: Path | None,
    model: Path | None,
    horizon_min: int | None,
    low_threshold: float | None,
    port: str | None,
    baud: int,
    speed: float | None,
    tolerance: float | None,
    fault_names: str | None,
    seed: int,
    fault_rate: float,
    kills: int,
    benchmark: bool,
    whole: bool,
    junit: Path | None,
    report: Path | None,
    loop: bool,
    days: float,
    sources: str,
    keep: Path | None,
    stop_at_failure: bool,
    units: str,
    reading: Reading,
    as_json: bool,
) -> None:
    """Play traces to the daemon over a serial line, and check what comes back.

    Each person of a data set gets a replay of their own. With --loop the daemon follows oref0's folder and a
    Nightscout site instead, and --faults and --seed are those of a looped life. Exits 1 if a check fails.
    """
    from glucast import load_bundle
    from glucast.files import replacing
    from glucast.formats.forecast_csv import write_forecasts
    from glucast_evaluate import summary
    from glucast_evaluate.report.evaluation_page import report_content
    from glucast_evaluate.report.units import UNITS
    from glucast_hil.faults.plan import Faults
    from glucast_hil.replay import verdict
    from glucast_hil.replay.runner import DaemonTarget, check_playable
    from glucast_hil.replay.timeline import timeline, write_verdict

    _check_mode(loop, traces)
    if loop:
        _check_outputs([path for path in (output, junit) if path], [model])
        target = DaemonTarget(model, horizon_min, low_threshold)
        _replay_loop(_scenario(days, seed, sources, fault_names), target, keep, stop_at_failure, output, junit, as_json)
        return

    on_port = port is not None
    faults = Faults() if fault_names is None else Faults.named(fault_names, seed, fault_rate, kills, on_port=on_port)
    _check_fault_options(faults.names)
    people = _read(traces, benchmark, reading)
    models = [model and Path(str(model).replace(_PERSON, person.person)) for person in people]
    outputs = _forecast_files(output, people)
    _check_outputs([path for path in (*outputs, junit, report) if path], [*traces, *models])

    for person, own_model in zip(people, models):  # a bad one is told now, and not after the others' replays
        check_playable(person)
        load_bundle(own_model)

    results, evaluations, timelines = [], [], []
    for person, own_model, own_output in zip(people, models, outputs):
        target = DaemonTarget(own_model, horizon_min, low_threshold, port=port, baud=baud, tolerance_mg_dl=tolerance)
        result = replay_with_progress(person, target, faults, speed)
        if own_output:
            with replacing(own_output) as file:
                write_forecasts(result.forecasts, file, result.horizon_min)
        evaluations.append(result.scored(whole))
        timelines += [timeline(result, UNITS[units])] if report else []
        results.append(replace(result, forecasts=()))  # a data set's forecasts would fill the memory

    if junit:
        verdict.write_junit(junit, results)
    if report:
        write_verdict(report, results, timelines, *report_content(evaluations, UNITS[units]))
    if as_json:
        options.echo_json({**verdict.as_json(results), "scores": summary.as_json(evaluations)})
        note_warnings(evaluations)
    else:
        echo_scores(evaluations, units, brief=True)
        if verdict.altered_data(results):
            click.echo(verdict.ALTERED)
        echo_verdict(results)
    for path in filter(None, (output, junit, report)):
        options.note(f"Wrote {path}")
    if not all(result.passed for result in results):
        raise click.exceptions.Exit(1)


def _check_mode(loop: bool, traces: Sequence[Path]) -> None:
    """Refuse an option that the chosen mode would ignore."""
    context = click.get_current_context()
    if loop and traces:
        raise click.UsageError("--loop simulates its own person, and takes no trace")
    if not loop and not traces:
        raise click.UsageError("Missing argument 'TRACE...'.")
    for option in context.command.params:
        is_given = context.get_parameter_source(str(option.name)) is click.core.ParameterSource.COMMANDLINE
        if is_given and option.name not in (*_EITHER_MODE, "traces") and (option.name in _LOOP_ONLY) != loop:
            raise click.UsageError(f"{option.opts[-1]} {'does not go with' if loop else 'needs'} --loop")


def _scenario(days: float, seed: int, source_words: str, fault_words: str | None) -> Scenario:
    from glucast_hil.looped.faults import fault_names
    from glucast_hil.looped.replay import Scenario

    scenario = Scenario(days, seed, tuple(map(str.strip, source_words.split(","))))
    return scenario if fault_words is None else replace(scenario, faults=fault_names(fault_words, scenario.sources))


def _replay_loop(
    scenario: Scenario,
    target: DaemonTarget,
    keep: Path | None,
    stop_at_failure: bool,
    output: Path | None,
    junit: Path | None,
    as_json: bool,
) -> None:
    from glucast import Forecaster, load_bundle
    from glucast.files import replacing
    from glucast.formats.forecast_csv import write_forecasts
    from glucast_hil.looped import verdict
    from glucast_hil.looped.replay import replay_looped

    # A bad model or horizon is told now, and not after oref0 has lived for weeks.
    horizon_min = Forecaster(load_bundle(target.model), horizon_min=target.horizon_min).horizon_min
    with replaying(f"simulated-{scenario.seed}") as progress:
        result = replay_looped(scenario, target, keep, stop_at_failure, progress)
    if result.left_out:
        options.note(f"Warning: the days had no room for some faults: {', '.join(result.left_out)}.")
    if output:
        with replacing(output) as file:
            write_forecasts(result.forecasts, file, horizon_min)
    if junit:
        verdict.write_junit(junit, result)
    if as_json:
        options.echo_json(verdict.as_json(result))
    else:
        click.echo(verdict.describe(result))
        echo_outcomes({check.name: check.outcome for check in result.checks})
        for check in filter(lambda check: check.failures, result.checks):
            click.echo(f"\n{check.name}: failed {check.failures:,} times, first in each run of failures at")
            click.echo("\n".join(f"  {problem.text}" for problem in check.examples))
    for path in filter(None, (output, junit, keep)):
        options.note(f"Wrote {path}")
    if not result.passed:
        raise click.exceptions.Exit(1)


def _check_fault_options(names: Sequence[str]) -> None:
    """A run that was meant to have faults must not pass without them."""
    source_of = click.get_current_context().get_parameter_source
    for name, applies in (("seed", names), ("fault_rate", names), ("kills", "kill" in names)):
        if not applies and source_of(name) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --faults" + " with kill" * (name == "kills"))


def _read(paths: Sequence[Path], benchmark: bool, reading: Reading) -> list[Trace]:
    from glucast_evaluate.protocol.benchmark import people, person

    if not benchmark:
        return reading.all(paths)
    if len(paths) > 1:
        raise click.UsageError("--benchmark takes one folder")
    return [person(paths[0], reading.person)] if reading.person else people(paths[0])


def _forecast_files(output: Path | None, people: Sequence[Trace]) -> list[Path | None]:
    if output is None or (len(people) == 1 and not output.is_dir()):
        return [output] * len(people)
    files: list[Path | None] = []
    for count, person in enumerate(people, 1):
        name = re.sub(r"[^\w-]+", "_", person.person)[:100]
        files.append(output / (f"{name}.{count}.csv" if output / f"{name}.csv" in files else f"{name}.csv"))
    return files


def _check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Before the replay, which may take hours."""
    from glucast import GlucastError

    for at, path in enumerate(outputs):
        check_output(path, *inputs)
        if path == Path("-"):
            raise GlucastError("the verdict goes to standard output, so give a file's name in place of -")
        if path.resolve() in [earlier.resolve() for earlier in outputs[:at]]:
            raise GlucastError(f"{path}: two outputs have this name")
        nearest = next(place for place in (path, *path.absolute().parents) if os.access(place, os.F_OK))
        if not os.access(nearest, os.W_OK) or not (nearest == path or nearest.is_dir()):
            raise GlucastError(f"{path}: cannot write: {nearest} is read-only, or not a folder")
