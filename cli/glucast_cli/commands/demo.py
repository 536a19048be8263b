"""`glucast demo`, which shows the whole path on a simulated person."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.scores import echo_scores

if TYPE_CHECKING:
    from glucast import Forecast
    from glucast_evaluate.report.units import Units

_DAYS = 21  # the last 10 are scored, so the model has had time to learn the person
_SHOWN_EVERY_MIN = 30  # of the last forecast
_REPORT_FLAGS = ("report", "days", "as_json")
_LIVE_FLAGS = ("speed", "listen", "secret_file")


@click.command("demo")
@click.option("-o", "--report", type=options.PATH, default="glucast-demo.html", metavar="FILE", help="The report.")
@click.option("--days", type=click.IntRange(1), default=_DAYS, help="How long the person is followed.")
@click.option("--seed", type=int, default=0, help="Each seed is another person.")
@options.model
@options.units
@options.as_json
@click.option("--live", is_flag=True, help="Play the person on the page for a phone instead, until Ctrl-C.")
@click.option("--speed", type=click.IntRange(1, 120), default=30, help="With --live: how many times faster than life.")
@click.option(
    "--listen", default="127.0.0.1:0", metavar="HOST:PORT", help="With --live: as in serve; 0 is a free port."
)
@click.option("--secret-file", type=options.PATH, metavar="FILE", help="With --live: as in serve.")
def command(live: bool, seed: int, model: Path | None, units: str, **flags: Any) -> None:
    """Replay a simulated person through the real daemon, print the scores and write a report."""
    if live:
        _refuse(_REPORT_FLAGS, "does not go with --live")
        _play_live(seed, model, units, *(flags[name] for name in _LIVE_FLAGS))
    else:
        _refuse(_LIVE_FLAGS, "needs --live")
        _replay(seed, model, units, *(flags[name] for name in _REPORT_FLAGS))


def _refuse(names: Sequence[str], why: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"{option.opts[-1]} {why}")


def _play_live(seed: int, model: Path | None, units: str, speed: int, listen: str, secret_file: Path | None) -> None:
    from glucast_edge.config import Config
    from glucast_hil.live.demo import play_live
    from glucast_hil.live.story import LEAD_IN_S, choose_story

    def announce(url: str) -> None:
        click.echo(f"Open {url} in a browser. Ctrl-C ends the demo.")
        pace = "in real time" if speed == 1 else f"{speed} times faster than life"
        options.note(f"Their next low is {LEAD_IN_S / speed:.0f} seconds away. Time runs {pace}.")

    config = Config(model=model, units=units, listen=listen, secret_file=secret_file)
    options.note("Sending a week of a simulated person to the daemon. No alert is sent, and nothing is kept.")
    play_live(choose_story(seed), speed, config, announce)


def _replay(seed: int, model: Path | None, units: str, report: Path, days: int, as_json: bool) -> None:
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
        options.note("To watch this person on the page for a phone, type: glucast demo --live")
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
