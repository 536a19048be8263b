"""`python -m glucast_hil.fuzz`"""

from __future__ import annotations

import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast_hil.fuzz import files, wire
from glucast_hil.fuzz.engine import Result, Target, attempt, fuzz

TARGETS = {
    "requests": wire.requests,
    "events": wire.events,
    "replies": wire.replies,
    "receiver": wire.receiver,
    "traces": files.traces,
    "bundles": files.bundles,
}
_EXISTING = click.Path(exists=True, path_type=Path)


@click.command(context_settings={"show_default": True})
@click.argument("names", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--seconds", default=30.0, help="For each target.")
@click.option("--seed", default=0)
@click.option("--samples", multiple=True, type=_EXISTING, help="Traces, bundles or receiver pages, or their folder.")
@click.option("--again", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="Run just this finding.")
@click.option("-o", "--output", default=".cache/findings", type=click.Path(file_okay=False, path_type=Path))
def main(
    names: tuple[str, ...], seconds: float, seed: int, samples: tuple[Path, ...], again: Path | None, output: Path
) -> None:
    """Fuzz glucast's parsers; all of them, if none is named. Exits 1 if anything is found."""
    if again and len(names) != 1:
        raise click.UsageError("--again needs the name of the target that found it")
    paths = sorted(path for given in samples for path in (given, *given.rglob("*")) if path.is_file())
    found = False
    try:
        for name in names or TARGETS:
            with TemporaryDirectory(prefix="glucast-fuzz-") as scratch, TARGETS[name](Path(scratch), paths) as target:
                result = _once(target, again) if again else fuzz(target, seed, seconds)
            _report(name, result, output)
            found |= bool(result.findings)
    except GlucastError as error:
        raise click.UsageError(str(error)) from error
    raise SystemExit(int(found))


def _once(target: Target, finding: Path) -> Result:
    result = Result()
    result.outcomes.add(attempt(target, finding.read_bytes(), result))
    return result


def _report(name: str, result: Result, output: Path) -> None:
    click.echo(f"{name}: {result.runs} inputs, {len(result.outcomes)} outcomes, {len(result.findings)} findings")
    for data, cause in result.findings.values():
        path = output / f"{name}-{zlib.crc32(data):08x}"
        with replacing(path, "wb") as file:
            file.write(data)
        click.echo(f"  {path}: {cause.encode(errors='backslashreplace').decode()}")


if __name__ == "__main__":
    main()
