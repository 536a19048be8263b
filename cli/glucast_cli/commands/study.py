from __future__ import annotations

import importlib
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.fitting import fitting_options, people
from glucast_cli.traces import trace_options
from glucast_train.studies import STUDIES

if TYPE_CHECKING:
    from glucast_cli.traces import Reading
    from glucast_train.options import Options
    from glucast_train.studies.tables import Cell, Table


@click.command("study", epilog="\b\n" + "\n".join(f"{name:12} {about}" for name, about in STUDIES.items()))
@click.argument("name", metavar="NAME", type=click.Choice(list(STUDIES)))
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="glucast-fits",
    metavar="DIR",
    help="Where finished fits are kept. Run again to resume.",
)
@click.option("--model", "models", multiple=True, metavar="NAME", help="Fit only this model; may be repeated.")
@click.option("--jobs", type=click.IntRange(1, 256), metavar="N", help="Fits at a time.  [default: one a core]")
@click.option("--cluster", metavar="ADDRESS", help="Run the fits on this Dask scheduler's workers.")
@fitting_options
@trace_options
@options.as_json
def command(
    name: str,
    traces: Sequence[Path],
    output: Path,
    models: Sequence[str],
    jobs: int | None,
    cluster: str | None,
    fitting: Options,
    benchmark: bool,
    reading: Reading,
    as_json: bool,
) -> None:
    """Run a paper's experiment, or the leaderboard of all models.

    Each fit is of one person, and is scored on that person's last days. The exit status is 1 if any failed.
    """
    from glucast import GlucastError
    from glucast_train.studies.lab import Lab
    from glucast_train.studies.workers import ClusterWorkers, LocalWorkers, usable_cores

    if jobs and cluster:
        raise click.UsageError("--jobs is for local cores; on a cluster, its workers decide")
    with closing(ClusterWorkers(cluster) if cluster else LocalWorkers(jobs or usable_cores())) as workers:
        if isinstance(workers, ClusterWorkers) and not workers.count():
            options.note(f"{cluster} has no workers yet; the fits will wait for one.")
        lab = Lab(people(traces, reading, benchmark), fitting, output, workers, models, options.note)
        tables = importlib.import_module(f"glucast_train.studies.{name}").run(lab)
    if not lab.finished:
        raise GlucastError(f"the {name} study fits none of these models: {', '.join(models)}")
    tables = [table for table in tables if table.rows or not table.header]
    failed = [fit for fit in lab.finished if "error" in fit]
    if as_json:
        shown = [{key: getattr(table, key) for key in ("title", "header", "rows", "note")} for table in tables]
        about = {"study": name, "people": lab.people, "settings": lab.options.settings, "tiny": fitting.tiny}
        options.echo_json({**about, "tables": shown, "failed": len(failed), "fits": lab.finished})
    else:
        click.echo(f"People: {', '.join(lab.people)}. Errors are in mg/dL on the test span, as means over the people.")
        click.echo("A ratio is to the RMSE of persistence." + " The models are tiny, so mean nothing." * fitting.tiny)
        for table in tables:
            _echo(table)
    for fit in failed:
        options.note(f"Failed: {fit['person']}, {fit['label']}: {fit['error']}")
    if failed:
        options.note("Run the same command again to retry; finished fits are kept.")
        click.get_current_context().exit(1)


def _echo(table: Table) -> None:
    click.echo(f"\n{table.title}")
    if table.rows:
        options.echo_table(table.header, [list(map(_text, row, table.decimals)) for row in table.rows])
    if table.note:
        click.echo(table.note)


def _text(cell: Cell, decimals: int) -> str:
    if cell is None:
        return "-"
    return cell if isinstance(cell, str) else f"{cell:.{decimals}f}"
