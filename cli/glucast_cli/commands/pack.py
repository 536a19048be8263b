"""`glucast pack`."""

import click


@click.command(hidden=True)
def command() -> None:
    """Refuse, as this command is not built yet."""
    raise click.UsageError("this command is not built yet")
