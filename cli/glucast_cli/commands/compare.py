"""The `compare` command, which puts bundles side by side on one person's readings."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.commands.convert import bundle_path, show_step
from glucast_cli.outputs import check_output
from glucast_cli.scores import parse_minutes
from glucast_cli.traces import trace_options

if TYPE_CHECKING:
    from glucast_cli.traces import TraceOptions


@click.command("compare")
@click.argument("bundles", metavar="BUNDLE...", nargs=-1, required=True, type=options.PATH)
@click.option("--trace", type=options.PATH, required=True, metavar="TRACE", help="The readings to forecast.")
@click.option(
    "--every-precision", is_flag=True, help="Also convert the first bundle to each precision, and list those."
)
@click.option(
    "--horizons", callback=parse_minutes, metavar="MINUTES,...", help="Which to list.  [default: 30,60,90,120]"
)
@click.option("--test-days", type=click.FloatRange(0, min_open=True), default=10, metavar="DAYS", help="The last days.")
@click.option("--whole", is_flag=True, help="Use the whole trace, for models that never saw it.")
@click.option("--benchmark", is_flag=True, help="Take --person from the benchmark; TRACE holds azt1d and t1d-uom.")
@click.option("--report", type=options.PATH, metavar="FILE", help="Also write an HTML page with charts.")
@options.units
@trace_options
@options.as_json
def command(
    bundles: Sequence[Path],
    trace: Path,
    every_precision: bool,
    horizons: list[int] | None,
    test_days: float,
    whole: bool,
    benchmark: bool,
    report: Path | None,
    units: str,
    trace_options: TraceOptions,
    as_json: bool,
) -> None:
    """Put bundles side by side: accuracy, size and speed.

    Differences are from the first bundle. The word `bundled` stands for the model that ships with glucast.
    """
    from glucast_convert.compare import tables
    from glucast_convert.compare.report import write_report
    from glucast_convert.compare.runner import compare, in_every_precision, load_named_bundles
    from glucast_evaluate.protocol.benchmark import read_person
    from glucast_evaluate.report.units import UNITS

    if benchmark and not trace_options.person:
        raise click.UsageError("--benchmark needs --person: compare takes one person at a time")
    paths = [bundle_path(word) for word in bundles]
    check_output(report, trace, *paths)
    named_bundles = load_named_bundles(paths)
    person_trace = (
        read_person(trace, trace_options.person)
        if benchmark and trace_options.person
        else trace_options.read_one(trace)
    )
    with tempfile.TemporaryDirectory(prefix="glucast-") as folder:
        if every_precision:
            named_bundles += in_every_precision(named_bundles[0], Path(folder), show_step)
        comparison = compare(named_bundles, person_trace, None if whole else test_days, horizons, show_step)
    if report:
        write_report(report, comparison, UNITS[units])
    if as_json:
        options.echo_json(tables.as_json(comparison))
    else:
        click.echo(tables.heading(comparison))
        for table in tables.tables(comparison, UNITS[units]):
            click.echo(f"\n{table.as_text()}")
        findings = comparison.findings
        if findings:
            click.echo("\n" + "\n".join(findings))
    for warning in comparison.warnings:
        options.note(f"Warning: {warning}.")
    if report:
        options.note(f"Wrote {report}")
