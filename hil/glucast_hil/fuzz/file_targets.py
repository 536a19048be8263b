"""The fuzz targets that take a file: every reader of traces, and the loader of bundles."""

from __future__ import annotations

import io
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import IO, Callable

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.forecast import CEILING_MG_DL, FLOOR_MG_DL
from glucast.forecaster import Forecaster
from glucast.formats.store_format import SCHEMA, LogEntry
from glucast.formats.trace_writers import write_events, write_ohio
from glucast.model.bundle import BUNDLED_MODEL, is_bundle, load_bundle
from glucast.model.outputs import RISKS
from glucast.readers import read_trace, read_traces
from glucast.trace import Trace
from glucast_hil.fuzz.fuzz_target import FuzzTarget
from glucast_hil.fuzz.mutations import ByteMutator, mutate_file, read_zip, repack, write_zip
from glucast_hil.simulator.person import simulate

_SEEDS = Path(__file__).parent / "seeds"  # made up; a folder stands for its zip
_TABLE_SUFFIXES = (".csv", ".tsv")
_TRACE_SUFFIXES = (*_TABLE_SUFFIXES, ".json", ".xml", ".xlsx")
_SAMPLE_ROWS = 16  # a short input is quick, and a change to it is likely to matter
_SAMPLES_PER_FOLDER = 12
_REPACK_SHARE = 0.03
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # a terminal would obey it

# The options for reading an input are picked from these by its CRC, so that a saved finding fails in the same way.
_ZONES = (None, "America/New_York")
_DATE_ORDERS = ("day-first", "month-first") + (None,) * 9
_ROUND_TRIP_EVERY = 5  # reading the events back takes as long as all the rest

_FOREIGN_RUNTIMES = ("compiled", "tflite", "keras")  # machine code, or files that another project parses
_MANIFEST = "manifest.json"
_EVENTS_PER_BUNDLE = 14  # enough for a model to get past warming up


@contextmanager
def traces_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz every reader. A file must give events that can be saved and read back, or one line that names it."""
    yield FuzzTarget(
        seeds=_made_up_traces(scratch) + _shorten_samples(samples),
        mutate=_mutate_trace,
        run=partial(_check_trace, scratch / "trace1"),
        covered_modules=("glucast.readers", "glucast.therapy", "glucast.formats", "glucast.events", "glucast.trace"),
    )


@contextmanager
def bundles_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz the bundle's loader. A bundle must be refused at the start, or answer every reading with sound numbers."""
    path = scratch / "bundle"
    seeds = []
    for source in (BUNDLED_MODEL, *filter(is_bundle, samples)):
        bundle = load_bundle(source)
        artifacts = tuple(each for each in bundle.artifacts if each.runtime not in _FOREIGN_RUNTIMES)
        if artifacts:
            replace(bundle, artifacts=artifacts, attachments={}).save(path)
            seeds.append(path.read_bytes())
    events = simulate(days=1).events[:_EVENTS_PER_BUNDLE]
    yield FuzzTarget(seeds, _mutate_bundle, partial(_check_bundle, path, events), covered_modules=("glucast",))


def _check_trace(path: Path, data: bytes) -> None:
    path.write_bytes(data)
    crc = zlib.crc32(data)
    try:
        traces = read_traces(path, tz=_ZONES[crc % len(_ZONES)], date_order=_DATE_ORDERS[crc % len(_DATE_ORDERS)])
    except GlucastError as error:
        assert not isinstance(error.__context__, MemoryError), "a small file fills the memory"
        assert path.name in str(error), f"the message names no file: {error}"
        assert not _CONTROL_CHARACTER.search(str(error)), f"the message holds control characters: {error}"
        raise
    trace = traces[0]
    assert not _CONTROL_CHARACTER.search("".join(trace.notes)), f"a note holds control characters: {trace.notes}"
    path.write_bytes(_write_trace(write_events, trace))
    if crc % _ROUND_TRIP_EVERY == 0:
        try:
            events_read_back = read_trace(path).events
        except GlucastError as error:
            raise AssertionError(f"its events cannot be read once they are saved as CSV: {error}") from error
        assert events_read_back == trace.events, "its events change when they are saved as CSV"


