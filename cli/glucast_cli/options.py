"""Options and output that several commands share."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path)

model = click.option("--model", type=PATH, metavar="BUNDLE", help="A bundle.  [default: the bundled model]")
horizon = click.option(
    "--horizon", "horizon_min", type=int, metavar="MINUTES", help="How far to forecast, up to 240.  [default: 120]"
)
low_threshold = click.option(
    "--low-threshold",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="P",
    help="Warn from this probability of a low; lower warns sooner and more often.  [default: the model's]",
)
units = click.option(
    "--units",
    type=click.Choice(["mg/dL", "mmol/L"], case_sensitive=False),
    default="mg/dL",
    help="How to show glucose.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def note(message: str) -> None:
    """Say something beside the result, which has standard output to itself."""
    click.echo(message, err=True)


def echo_json(result: Any) -> None:
    """Print a result as indented JSON. It must hold no NaN, which JSON cannot spell."""
    click.echo(json.dumps(result, indent=2, allow_nan=False))


def echo_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table whose first column is set to the left and the rest to the right."""
    from glucast_evaluate.report.table import Table  # the daemon, which imports this module, does without it

    cells = [[str(cell) for cell in row] for row in rows]
    click.echo(Table("", header, cells).grid())
