"""`glucast study`: run an experiment's fits, and print its tables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.fitting import fitting_options, read_people
from glucast_cli.traces import trace_options
from glucast_train.studies import STUDIES

if TYPE_CHECKING:
    from glucast_cli.traces import TraceOptions
    from glucast_train.options import TrainingOptions
    from glucast_train.studies.lab import Lab
    from glucast_train.studies.tables import Figures
    from glucast_train.studies.workers import Workers

# The "\b" keeps click from wrapping the lines.
_LIST_OF_STUDIES = "\b\n" + "\n".join(f"{name:12} {study.description}" for name, study in STUDIES.items())


@click.command("study", epilog=_LIST_OF_STUDIES)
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
    fitting: TrainingOptions,
    benchmark: bool,
    trace_options: TraceOptions,
    as_json: bool,
) -> None:
    """Run a paper's experiment, or the leaderboard of all models.

    Each fit is of one person, and is scored on that person's last days. The exit status is 1 if any failed.
    """
    from glucast import GlucastError
    from glucast_train.studies.lab import Lab

    with closing(_start_workers(jobs, cluster)) as workers:
        people = read_people(traces, trace_options, benchmark)
        lab = Lab(people, fitting, output, workers, models=models, say=options.note)
        all_figures = STUDIES[name].load().run(lab)
    if not lab.finished:
        raise GlucastError(f"the {name} study fits none of these models: {', '.join(models)}")
    # A table with a header and no rows is about models that the user did not ask for.
    shown = [figures for figures in all_figures if figures.rows or not figures.header]
    failed = [fit for fit in lab.finished if "error" in fit]
    if as_json:
        _echo_json(name, lab, shown, failures=len(failed))
    else:
        _echo_tables(lab, shown)
    for fit in failed:
        options.note(f"Failed: {fit['person']}, {fit['label']}: {fit['error']}")
    if failed:
        options.note("Run the same command again to retry; finished fits are kept.")
        click.get_current_context().exit(1)


def _start_workers(jobs: int | None, cluster: str | None) -> Workers:
    from glucast_train.processes import usable_cores
    from glucast_train.studies.workers import ClusterWorkers, LocalWorkers

    if not cluster:
        return LocalWorkers(jobs or usable_cores())
    if jobs:
        raise click.UsageError("--jobs is for local cores; on a cluster, its workers decide")
    workers = ClusterWorkers(cluster)
    if not workers.count():
        options.note(f"{cluster} has no workers yet; the fits will wait for one.")
    return workers


def _echo_json(name: str, lab: Lab, shown: Sequence[Figures], failures: int) -> None:
    tables = [
        {"title": figures.title, "header": figures.header, "rows": figures.rows, "note": figures.note}
        for figures in shown
    ]
    options.echo_json(
        {
            "study": name,
            "people": lab.people,
            "settings": lab.options.settings,
            "tiny": lab.options.tiny,
            "tables": tables,
            "failed": failures,
            "fits": lab.finished,
        }
    )


def _echo_tables(lab: Lab, shown: Sequence[Figures]) -> None:
    caveat = " The models are tiny, so mean nothing." if lab.options.tiny else ""
    click.echo(f"People: {', '.join(lab.people)}. Errors are in mg/dL on the test span, as means over the people.")
    click.echo(f"A ratio is to the RMSE of persistence.{caveat}")
    for figures in shown:
        click.echo(f"\n{figures.to_table().as_text()}")