def _check_bundle(path: Path, events: Sequence[Event], data: bytes) -> None:
    path.write_bytes(data)
    forecaster = Forecaster(load_bundle(path))
    for forecast in forecaster.run(events):
        error = forecaster.error
        assert error is None or "no finite number" in error, f"it started, and failed later: {error}"
        curves = forecast.values + forecast.p10 + forecast.p90
        assert all(FLOOR_MG_DL <= mg_dl <= CEILING_MG_DL for mg_dl in curves), f"it gives {forecast}"
        assert all(0 <= (getattr(forecast, risk.name) or 0) <= 1 for risk in RISKS), f"it gives {forecast}"


def _mutate_trace(mutator: ByteMutator, data: bytes) -> bytes:
    if mutator.rng.random() < _REPACK_SHARE:
        return repack(mutator.rng, data)
    return mutate_file(mutator, data)


def _mutate_bundle(mutator: ByteMutator, data: bytes) -> bytes:
    """Change a bundle, and correct the checksums in its manifest if it still has any."""
    data = mutate_file(mutator, data)
    with suppress(Exception):
        members = read_zip(data)
        manifest = json.loads(members[_MANIFEST])
        manifest["crc32"].update({name: zlib.crc32(members[name]) for name in manifest["crc32"]})
        members[_MANIFEST] = json.dumps(manifest).encode()
        return write_zip(members)
    return data


def _made_up_traces(scratch: Path) -> list[bytes]:
    """Give a short input for every reader. Those in the formats that glucast writes are simulated."""
    day = simulate(days=1, wristband=True)
    up_to_three_of_each_kind = {(event.kind, position % 3): event for position, event in enumerate(day.events)}
    trace = replace(day, events=tuple(up_to_three_of_each_kind.values()))
    seeds = [_write_trace(write_events, trace), _write_trace(write_ohio, trace), _write_store(trace, scratch)]
    for path in sorted(_SEEDS.iterdir()):
        seeds.append(_zip_folder(path) if path.is_dir() else path.read_bytes())
    return seeds


def _write_trace(write: Callable[[Trace, IO[str]], object], trace: Trace) -> bytes:
    text = io.StringIO()
    write(trace, text)
    return text.getvalue().encode()


def _write_store(trace: Trace, scratch: Path) -> bytes:
    """Give a daemon's store with the smallest pages, so that few changes land in empty space."""
    path = scratch / "store.db"
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(f"PRAGMA page_size = 512; {SCHEMA}")
        database.execute("INSERT INTO about VALUES (0)")
        for event in trace.events:
            row = LogEntry("serial", event).row()
            database.execute(f"INSERT INTO events VALUES (NULL{', ?' * len(row)})", row)
    return path.read_bytes()


def _zip_folder(folder: Path) -> bytes:
    return write_zip({str(path.relative_to(folder)): path.read_bytes() for path in sorted(folder.rglob("*.*"))})


def _shorten_samples(samples: list[Path]) -> list[bytes]:
    """Give seeds from the first few traces of each folder."""
    traces = [path for path in samples if path.suffix.lower() in _TRACE_SUFFIXES]
    seeds: list[bytes] = []
    for _, paths in groupby(traces, key=lambda path: path.parent):
        seeds.extend(_shorten(path) for path in islice(paths, _SAMPLES_PER_FOLDER))
    return seeds


def _shorten(path: Path) -> bytes:
    """Give the head of a table, an even sample of a JSON list, or any other file whole."""
    data = path.read_bytes()
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return b"".join(data.splitlines(keepends=True)[: 2 * _SAMPLE_ROWS])
    with suppress(ValueError):
        rows = json.loads(data)
        if isinstance(rows, list):
            stride = 1 + len(rows) // _SAMPLE_ROWS
            return json.dumps(rows[::stride]).encode()
    return data
