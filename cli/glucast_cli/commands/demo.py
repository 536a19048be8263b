from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.scores import echo_scores
from glucast_cli.verdicts import echo_verdict, replay_with_progress

if TYPE_CHECKING:
    from glucast import Forecast
    from glucast_evaluate.report.units import Units

_DAYS = 21  # the last 10 are scored, so the model has had time to learn the person
_SHOWN_EVERY = 6  # of a forecast's 5-minute steps


@click.command("demo")
@click.option("-o", "--report", type=options.PATH, default="glucast-demo.html", metavar="FILE", help="The report.")
@click.option("--days", type=click.IntRange(1), default=_DAYS, help="How long the person is followed.")
@click.option("--seed", type=int, default=0, help="Each seed is another person.")
@options.model
@options.units
@options.as_json
def command(report: Path, days: int, seed: int, model: Path | None, units: str, as_json: bool) -> None:
    """Replay a simulated person through the real daemon, print the scores and write a report."""
    from glucast_evaluate import summary
    from glucast_evaluate.report.evaluation_page import write_report
    from glucast_evaluate.report.units import UNITS
    from glucast_hil.replay import verdict
    from glucast_hil.replay.runner import DaemonTarget
    from glucast_hil.simulator.person import simulate

    check_output(report, model)
    trace = simulate(days, seed)
    options.note(f"Sending {days} day{'s' * (days > 1)} of a simulated person to the daemon, over a serial line.")
    result = replay_with_progress(trace, DaemonTarget(model))
    evaluations = [result.scored()]
    write_report(report, evaluations, UNITS[units], "glucast demo: a simulated person")
    if as_json:
        options.echo_json({**verdict.as_json([result]), "scores": summary.as_json(evaluations), "report": str(report)})
    else:
        click.echo()
        echo_scores(evaluations, units, brief=True)
        _echo_last_forecast(result.forecasts, UNITS[units])
        echo_verdict([result])
        click.echo(f"\nSimulated data says nothing about accuracy on real people. The report is {report}")
    if not result.passed:
        raise click.exceptions.Exit(1)


def _echo_last_forecast(forecasts: Sequence[Forecast], units: Units) -> None:
    from glucast.forecast import STEP_MIN

    last = next((forecast for forecast in reversed(forecasts) if forecast.values), None)
    if last is None:
        return
    steps = range(_SHOWN_EVERY - 1, len(last.values), _SHOWN_EVERY)
    rows = [["glucose", units.level(last.glucose), *(units.level(last.values[step]) for step in steps)]]
    if last.p10:
        rows += [["80% band", "", *(f"{units.level(last.p10[step])}-{units.level(last.p90[step])}" for step in steps)]]
    click.secho(f"\nThe daemon's last forecast, {units.name}", bold=True)
    options.echo_table(["", "now", *(f"in {(step + 1) * STEP_MIN} min" for step in steps)], rows)
