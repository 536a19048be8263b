"""The command `python -m glucast_hil.machines`, which runs the campaign of power cuts by itself."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from glucast.errors import GlucastError
from glucast_convert.packing.archive import pack
from glucast_hil.machines.console import MachineDown
from glucast_hil.machines.image import MachineImage, prepare_image
from glucast_hil.machines.machine import CommandFailed, Machine
from glucast_hil.machines.power_cuts import CampaignResult, Moment, install_service, run_campaign
from glucast_hil.machines.specs import I386


@click.command(context_settings={"show_default": True})
@click.option(
    "--cuts", default=10, type=click.IntRange(1), help="How often to cut the power, on all machines together."
)
@click.option("--jobs", default=1, type=click.IntRange(1), help="How many machines run at once, each on a core.")
@click.option("--seed", default=0, type=click.IntRange(0), help="The first machine's. Each of the others has the next.")
@click.option(
    "--archive",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="An archive for the Edison, with no model.  [default: a new one]",
)
def main(cuts: int, jobs: int, seed: int, archive: Path | None) -> None:
    """Cut the power of an emulated i386 machine, while its service takes a replay. Exits 1 if a check fails."""
    shares = [len(range(job, cuts, jobs)) for job in range(min(jobs, cuts))]
    try:
        with TemporaryDirectory(prefix="glucast-cuts-") as scratch, ThreadPoolExecutor(jobs) as pool:
            image = prepare_image(I386)
            if archive is None:
                archive = Path(scratch, "glucast.tar.gz")
                pack(I386.pack_target, archive)
            runs = [pool.submit(_run, image, archive, share, seed + job) for job, share in enumerate(shares)]
            results = [run.result() for run in runs]
    except (GlucastError, CommandFailed, MachineDown) as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from error
    _report(results)
    raise SystemExit(0 if all(result.passed for result in results) else 1)


def _run(image: MachineImage, archive: Path, cuts: int, seed: int) -> CampaignResult:
    numbers = iter(range(1, cuts + 1))

    def show_cut(moment: Moment) -> None:
        click.echo(f"seed {seed}: cut {next(numbers)} of {cuts}, {moment.value}", err=True)

    with TemporaryDirectory(prefix="glucast-cuts-") as scratch, Machine(image, Path(scratch)) as machine:
        machine.boot()
        install_service(machine, archive)
        return run_campaign(machine, cuts, seed, show_cut)


def _report(results: Sequence[CampaignResult]) -> None:
    cuts = sum((result.cuts for result in results), Counter[Moment]())
    figures = {
        "power cuts": sum(cuts.values()),
        **{f"  {moment.value}": cuts[moment] for moment in Moment},
        "writes dropped by the disk": sum(result.dropped_writes for result in results),
        "acknowledged events": sum(result.acknowledged_events for result in results),
        "  lost": sum(result.lost_events for result in results),
        "forecasts compared": sum(result.compared_forecasts for result in results),
        "  largest difference, mg/dL": f"{max(result.largest_difference_mg_dl for result in results):.2f}",
    }
    for name, figure in figures.items():
        click.echo(f"{name:32}{figure:>8}")
    problems = [problem for result in results for problem in result.problems]
    click.echo("\n".join(problems) or "Every check passed.")


if __name__ == "__main__":
    main()
