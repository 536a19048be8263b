"""The maintainer's commands that make the bundled model and measure it."""

from __future__ import annotations

import json
from pathlib import Path

import click

from glucast.errors import GlucastError
from glucast.model.bundle import BUNDLED_MODEL
from glucast_evaluate.summary import scores_json
from glucast_train.bundled_model.benchmark import run_benchmark
from glucast_train.bundled_model.cohort import load_cohort
from glucast_train.bundled_model.report import markdown_report
from glucast_train.options import TrainingOptions
from glucast_train.pipeline import train_on

_data_argument = click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))


@click.group()
def commands() -> None:
    """DATA holds the data sets azt1d and t1d-uom."""


@commands.command()
@_data_argument
@click.option("-o", "--output", type=click.Path(path_type=Path), default=BUNDLED_MODEL)
def rebuild(data: Path, output: Path) -> None:
    """Train the bundled model."""
    people = list(load_cohort(data).values())
    train_on(people, TrainingOptions(progress=True)).save(output)
    click.echo(f"Wrote {output}.")


@commands.command()
@_data_argument
@click.option("--cache", type=click.Path(path_type=Path), default=".cache/benchmark", help="Keeps the folds' models.")
@click.option("--json", "as_json", is_flag=True, help="Print every person's scores in every trial.")
def benchmark(data: Path, cache: Path, as_json: bool) -> None:
    """Score the bundled model on the 21 people."""
    trials = run_benchmark(data, cache)
    if not as_json:
        click.echo(markdown_report(trials))
        return
    figures = {}
    for trial, people in trials.items():
        figures[trial] = {name: scores_json(scores) for name, scores in people.items()}
    click.echo(json.dumps(figures, indent=2))


def main() -> None:
    """Run a command, and turn a user's error into one message and exit 2."""
    try:
        commands()
    except GlucastError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from error
