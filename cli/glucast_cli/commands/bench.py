"""`glucast bench`, which measures speed and memory."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.traces import TraceOptions, trace_options
from glucast_hil.bench import PARTS

if TYPE_CHECKING:
    from glucast import Forecaster
    from glucast_hil.bench.machine import Machine
    from glucast_hil.bench.rows import BenchRow

_JSON_VERSION = 1
_PEOPLE = ("2308", "2301")  # a plain pump and a closed loop: the lightest and the heaviest history for oref0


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
@click.option(
    "--against",
    type=options.PATH,
    metavar="PYTHON",
    help="Another install's Python. Its daemon is the baseline of a loop and of the first forecast.",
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
    against: Path | None,
    parts: Sequence[str],
    quick: bool,
    trace_options: TraceOptions,
    as_json: bool,
) -> None:
    """Measure speed and memory, beside the peers.

    A reading's CPU is timed on each TRACE, or else on a simulated person. Where node is installed, the first run
    downloads oref0 from npm into ~/.cache/glucast. It keeps a core busy for minutes, so spare a rig that is looping.
    """
    from glucast import Forecaster, GlucastError, load_bundle
    from glucast_evaluate.protocol import benchmark
    from glucast_hil.bench.machine import inspect_machine
    from glucast_hil.bench.other_install import locate_daemon
    from glucast_hil.bench.setup import QUICK, BenchSetup, BenchSizes

    if sys.platform != "linux":
        raise GlucastError("the benchmark reads Linux's counters, so it runs on Linux only")
    if against:
        options.note(f"The other install's daemon is in {locate_daemon(against)}")
    machine = inspect_machine()
    forecaster = Forecaster(load_bundle(model))
    if machine.is_busy:
        options.note(f"Warning: the machine is busy (load {machine.load}), so times will be long and noisy.")
    bundles_by_path = {path: load_bundle(path) for path in bundles}
    people = trace_options.read_all(traces)
    if data:
        people += [benchmark.read_person(data, name) for name in _PEOPLE]

    chosen_parts = [part for part in PARTS if part in parts] if parts else list(PARTS)
    rows_by_part: dict[str, list[BenchRow]] = {part: [] for part in chosen_parts}
    failures = []
    with TemporaryDirectory(prefix="glucast-bench-") as scratch:
        sizes = QUICK if quick else BenchSizes()
        setup = BenchSetup(
            Path(scratch),
            model=model,
            traces=people,
            bundles=bundles_by_path,
            against=against,
            sizes=sizes,
        )
        for part in chosen_parts:
            options.note(f"Measuring {part}")
            try:
                rows_by_part[part] = list(PARTS[part](setup))
            except GlucastError as error:  # the other parts took minutes, and their figures stand
                failures.append(f"{part}: {error}")

    if as_json:
        _echo_json(machine, forecaster, rows_by_part, quick)
    else:
        _echo_table(machine, forecaster, rows_by_part, quick)
    if failures:
        raise GlucastError(f"could not measure {'; '.join(failures)}")


def _echo_json(
    machine: Machine, forecaster: Forecaster, rows_by_part: Mapping[str, Sequence[BenchRow]], quick: bool
) -> None:
    bundle = forecaster.bundle
    json_rows = []
    for part, rows in rows_by_part.items():
        json_rows += [{"part": part, **row.as_json(judged=not quick)} for row in rows]
    options.echo_json(
        {
            "version": _JSON_VERSION,
            "machine": machine._asdict(),
            "model": {"name": bundle.model, "identity": bundle.identity, "runtime": forecaster.runtime},
            "quick": quick,
            "rows": json_rows,
        }
    )


def _echo_table(
    machine: Machine, forecaster: Forecaster, rows_by_part: Mapping[str, Sequence[BenchRow]], quick: bool
) -> None:
    from glucast_hil.bench.rows import tabulate_rows

    bundle = forecaster.bundle
    hardware = f"{machine.processor}, {machine.cores} cores, {machine.architecture}"
    click.echo(f"{hardware}; Python {machine.python}, numpy {machine.numpy}")
    click.echo(f"Model: {bundle.model} ({bundle.identity}), {forecaster.runtime}\n")
    rows = [row for part_rows in rows_by_part.values() for row in part_rows]
    click.echo(tabulate_rows(rows, judged=not quick).as_text())
    for row in rows:
        if row.note:
            click.echo(f"{row.name}: {row.note}")
