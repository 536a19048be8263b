"""`glucast snooze`, for a rig that has no page."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from glucast_cli.commands.run import config_option, state_option
from glucast_cli.commands.status import read_rig


@click.command()
@config_option
@state_option
@click.option("--minutes", type=int, default=30, metavar="N", help="For how long, up to 120.")
def command(config: Path | None, minutes: int, **flags: Any) -> None:
    """Hold back the alerts of the present low. The warning itself stays on show."""
    from glucast_edge.status.snooze import snooze, snooze_in_words

    settings, _ = read_rig("snooze", config, flags)
    click.echo(snooze_in_words(snooze(settings.state, minutes)))
