"""`python -m glucast_train.personal rebuild|benchmark DATA`: make the bundled model, and measure it."""

from __future__ import annotations

import json
from pathlib import Path

import click

from glucast.errors import GlucastError
from glucast.model.bundle import BUNDLED_MODEL
from glucast_evaluate.summary import scores_json
from glucast_train.options import Options
from glucast_train.personal import benchmark, cohort
from glucast_train.personal.fit import train_on
from glucast_train.personal.tables import tables

_data = click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))


@click.group()
def commands() -> None:
    """DATA holds the data sets azt1d and t1d-uom."""


@commands.command()
@_data
@click.option("-o", "--output", type=click.Path(path_type=Path), default=BUNDLED_MODEL)
def rebuild(data: Path, output: Path) -> None:
    """Train the bundled model."""
    train_on(list(cohort.people(data).values()), Options(progress=True)).save(output)
    click.echo(f"Wrote {output}.")


@commands.command("benchmark")
@_data
@click.option("--cache", type=click.Path(path_type=Path), default=".cache/benchmark", help="Keeps the folds' models.")
@click.option("--json", "as_json", is_flag=True, help="Print every person's scores in every trial.")
def measure(data: Path, cache: Path, as_json: bool) -> None:
    """Score the bundled model on the 21 people."""
    trials = benchmark.run(data, cache)
    figures = {trial: {name: scores_json(one) for name, one in people.items()} for trial, people in trials.items()}
    click.echo(json.dumps(figures, indent=2) if as_json else tables(trials))


if __name__ == "__main__":
    try:
        commands()
    except GlucastError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from error
