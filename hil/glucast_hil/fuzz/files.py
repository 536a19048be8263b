"""Targets that take a file."""

from __future__ import annotations

import io
import json
import resource
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from random import Random

from glucast.bundle import BUNDLED_MODEL, is_bundle, load_bundle
from glucast.errors import GlucastError
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.forecaster import Forecaster
from glucast.readers import read_traces
from glucast.writers import write_events, write_ohio
from glucast_hil.fuzz.engine import Target
from glucast_hil.fuzz.mutations import mutate_file, repacked, unzipped, zipped
from glucast_hil.simulate import simulate

_ROWS = 16  # of a sample; a short input is quick, and a change to it is likely to matter
_FILES_A_FOLDER = 12
_MOST_MEMORY_BYTES = 3 * 2**30
_MANIFEST = "manifest.json"


@contextmanager
def traces(scratch: Path, samples: list[Path]) -> Iterator[Target]:
    """Every reader: a file gives events that can be written out, or a GlucastError."""

    def run(data: bytes) -> list[object]:
        path, roll = scratch / "trace1", zlib.crc32(data)
        path.write_bytes(data)
        tz, date_order = (None, "America/New_York")[roll % 2], (None, "day-first", "month-first")[roll % 3]
        first, *_ = read_traces(path, tz=tz, date_order=date_order)
        write_events(first, io.StringIO())
        return [first.format, *first.notes[-1:]]

    def mutate(chance: Random, data: bytes) -> bytes:
        return repacked(chance, data) if chance.random() < 0.03 else mutate_file(chance, data)

    day, seeds = simulate(days=1, wristband=True), []
    some_of_each = {(event.kind, position % 3): event for position, event in enumerate(day.events)}.values()
    for write in (write_events, write_ohio):
        write(replace(day, events=tuple(some_of_each)), text := io.StringIO())
        seeds.append(text.getvalue().encode())
    for _, paths in groupby(samples, lambda path: path.parent):
        files = {path.name: _shortened(path) for path in list(paths)[:_FILES_A_FOLDER] if _is_trace(path)}
        seeds += [*files.values(), zipped(files)] if len(files) > 1 else files.values()
    with _bounded_memory():
        yield Target(seeds, mutate, run)


@contextmanager
def bundles(scratch: Path, samples: list[Path]) -> Iterator[Target]:
    """A bundle is refused with a GlucastError at the start, or it answers every reading with sound numbers."""
    events = simulate(days=1).events[:14]

    def run(data: bytes) -> list[object]:
        path = scratch / "bundle"
        path.write_bytes(data)
        forecaster = Forecaster(load_bundle(path))
        try:
            forecasts = list(forecaster.run(events))
        except GlucastError as error:
            raise AssertionError(f"the bundle started, and failed later: {error}") from error
        for forecast in forecasts:
            curves = forecast.values + forecast.p10 + forecast.p90
            assert all(FLOOR_MG_DL <= mg_dl <= CEILING_MG_DL for mg_dl in curves), f"it gives {forecast}"
            assert 0 <= (forecast.low_probability or 0) <= 1, f"it gives {forecast}"
        return [forecaster.bundle.model, forecasts[-1].status.value]

    seeds = []
    for path in (BUNDLED_MODEL, *filter(is_bundle, samples)):
        replace(load_bundle(path), attachments={}).save(scratch / "bundle")
        seeds.append((scratch / "bundle").read_bytes())
    with _bounded_memory():
        yield Target(seeds, _mutate_bundle, run)


def _mutate_bundle(chance: Random, data: bytes) -> bytes:
    """With the manifest's checksums made true again, if it still has any."""
    data = mutate_file(chance, data)
    with suppress(Exception):
        members = unzipped(data)
        manifest = json.loads(members[_MANIFEST])
        manifest["crc32"].update({name: zlib.crc32(members[name]) for name in manifest["crc32"]})
        return zipped({**members, _MANIFEST: json.dumps(manifest).encode()})
    return data


def _is_trace(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".json", ".xml", ".xlsx")


def _shortened(path: Path) -> bytes:
    """A table's head, or an even sample of a list's rows."""
    data = path.read_bytes()
    if path.suffix.lower() in (".csv", ".tsv"):
        return b"".join(data.splitlines(keepends=True)[: 2 * _ROWS])
    with suppress(ValueError):
        if isinstance(rows := json.loads(data), list):
            return json.dumps(rows[:: 1 + len(rows) // _ROWS]).encode()
    return data


@contextmanager
def _bounded_memory() -> Iterator[None]:
    """An input that asks for all of the machine's memory then fails, and the machine does not."""
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(ValueError):  # the limit is lower already
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)
