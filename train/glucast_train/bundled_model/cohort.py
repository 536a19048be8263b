"""The people whom the bundled model learns from. Nobody's test days are among their rows."""

from __future__ import annotations

import pickle
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import glucast
from glucast.files import replacing
from glucast.readers import read_trace
from glucast.therapy.curves import InsulinCurve
from glucast.trace import Trace
from glucast_evaluate.protocol import benchmark, outside
from glucast_evaluate.protocol.split import TEST_DAYS
from glucast_train import chosen
from glucast_train.data.people import PersonData, load_person
from glucast_train.families.monotone.inputs import MONOTONE_DATA, RECIPE
from glucast_train.processes import map_in_processes
from glucast_train.progress import progress

THE_21 = tuple(name for names in benchmark.PEOPLE.values() for name in names)
# The rest of T1D-UOM is not scored. It brings injections, 15-minute sensors and more lows.
UNSCORED = ("2302", "2303", "2304", "2305", "2310", "2313", "2314", "2320", "2401", "2403", "2404", "2405")
_WITHOUT_LATER_DAYS = ("903", "907")  # all of their days are a test
MEMBERS = (*THE_21, *UNSCORED, *(name for name in outside.EVERYONE if name not in _WITHOUT_LATER_DAYS))

_ALL_DAYS = replace(MONOTONE_DATA, recent_days=365)


def read_member(data: Path, name: str) -> tuple[Trace, float]:
    """Read what a model may learn of one of `MEMBERS`, and give the `test_days` to hold out of it.

    The outside people's test is their first days, which are cut off here. Everybody else's is their last.
    """
    if name in outside.EVERYONE:
        return outside.later_days(outside.read_person(data, name)), 0
    if name in THE_21:
        return benchmark.read_person(data, name), TEST_DAYS
    return read_trace(data / "t1d-uom", person=name), TEST_DAYS


def load_cohort(data: Path, cache: Path) -> dict[str, PersonData]:
    """Build every member's rows, on all cores.

    Args:
        data: The folder that holds the four data sets.
        cache: A folder in which each person's rows are kept, for as long as the code that makes them stays the same.
    """
    with progress("features", len(MEMBERS), show=True) as advance:
        people = map_in_processes(partial(load_member, data, cache), MEMBERS, advance)
    return weigh_unscored(dict(zip(MEMBERS, people)), chosen.NET["unscored_weight"])


def weigh_unscored(everyone: dict[str, PersonData], weight: float) -> dict[str, PersonData]:
    """Give the `UNSCORED` people this weight, where everybody else has 1."""
    return {name: replace(person, weight=weight if name in UNSCORED else 1) for name, person in everyone.items()}


def load_member(data: Path, cache: Path, name: str) -> PersonData:
    """Do the work of `load_cohort` for one person, whose weight is left at 1."""
    path = cache / f"rows-{code_checksum()}" / f"{name}.pickle"
    if not path.exists():
        person = _build_rows(data, name)
        with replacing(path, "wb") as file:
            pickle.dump(person, file)
    return pickle.loads(path.read_bytes())


def code_checksum(*more_folders: Path) -> str:
    """Give eight hex digits that change with the code that makes the rows, or that in any of `more_folders`."""
    core = Path(glucast.__file__).parent
    here = Path(__file__)
    folders = [core / "features", core / "state", core / "therapy", here.parents[1] / "data", *more_folders]
    sources = [here, *(source for folder in folders for source in sorted(folder.glob("*.py")))]
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


def training_code_checksum() -> str:
    """Give eight hex digits that change with the code that makes the rows, or that fits the default model to them."""
    train = Path(chosen.__file__).parent
    model = Path(glucast.__file__).parent / "model"
    return code_checksum(train, train / "families" / "monotone", model, model / "runtimes")


def _build_rows(data: Path, name: str) -> PersonData:
    trace, test_days = read_member(data, name)
    rng = np.random.default_rng(zlib.crc32(name.encode()))  # so that the augmented rows do not depend on who is there
    return load_person(trace, _ALL_DAYS, RECIPE, InsulinCurve(), test_days, rng)
