from __future__ import annotations

from collections.abc import Sequence

import click

from glucast_cli import options


@click.command("models")
@click.argument("name", required=False)
@options.as_json
def command(name: str | None, as_json: bool) -> None:
    """List the models that can be trained, or one model's settings."""
    from glucast_train.models import MODELS, find_model
    from glucast_train.settings import SETTINGS

    models = {name: find_model(name)} if name else MODELS
    if as_json:
        fields = ("paper", "description", "on_the_rig", "settings")
        options.echo_json(
            [{"name": key, **{field: getattr(model, field) for field in fields}} for key, model in models.items()]
        )
        return
    rows = [(key, model.paper or "-", model.on_the_rig, model.description) for key, model in models.items()]
    _echo_text([("model", "paper", "on the rig", "what it is"), *rows])
    if name and models[name].settings:
        click.echo()
        rows = [(key, str(value), SETTINGS[key].meaning, "") for key, value in models[name].settings.items()]
        _echo_text([("--set", "default", "meaning", ""), *rows])


def _echo_text(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
