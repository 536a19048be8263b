"""`glucast service`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from glucast_cli import options
from glucast_cli.commands.run import settings


@click.command()
@settings
def command(config: Path | None, **flags: Any) -> None:
    """Print a systemd unit that runs the daemon with these settings, as this user.

    \b
    glucast service --oref0 ~/myopenaps | sudo tee /etc/systemd/system/glucast.service
    sudo systemctl enable --now glucast
    """
    from glucast.errors import GlucastError
    from glucast_edge.config import default_file, file_in_use, load_config
    from glucast_edge.process.service import unit

    chosen, config = load_config(config, flags), file_in_use(config, flags)
    try:
        chosen.check_source()
    except GlucastError:
        config = config or default_file()
        options.note(f"No source is set. Set one in {config}, and print the unit again.")
    if (chosen.nightscout and not chosen.token_file) or (chosen.post_to and not chosen.post_token_file):
        options.note("The service does not see your environment: a site that needs a token needs a token file.")
    click.echo(unit(chosen, config, flags), nl=False)
