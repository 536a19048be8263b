"""`glucast status`, which shows what a daemon has left in its state folder."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glucast_cli import options
from glucast_cli.commands.run import config_option, state_option, units_option

if TYPE_CHECKING:
    from glucast_edge.config import Config
    from glucast_edge.status.report import Document


@click.command()
@config_option
@state_option
@units_option
@click.option("--days", type=click.IntRange(1, 3660), default=7, metavar="N", help="Score this many days.")
@options.as_json
def command(config: Path | None, days: int, as_json: bool, **flags: Any) -> None:
    """Show the rig's latest forecast, its sources and its own accuracy.

    When something is wrong, it names the cause and the cure. Exits 0 only if there is a current forecast: 1 if it is
    stale or refused.
    """
    from glucast_edge.status import summary, terminal

    settings = load_settings(config, flags)
    status = summary.gather(settings.state, days)
    if as_json:
        options.echo_json(status)
    else:
        click.echo("\n".join(terminal.forecast_lines(status, settings.units)) + "\n")
        click.echo("\n".join(terminal.health_lines(status)) + "\n")
        _echo_accuracy(status["accuracy"]["rmse"], days, settings.units)
    if not summary.is_current(status):
        raise SystemExit(1)


def load_settings(path: Path | None, flags: dict[str, Any]) -> Config:
    """Read the daemon's settings for a command that looks at its state, and say if that needs `sudo`."""
    from glucast.errors import GlucastError
    from glucast_edge.config import default_file, load_config
    from glucast_edge.status.diagnosis import with_sudo

    try:
        return load_config(path, flags)
    except GlucastError as error:
        if isinstance(error.__cause__, PermissionError):
            raise GlucastError(f"{error}. Type: {with_sudo('--config', path or default_file())}") from error
        raise


def read_rig(name: str, path: Path | None, flags: dict[str, Any]) -> tuple[Config, Document]:
    """Read the settings and the present status for the command `name`, with that name in the cures of any error."""
    from glucast.errors import GlucastError
    from glucast_edge.status import summary

    try:
        settings = load_settings(path, flags)
        return settings, summary.gather_present(settings.state, days=1)
    except GlucastError as error:
        raise GlucastError(str(error).replace(" glucast status", f" glucast {name}")) from error


def _echo_accuracy(scores: list[dict[str, Any]], days: int, units: str) -> None:
    from glucast_edge.status.units import format_glucose

    if not scores:
        click.echo("No forecast is old enough to be scored yet.")
        return
    has_oref0 = any(score["oref0_curve"] for score in scores)
    header = ["ahead", "readings", "glucast", "persistence"]
    if has_oref0:
        header += ["oref0", "curve"]
    rows = []
    for score in scores:
        row = [f"{score['horizon_min']} min", score["readings"]]
        row.append(format_glucose(score["glucast"], units, decimals=1))
        row.append(format_glucose(score["persistence"], units, decimals=1))
        if score["oref0_curve"]:
            row += [format_glucose(score["oref0"], units, decimals=1), score["oref0_curve"]]
        elif has_oref0:
            row += ["", ""]
        rows.append(row)
    span = "1 day" if days == 1 else f"{days} days"
    click.echo(f"Error on this rig (RMSE in {units}), over up to {span}:")
    options.echo_table(header, rows)
    click.echo("\nFor the lows that were caught and the false alerts, see: glucast thresholds")
