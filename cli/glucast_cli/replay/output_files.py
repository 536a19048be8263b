"""The files that `glucast replay` writes. They are named and checked before the replay, which may take hours."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from glucast import Forecast, GlucastError, Trace
from glucast.files import replacing
from glucast.formats.forecast_csv import write_forecasts
from glucast_cli import options
from glucast_cli.outputs import check_output

_LONGEST_STEM = 100


def name_forecast_files(output: Path | None, people: Sequence[Trace]) -> list[Path | None]:
    """Return each person's forecast file, if any. `output` is a folder for several people, or if it is one already."""
    if output is None:
        return [None] * len(people)
    if len(people) == 1 and not output.is_dir():
        return [output]
    files: list[Path | None] = []
    for number, trace in enumerate(people, 1):
        stem = re.sub(r"[^\w-]+", "_", trace.person)[:_LONGEST_STEM]
        path = output / f"{stem}.csv"
        files.append(output / f"{stem}.{number}.csv" if path in files else path)
    return files


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Raise `GlucastError` for an output that cannot be written, or would overwrite an input or another output."""
    taken = set()
    for path in filter(None, outputs):
        check_output(path, *inputs)
        if path == Path("-"):
            raise GlucastError("the verdict goes to standard output, so give a file's name in place of -")
        if path.resolve() in taken:
            raise GlucastError(f"{path}: two outputs have this name")
        taken.add(path.resolve())
        _check_writable(path)


def _check_writable(path: Path) -> None:
    """Missing folders will be made, so the nearest part of the path that exists decides."""
    nearest = next(place for place in (path, *path.absolute().parents) if os.access(place, os.F_OK))
    is_file_in_the_way = nearest != path and not nearest.is_dir()
    if is_file_in_the_way or not os.access(nearest, os.W_OK):
        raise GlucastError(f"{path}: cannot write: {nearest} is read-only, or not a folder")


def write_forecast_file(path: Path, forecasts: Sequence[Forecast], horizon_min: int) -> None:
    """Write the daemon's forecasts as `glucast forecast` writes its own."""
    with replacing(path) as file:
        write_forecasts(forecasts, file, horizon_min)


def note_written(*paths: Path | None) -> None:
    """Name each output that was asked for, on standard error."""
    for path in filter(None, paths):
        options.note(f"Wrote {path}")
