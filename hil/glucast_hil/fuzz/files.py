"""Targets that take a file."""

from __future__ import annotations

import io
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from random import Random
from typing import IO, Callable

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.forecaster import Forecaster
from glucast.formats.store_format import SCHEMA, Entry
from glucast.formats.trace_writers import write_events, write_ohio
from glucast.model.bundle import BUNDLED_MODEL, is_bundle, load_bundle
from glucast.readers import read_trace, read_traces
from glucast.trace import Trace
from glucast_hil.fuzz.engine import FuzzTarget
from glucast_hil.fuzz.mutations import mutate_file, repacked, unzipped, zipped
from glucast_hil.simulator.person import simulate

_ROWS = 16  # of a sample; a short input is quick, and a change to it is likely to matter
_FILES_A_FOLDER = 12
_SEEDS = Path(__file__).parent / "seeds"  # made up; a folder stands for its zip
_FOREIGN_RUNTIMES = ("compiled", "tflite", "keras")  # machine code, or files that another project parses
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # a terminal would obey them
_MANIFEST = "manifest.json"


@contextmanager
def traces(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Every reader: a file gives events that can be saved and read back, or one line that names it."""
    path = scratch / "trace1"

    def run(data: bytes) -> list[object]:
        path.write_bytes(data)
        roll = zlib.crc32(data)
        tz, date_order = (None, "America/New_York")[roll % 2], {0: "day-first", 1: "month-first"}.get(roll % 11)
        try:
            first, *_ = read_traces(path, tz=tz, date_order=date_order)
        except GlucastError as error:
            assert not isinstance(error.__context__, MemoryError), "a small file fills the memory"
            assert path.name in str(error), f"the message names no file: {error}"
            assert not _CONTROL.search(str(error)), f"the message holds control characters: {error}"
            raise
        assert not _CONTROL.search("".join(first.notes)), f"a note holds control characters: {first.notes}"
        path.write_bytes(_written(write_events, first))
        if roll % 5 == 0:  # it takes as long as the rest
            assert _read_back(path) == first.events, "its events change when they are saved as CSV"
        return [first.format, *first.notes[-1:]]

    def mutate(chance: Random, data: bytes) -> bytes:
        return repacked(chance, data) if chance.random() < 0.03 else mutate_file(chance, data)

    day = simulate(days=1, wristband=True)
    some_of_each = {(event.kind, position % 3): event for position, event in enumerate(day.events)}.values()
    short = replace(day, events=tuple(some_of_each))
    seeds = [_written(write_events, short), _written(write_ohio, short), _store(short, scratch / "store.db")]
    seeds += [_zipped_folder(seed) if seed.is_dir() else seed.read_bytes() for seed in sorted(_SEEDS.iterdir())]
    for _, paths in groupby(filter(_is_trace, samples), lambda sample: sample.parent):
        seeds += map(_shortened, islice(paths, _FILES_A_FOLDER))
    yield FuzzTarget(seeds, mutate, run)


@contextmanager
def bundles(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """A bundle is refused with a GlucastError at the start, or it answers every reading with sound numbers."""
    events = simulate(days=1).events[:14]

    def run(data: bytes) -> list[object]:
        path = scratch / "bundle"
        path.write_bytes(data)
        forecaster = Forecaster(load_bundle(path))
        forecasts = []
        for forecast in forecaster.run(events):
            forecasts.append(forecast)
            error = forecaster.error
            assert error is None or "no finite number" in error, f"it started, and failed later: {error}"
            curves = forecast.values + forecast.p10 + forecast.p90
            assert all(FLOOR_MG_DL <= mg_dl <= CEILING_MG_DL for mg_dl in curves), f"it gives {forecast}"
            assert 0 <= (forecast.low_probability or 0) <= 1, f"it gives {forecast}"
        return [forecaster.bundle.model, forecasts[-1].status.value]

    seeds = []
    for path in (BUNDLED_MODEL, *filter(is_bundle, samples)):
        bundle = load_bundle(path)
        if artifacts := tuple(each for each in bundle.artifacts if each.runtime not in _FOREIGN_RUNTIMES):
            replace(bundle, artifacts=artifacts, attachments={}).save(scratch / "bundle")
            seeds.append((scratch / "bundle").read_bytes())
    yield FuzzTarget(seeds, _mutate_bundle, run)


def _mutate_bundle(chance: Random, data: bytes) -> bytes:
    """With the manifest's checksums made true again, if it still has any."""
    data = mutate_file(chance, data)
    with suppress(Exception):
        members = unzipped(data)
        manifest = json.loads(members[_MANIFEST])
        manifest["crc32"].update({name: zlib.crc32(members[name]) for name in manifest["crc32"]})
        return zipped({**members, _MANIFEST: json.dumps(manifest).encode()})
    return data


def _written(write: Callable[[Trace, IO[str]], object], trace: Trace) -> bytes:
    write(trace, text := io.StringIO())
    return text.getvalue().encode()


def _read_back(path: Path) -> Sequence[Event]:
    try:
        return read_trace(path).events
    except GlucastError as error:
        raise AssertionError(f"its events cannot be read once they are saved as CSV: {error}") from error


def _store(trace: Trace, path: Path) -> bytes:
    """With the smallest pages, so that few changes land in empty space."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(f"PRAGMA page_size = 512; {SCHEMA}")
        database.execute("INSERT INTO about VALUES (0)")
        for row in (Entry("serial", event).row() for event in trace.events):
            database.execute(f"INSERT INTO events VALUES (NULL{', ?' * len(row)})", row)
    return path.read_bytes()


def _zipped_folder(folder: Path) -> bytes:
    return zipped({str(path.relative_to(folder)): path.read_bytes() for path in sorted(folder.rglob("*.*"))})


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
