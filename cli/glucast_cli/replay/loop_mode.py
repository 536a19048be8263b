"""`glucast replay --loop`: the daemon follows oref0's folder and a Nightscout site, for a simulated person."""

from __future__ import annotations

from dataclasses import replace

import click

from glucast import Forecaster, load_bundle
from glucast_cli import options
from glucast_cli.replay.arguments import ReplayArguments
from glucast_cli.replay.output_files import check_outputs, note_written, write_forecast_file
from glucast_cli.verdicts import echo_outcomes, exit_on_sigterm, show_progress
from glucast_hil.looped import loop_verdict as verdict
from glucast_hil.looped.loop_faults import fault_names
from glucast_hil.looped.looped_replay import LoopedReplay, replay_looped
from glucast_hil.looped.scenario import Scenario
from glucast_hil.targets.daemon_process import DaemonTarget


def replay_loop(arguments: ReplayArguments) -> bool:
    """Run the looped replay, write the outputs and print the verdict. Return whether every check passed."""
    check_outputs([arguments.output, arguments.junit], inputs=[arguments.model])
    scenario = _choose_scenario(arguments)
    target = DaemonTarget(arguments.model, arguments.horizon_min, arguments.low_threshold)
    # A bad model or horizon is reported at once, and not after weeks of loops have been simulated.
    horizon_min = Forecaster(load_bundle(target.model), horizon_min=target.horizon_min).horizon_min

    with exit_on_sigterm(), show_progress(f"simulated-{scenario.seed}") as progress:
        result = replay_looped(scenario, target, arguments.keep, arguments.stop_at_failure, progress)
    if result.left_out:
        options.note(f"Warning: the days had no room for some faults: {', '.join(result.left_out)}.")

    if arguments.output:
        write_forecast_file(arguments.output, result.forecasts, horizon_min)
    if arguments.junit:
        verdict.write_junit(arguments.junit, result)
    if arguments.as_json:
        options.echo_json(verdict.as_json(result))
    else:
        _echo_verdict(result)
    note_written(arguments.output, arguments.junit, arguments.keep)
    return result.passed


def _choose_scenario(arguments: ReplayArguments) -> Scenario:
    sources = tuple(name.strip() for name in arguments.sources.split(","))
    scenario = Scenario(arguments.days, arguments.seed, sources)
    if arguments.fault_names is None:
        return scenario
    return replace(scenario, faults=fault_names(arguments.fault_names, sources))


def _echo_verdict(result: LoopedReplay) -> None:
    click.echo(verdict.describe(result))
    echo_outcomes({check.name: check.outcome for check in result.checks})
    for check in result.checks:
        if check.failures:
            click.echo(f"\n{check.name}: failed {check.failures:,} times, first in each run of failures at")
            click.echo("\n".join(f"  {problem.text}" for problem in check.examples))
