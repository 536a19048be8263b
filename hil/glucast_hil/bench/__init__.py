"""`glucast bench`: speed and memory, each against a baseline that is measured in the same run.

The benchmark is made of parts, each of which takes a `BenchSetup` and yields `BenchRow`s. A new part is a function in
`parts/`, and a loader and an entry here. Each is imported only when it runs, because the command's help lists them on
any system, while they need Unix. Each module of `parts/` gives its method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glucast_hil.bench.rows import BenchRow
    from glucast_hil.bench.setup import BenchSetup


def _reading(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.reading import measure_reading

    return measure_reading(setup)


def _offline(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.offline import measure_offline

    return measure_offline(setup)


def _memory(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.long_run import measure_memory

    return measure_memory(setup)


def _folder_memory(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.long_run import measure_folder_memory

    return measure_folder_memory(setup)


def _start(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.long_run import measure_start

    return measure_start(setup)


def _idle(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.day_to_day import measure_idle

    return measure_idle(setup)


def _writes(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.day_to_day import measure_writes

    return measure_writes(setup)


def _loop(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.beside_a_loop import measure_loop

    return measure_loop(setup)


def _first_forecast(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.beside_a_loop import measure_first_forecast

    return measure_first_forecast(setup)


def _replay(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.replay import measure_replay

    return measure_replay(setup)


def _trees(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.artifacts import measure_trees

    return measure_trees(setup)


def _nets(setup: BenchSetup) -> Iterator[BenchRow]:
    from glucast_hil.bench.parts.artifacts import measure_nets

    return measure_nets(setup)


# They run in this order. TensorFlow leaves threads behind, so the nets come last.
PARTS: dict[str, Callable[[BenchSetup], Iterator[BenchRow]]] = {
    "reading": _reading,
    "offline": _offline,
    "memory": _memory,
    "folder-memory": _folder_memory,
    "start": _start,
    "idle": _idle,
    "writes": _writes,
    "loop": _loop,
    "first-forecast": _first_forecast,
    "replay": _replay,
    "trees": _trees,
    "nets": _nets,
}
