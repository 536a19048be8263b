"""The command `python -m glucast_hil.fuzz`, which fuzzes targets and saves what it finds."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast_hil.fuzz import TARGETS
from glucast_hil.fuzz.engine import FuzzResult, fuzz, import_atheris
from glucast_hil.fuzz.findings import check_input, limit_memory
from glucast_hil.fuzz.fuzz_target import FuzzTarget

_EXISTING = click.Path(exists=True, path_type=Path)


@click.command(context_settings={"show_default": True})
@click.argument("names", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--seconds", default=30, type=click.IntRange(1), help="Of processor time, for each target.")
@click.option("--seed", default=0, help="The same seed gives the same inputs.")
@click.option("--samples", multiple=True, type=_EXISTING, help="Traces, bundles or receiver pages, or their folder.")
@click.option("--again", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="Run just this finding.")
@click.option("-o", "--output", default=".cache/findings", type=click.Path(file_okay=False, path_type=Path))
def main(
    names: tuple[str, ...], seconds: int, seed: int, samples: tuple[Path, ...], again: Path | None, output: Path
) -> None:
    """Fuzz glucast's parsers; all of them, if none is named. Exits 1 if anything is found."""
    if again and len(names) != 1:
        raise click.UsageError("--again needs the name of the target that found it")
    sample_files = _list_files(samples)
    anything_found = False
    try:
        if not again or sys.platform != "linux":  # --again needs no atheris, but can limit its memory only on Linux
            import_atheris()
        for name in names or TARGETS:
            result = _run_target(name, sample_files, seed, seconds, again, output)
            anything_found |= bool(result.findings)
    except GlucastError as error:
        raise click.UsageError(str(error)) from error
    raise SystemExit(1 if anything_found else 0)


def _list_files(files_and_folders: Iterable[Path]) -> list[Path]:
    paths = []
    for given in files_and_folders:
        paths.append(given)
        paths.extend(given.rglob("*"))
    return sorted(path for path in paths if path.is_file())


def _run_target(
    name: str, samples: list[Path], seed: int, seconds: int, again: Path | None, output: Path
) -> FuzzResult:
    result = FuzzResult()
    with TemporaryDirectory(prefix="glucast-fuzz-") as scratch, TARGETS[name](Path(scratch), samples) as target:
        try:
            if again:
                _run_again(target, result, again)
            else:
                fuzz(target, result, seed, seconds)
        finally:  # a long run that is interrupted keeps its findings
            _report(name, result, output)
    return result


def _run_again(target: FuzzTarget, result: FuzzResult, path: Path) -> None:
    with limit_memory():
        finding = check_input(target, path.read_bytes())
    result.runs = 1
    if finding:
        result.add(finding)


def _report(name: str, result: FuzzResult, output: Path) -> None:
    """Print a target's figures, and save each finding under the target's name and the input's CRC."""
    coverage = f"branches {result.coverage} ({result.seed_coverage} by the seeds), " if result.coverage else ""
    click.echo(f"{name}: inputs {result.runs}, {coverage}findings {len(result.findings)}")
    for finding in result.findings.values():
        path = output / f"{name}-{zlib.crc32(finding.data):08x}"
        with replacing(path, "wb") as file:
            file.write(finding.data)
        click.echo(f"  {path}: {finding.cause.encode('unicode_escape').decode()}")


if __name__ == "__main__":
    main()
