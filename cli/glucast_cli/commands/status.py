"""`glucast status`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from glucast_cli import options
from glucast_cli.commands import run


@click.command()
@run.config
@run.state
@click.option("--units", metavar="mg/dL|mmol/L", help="How to show glucose.  [default: the settings', or mg/dL]")
@click.option("--days", type=click.IntRange(1, 3660), default=7, metavar="N", help="Score this many days.")
@options.as_json
def command(config: Path | None, days: int, as_json: bool, **flags: Any) -> None:
    """Show the rig's latest forecast, its sources and its own accuracy.

    Exits 0 only if there is a current forecast: 1 if it is stale or refused.
    """
    from glucast_edge.config import load_config
    from glucast_edge.status import terminal as status

    settings = load_config(config, flags)
    found, units = status.gather(settings.state, days), settings.units
    if as_json:
        options.echo_json(found)
    else:
        click.echo("\n".join([*status.forecast_lines(found, units), "", *status.health_lines(found), ""]))
        rows = [
            [
                f"{row['horizon_min']} min",
                row["readings"],
                *(status.level(row[name], units, 1) for name in ("glucast", "persistence")),
                *((status.level(row["oref0"], units, 1), row["oref0_curve"]) if row["oref0_curve"] else ("", "")),
            ]
            for row in found["accuracy"]["rmse"]
        ]
        if rows:
            width = 6 if any(row[-1] for row in rows) else 4
            click.echo(f"Error on this rig (RMSE in {units}), over up to {days} day{'s' * (days > 1)}:")
            header = ["ahead", "readings", "glucast", "persistence", "oref0", "curve"]
            options.echo_table(header[:width], [row[:width] for row in rows])
        else:
            click.echo("No forecast is old enough to be scored yet.")
    if not status.is_current(found):
        raise SystemExit(1)
