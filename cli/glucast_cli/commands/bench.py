from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.traces import trace_options
from glucast_hil.bench import PARTS, machine, measure

if TYPE_CHECKING:
    from glucast_cli.traces import Reading

_PEOPLE = ("2308", "2301")  # a plain pump and a closed loop: the lightest and the heaviest history for oref0
_BUSY_LOAD = 0.75  # a core


@click.command("bench")
@click.argument("traces", metavar="[TRACE]...", nargs=-1, type=options.PATH)
@click.option("--data", type=options.PATH, metavar="DIR", help="Time T1D-UOM 2308 and 2301, from DIR/t1d-uom.")
@options.model
@click.option(
    "--bundle",
    "bundles",
    type=options.PATH,
    multiple=True,
    metavar="BUNDLE",
    help="Converted trees, or a converted net and also the trained one. Repeat it for each.",
)
@click.option("--part", "parts", type=click.Choice(list(PARTS)), multiple=True, help="Only these; repeat it for each.")
@click.option("--quick", is_flag=True, help="Tiny sizes, for a first look or a slow board. No target is judged.")
@trace_options
@options.as_json
def command(
    traces: Sequence[Path],
    data: Path | None,
    model: Path | None,
    bundles: Sequence[Path],
    parts: Sequence[str],
    quick: bool,
    reading: Reading,
    as_json: bool,
) -> None:
    """Measure speed and memory, beside the peers.

    A reading's CPU is timed on each TRACE, or else on a simulated person. Where node is installed, the first run
    downloads oref0 from npm into ~/.cache/glucast. It keeps a core busy for minutes, so spare a rig that is looping.
    """
    from glucast import Forecaster, GlucastError, load_bundle
    from glucast_evaluate.protocol.benchmark import person
    from glucast_hil.bench.rows import HEADER
    from glucast_hil.bench.setup import QUICK, Setup, Sizes

    if sys.platform != "linux":
        raise GlucastError("the benchmark reads Linux's counters, so it runs on Linux only")
    about, forecaster = machine(), Forecaster(load_bundle(model))
    if about["load"] > _BUSY_LOAD * about["cores"]:
        options.note(f"Warning: the machine is busy (load {about['load']}), so times will be long and noisy.")
    loaded = [(path, load_bundle(path)) for path in bundles]
    people = [*reading.all(traces), *(person(data, name) for name in _PEOPLE if data)]
    rows, failures = [], []
    with TemporaryDirectory(prefix="glucast-bench-") as scratch:
        setup = Setup(Path(scratch), model, people, loaded, QUICK if quick else Sizes())
        for part in (part for part in PARTS if part in parts or not parts):
            options.note(f"Measuring {part}")
            try:
                rows += [(part, row) for row in measure(part, setup)]
            except GlucastError as error:  # the other parts took minutes, and their figures stand
                failures.append(f"{part}: {error}")
    bundle = forecaster.bundle
    if as_json:
        timed = {"name": bundle.model, "identity": bundle.identity, "runtime": forecaster.runtime}
        found = [{"part": part, **row.as_json(judged=not quick)} for part, row in rows]
        options.echo_json({"version": 1, "machine": about, "model": timed, "quick": quick, "rows": found})
    else:
        click.echo("{processor}, {cores} cores, {architecture}; Python {python}, numpy {numpy}".format(**about))
        click.echo(f"Model: {bundle.model} ({bundle.identity}), {forecaster.runtime}. Figures are medians.\n")
        options.echo_table(HEADER, [row.cells(judged=not quick) for _, row in rows])
        click.echo("".join(f"{row.name}: {row.note}\n" for _, row in rows if row.note), nl=False)
    if failures:
        raise GlucastError(f"could not measure {'; '.join(failures)}")
