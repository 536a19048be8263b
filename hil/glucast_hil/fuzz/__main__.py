"""`python -m glucast_hil.fuzz`"""

from __future__ import annotations

import sys
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast_hil.fuzz import TARGETS
from glucast_hil.fuzz.engine import Result, attempt, bounded_memory, fuzz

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
    if sys.platform != "linux":
        raise click.UsageError("the fuzzer can cap its memory only on Linux")
    if again and len(names) != 1:
        raise click.UsageError("--again needs the name of the target that found it")
    paths = sorted(path for given in samples for path in (given, *given.rglob("*")) if path.is_file())
    try:
        results = [_run(name, paths, seed, seconds, again, output) for name in names or TARGETS]
    except GlucastError as error:
        raise click.UsageError(str(error)) from error
    raise SystemExit(int(any(result.findings for result in results)))


def _run(name: str, samples: list[Path], seed: int, seconds: int, again: Path | None, output: Path) -> Result:
    result = Result()
    with TemporaryDirectory(prefix="glucast-fuzz-") as scratch, TARGETS[name](Path(scratch), samples) as target:
        try:
            with bounded_memory():
                if again:
                    result.outcomes.add(attempt(target, again.read_bytes(), result))
                else:
                    fuzz(target, seed, result, seconds)
        finally:  # a long run that is interrupted keeps its findings
            _report(name, result, output)
    return result


def _report(name: str, result: Result, output: Path) -> None:
    click.echo(f"{name}: inputs {result.runs}, outcomes {len(result.outcomes)}, findings {len(result.findings)}")
    for data, cause in result.findings.values():
        path = output / f"{name}-{zlib.crc32(data):08x}"
        with replacing(path, "wb") as file:
            file.write(data)
        click.echo(f"  {path}: {cause.encode('unicode_escape').decode()}")


if __name__ == "__main__":
    main()
