"""The people whom the bundled model learns from."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from glucast.readers import read_trace
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_evaluate.protocol import benchmark
from glucast_evaluate.protocol.split import TEST_DAYS
from glucast_train.data.people import PersonData, load_person
from glucast_train.families.monotone.inputs import MONOTONE_DATA, RECIPE
from glucast_train.processes import map_in_processes
from glucast_train.progress import progress

SCORED = tuple(name for names in benchmark.PEOPLE.values() for name in names)
# The rest of T1D-UOM is not scored. It brings injections, 15-minute sensors and more lows.
EXTRA = ("2302", "2303", "2304", "2305", "2310", "2313", "2314", "2320", "2401", "2403", "2404", "2405")
_EXTRA_WEIGHT = 0.5  # chosen on validation data


def read_person(data: Path, name: str) -> Trace:
    """Read one person of `SCORED` or `EXTRA` from the folder that holds azt1d and t1d-uom."""
    return benchmark.read_person(data, name) if name in SCORED else read_trace(data / "t1d-uom", person=name)


def load_cohort(data: Path) -> dict[str, PersonData]:
    """Build everybody's rows, on all cores. Each person's last days are left out, whether or not they are scored."""
    names = SCORED + EXTRA
    with progress("features", len(names), show=True) as advance:
        return dict(zip(names, map_in_processes(partial(_load_member, data), names, advance)))


def _load_member(data: Path, name: str) -> PersonData:
    rng = np.random.default_rng(int(name))  # so that a person's augmented rows do not depend on who else is there
    person = load_person(read_person(data, name), MONOTONE_DATA, RECIPE, InsulinCurve(), TEST_DAYS, rng)
    return person if name in SCORED else replace(person, weight=_EXTRA_WEIGHT)
