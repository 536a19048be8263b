"""`glucast demo`, which shows the whole path on a simulated person."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.scores import echo_scores

if TYPE_CHECKING:
    from glucast import Forecast
    from glucast_evaluate.report.units import Units

_DAYS = 21  # the last 10 are scored, so the model has had time to learn the person
_SHOWN_EVERY_MIN = 30  # of the last forecast


@click.command("demo")
@click.option("-o", "--report", type=options.PATH, default="glucast-demo.html", metavar="FILE", help="The report.")
@click.option("--days", type=click.IntRange(1), default=_DAYS, help="How long the person is followed.")
@click.option("--seed", type=int, default=0, help="Each seed is another person.")
@options.model
@options.units
@options.as_json
def command(report: Path, days: int, seed: int, model: Path | None, units: str, as_json: bool) -> None:
    """Replay a simulated person through the real daemon, print the scores and write a report."""
    from glucast_cli.verdicts import echo_verdict, replay_with_progress
    from glucast_evaluate import summary
    from glucast_evaluate.report.evaluation_page import write_report
    from glucast_evaluate.report.units import UNITS
    from glucast_hil.replay import verdict
    from glucast_hil.simulator.person import simulate
    from glucast_hil.targets.daemon_process import DaemonTarget

    check_output(report, model)
    trace = simulate(days, seed)
    span = "1 day" if days == 1 else f"{days} days"
    options.note(f"Sending {span} of a simulated person to the daemon, over a serial line.")
    result = replay_with_progress(trace, DaemonTarget(model))
    evaluations = [result.score()]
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
    from glucast_evaluate.report.table import Table

    last = next((forecast for forecast in reversed(forecasts) if forecast.values), None)
    if last is None:
        return
    header = ["", "now"]
    glucose = ["glucose", units.level(last.glucose)]
    band = ["80% band", ""]
    horizon_min = len(last.values) * STEP_MIN
    for minutes in range(_SHOWN_EVERY_MIN, horizon_min + 1, _SHOWN_EVERY_MIN):
        step = minutes // STEP_MIN - 1
        header.append(f"in {minutes} min")
        glucose.append(units.level(last.values[step]))
        if last.p10:
            band.append(f"{units.level(last.p10[step])}-{units.level(last.p90[step])}")
    table = Table(f"The daemon's last forecast, {units.name}", header, [glucose, band] if last.p10 else [glucose])
    click.secho(f"\n{table.title}", bold=True)
    click.echo(table.grid())
