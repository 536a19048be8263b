"""`glucast service`, which prints a systemd unit."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from glucast_cli import options
from glucast_cli.commands.run import settings_options


@click.command()
@settings_options
def command(config: Path | None, **flags: Any) -> None:
    """Print a systemd unit that runs the daemon with these settings, as this user.

    \b
    glucast service --oref0 ~/myopenaps | sudo tee /etc/systemd/system/glucast.service
    sudo systemctl enable --now glucast
    """
    from glucast.errors import GlucastError
    from glucast_edge.config import default_file, file_in_use, load_config
    from glucast_edge.process.service import make_unit

    settings = load_config(config, flags)
    settings_file = file_in_use(config, flags)
    try:
        settings.check_source()
    except GlucastError:
        settings_file = settings_file or default_file()
        options.note(f"No source is set. Set one in {settings_file}, and print the unit again.")
    if (settings.nightscout and not settings.token_file) or (settings.post_to and not settings.post_token_file):
        options.note("The service does not see your environment: a site that needs a token needs a token file.")
    click.echo(make_unit(settings, settings_file, flags), nl=False)
