"""The maintainer's commands that choose the bundled model's constants, make it and measure it."""

from __future__ import annotations

import json
import zlib
from collections.abc import Sequence
from pathlib import Path

import click

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.forecast import EARLY_WITHIN_MIN
from glucast.model.bundle import BUNDLED_MODEL, load_bundle
from glucast.readers import read_trace
from glucast_train.bundled_model.benchmark.folds import train_models
from glucast_train.bundled_model.benchmark.report import markdown_report
from glucast_train.bundled_model.benchmark.run import run_benchmark, trials_json
from glucast_train.bundled_model.benchmark.scoring import after_first_day
from glucast_train.bundled_model.benchmark.trials import Plan
from glucast_train.bundled_model.cohort import load_cohort
from glucast_train.bundled_model.rebuild import train_like_bundled, with_rows_of
from glucast_train.bundled_model.search.run import search
from glucast_train.chosen import CHOSEN_FILE

_data_argument = click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
_cache_option = click.option(
    "--cache", type=click.Path(path_type=Path), default=".cache/benchmark", help="Keeps rows, models and scores."
)


@click.group()
def commands() -> None:
    """DATA holds the data sets azt1d, t1d-uom, brist1d-open and dutch-adolescents."""


@commands.command("search")
@_data_argument
@_cache_option
@click.option("-o", "--output", type=click.Path(path_type=Path), default=CHOSEN_FILE)
def search_command(data: Path, cache: Path, output: Path) -> None:
    """Choose the constants of the default model, of the online correction and of the warnings."""
    constants = search(data, _cache_of(data, cache), say=click.echo)
    with replacing(output) as file:
        file.write(json.dumps(constants, indent=2) + "\n")
    click.echo(f"Wrote {output}.")


@commands.command()
@_data_argument
@_cache_option
@click.option("-o", "--output", type=click.Path(path_type=Path), default=BUNDLED_MODEL)
@click.option(
    "--rows-of",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="TRACE",
    help="A simulated person whose rows the bundle carries. Without any, it cannot be converted.",
)
def rebuild(data: Path, cache: Path, output: Path, rows_of: Sequence[Path]) -> None:
    """Train the bundled model."""
    traces = [read_trace(path) for path in rows_of]
    bundle = train_like_bundled(list(load_cohort(data, _cache_of(data, cache)).values()), progress=True)
    if traces:
        bundle = with_rows_of(bundle, traces)
    bundle.save(output)
    click.echo(f"Wrote {output}.")


@commands.command()
@_data_argument
@_cache_option
@click.option(
    "--against",
    type=click.Path(path_type=Path),
    metavar="BUNDLE",
    help="An earlier model to compare with, which never saw the outside people.",
)
@click.option(
    "--simulated", type=click.Path(path_type=Path), metavar="TRACE", help="A simulated person who is looped by oref0."
)
@click.option("--full", "is_full", is_flag=True, help="Add the slow trials: personalised, and a 15-minute sensor.")
@click.option("--json", "as_json", is_flag=True, help="Print every person's scores in every trial, the slow ones too.")
def benchmark(
    data: Path, cache: Path, against: Path | None, simulated: Path | None, is_full: bool, as_json: bool
) -> None:
    """Score the bundled model on the outside people and on the 21."""
    # A bad file is reported before the slow work.
    earlier = load_bundle(against) if against else None
    if earlier and (earlier.adaptation is None or earlier.output_min[-1] < EARLY_WITHIN_MIN):
        raise GlucastError(f"{against} cannot be compared: it needs a band that reaches {EARLY_WITHIN_MIN} minutes")
    simulated_span = after_first_day(read_trace(simulated)) if simulated else None
    cache = _cache_of(data, cache)
    plan = Plan(data, cache, train_models(data, cache), against, is_full=is_full or as_json)
    if as_json:
        click.echo(json.dumps(trials_json(plan), indent=2))
    else:
        click.echo(markdown_report(run_benchmark(plan, simulated_span)))


def _cache_of(data: Path, cache: Path) -> Path:
    """Give each folder of data a cache of its own, so that nothing is ever taken for the result of other data."""
    return cache / f"data-{zlib.crc32(bytes(data.resolve())):08x}"


def main() -> None:
    """Run a command, and turn a user's error into one message and exit 2."""
    try:
        commands()
    except GlucastError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from error
