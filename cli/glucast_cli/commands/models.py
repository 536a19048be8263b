"""`glucast models`: the table of models, or the settings of one."""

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
        described = [
            {
                "name": model_name,
                "paper": model.paper,
                "description": model.description,
                "on_the_rig": model.on_the_rig,
                "settings": model.settings,
            }
            for model_name, model in models.items()
        ]
        options.echo_json(described)
        return
    model_rows = [(key, model.paper or "-", model.on_the_rig, model.description) for key, model in models.items()]
    _echo_text_table(("model", "paper", "on the rig", "what it is"), model_rows)
    if name and models[name].settings:
        click.echo()
        setting_rows = [(key, str(default), SETTINGS[key].meaning) for key, default in models[name].settings.items()]
        _echo_text_table(("--set", "default", "meaning"), setting_rows)


def _echo_text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from glucast_evaluate.report.table import Table

    click.echo(Table("", header, rows, text_columns=len(header)).grid())
