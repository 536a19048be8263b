"""`glucast service`, which prints a systemd unit."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click

from glucast_cli import options
from glucast_cli.commands.run import settings_options


@click.command()
@settings_options
def command(config: Path | None, **flags: Any) -> None:
    """Print a systemd unit that runs the daemon with these settings, as this user.

    `glucast setup` installs and starts this unit for you.
    """
    from glucast.errors import GlucastError
    from glucast_edge.alerts.receivers import read_receivers
    from glucast_edge.config import default_file, file_in_use, load_config, read_settings
    from glucast_edge.process.accounts import current_user
    from glucast_edge.process.service import Launch, make_folders, make_unit

    settings = load_config(config, flags)
    read_receivers(settings)
    settings_file = file_in_use(config, flags)
    in_file = read_settings(settings_file) if settings_file else {}
    try:
        settings.check_source()
    except GlucastError:
        settings_file = settings_file or default_file()
        options.note(f"No source is set. Set one in {settings_file}, and print the unit again.")
    if (settings.nightscout and not settings.token_file) or (settings.post_to and not settings.post_token_file):
        options.note("The service does not see your environment: a site that needs a token needs a token file.")
    user = current_user()
    unit = make_unit(settings, Launch(Path(sys.executable), user, settings_file, in_file, flags))
    make_folders(settings)
    click.echo(unit, nl=False)
