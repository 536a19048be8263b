"""The people whom the bundled model learns from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from glucast.readers import read_trace
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_evaluate.protocol import benchmark
from glucast_evaluate.protocol.split import TEST_DAYS
from glucast_train.personal.examples import Person, prepare
from glucast_train.progress import progress

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")

SCORED = tuple(name for names in benchmark.PEOPLE.values() for name in names)
# The rest of T1D-UOM brings injections, 15-minute sensors and more lows.
EXTRA = ("2302", "2303", "2304", "2305", "2310", "2313", "2314", "2320", "2401", "2403", "2404", "2405")
_EXTRA_SHARE = 0.5  # chosen on validation data


def trace_of(data: Path, name: str) -> Trace:
    return benchmark.person(data, name) if name in SCORED else read_trace(data / "t1d-uom", person=name)


def person_of(data: Path, name: str) -> Person:
    """Everyone's last days are left out, whether or not they are scored."""
    person = prepare(trace_of(data, name), TEST_DAYS, InsulinCurve(), np.random.default_rng(int(name)))
    return person if name in SCORED else replace(person, share=_EXTRA_SHARE)


def people(data: Path) -> dict[str, Person]:
    return for_each("features", partial(person_of, data), SCORED + EXTRA)


def for_each(description: str, work: Callable[[_Key], _Result], keys: Sequence[_Key]) -> dict[_Key, _Result]:
    """On all cores."""
    results = {}
    with ProcessPoolExecutor() as pool, progress(description, len(keys), True) as advance:
        for key, result in zip(keys, pool.map(work, keys)):
            results[key] = result
            advance()
    return results
