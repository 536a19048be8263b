"""The models that the trials need besides the bundled one, which has learned from nearly everybody.

People are dealt into five folds, and each is scored by a model that is trained like the bundled one without their fold.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from glucast_evaluate.protocol import outside
from glucast_train import chosen
from glucast_train.bundled_model import cohort, rebuild
from glucast_train.bundled_model.benchmark import peers
from glucast_train.data.people import PersonData
from glucast_train.processes import map_in_processes
from glucast_train.progress import progress

FOLDS = 5
OURS = "glucast"


class Models(NamedTuple):
    """The files of the trained models.

    Attributes:
        without: For each scored person, a model that never saw them.
        on_equal_terms: Ours and each of the peers by name, all trained on the same people.
    """

    without: Mapping[str, Path]
    on_equal_terms: Mapping[str, Path]


def deal_folds() -> list[list[str]]:
    """Deal out one group of like people after another, so that each group is spread evenly."""
    slow_sensors = [name for name in outside.EVERYONE if name not in outside.WITH_5_MINUTE_SENSORS]
    people = [*cohort.THE_21, *outside.WITH_5_MINUTE_SENSORS, *slow_sensors]
    return [people[fold::FOLDS] for fold in range(FOLDS)]


def train_models(data: Path, cache: Path) -> Models:
    """Train whichever models the cache lacks, on all cores."""
    folder = cache / f"models-{training_checksum()}"
    without = {}
    people_by_file = {}
    for fold, left_out in enumerate(deal_folds()):
        path = folder / f"fold-{fold}.glucast"
        without.update(dict.fromkeys(left_out, path))
        people_by_file[path] = [name for name in cohort.MEMBERS if name not in left_out]
    insiders = [*cohort.THE_21, *cohort.UNSCORED]
    ours = folder / "equal-terms.glucast"
    people_by_file[ours] = insiders

    with progress("peers", len(peers.PEERS), show=True) as advance:
        peer_files = map_in_processes(partial(peers.fit_peer, data, cache, insiders), list(peers.PEERS), advance)
    missing = {path: names for path, names in people_by_file.items() if not path.exists()}
    if missing:
        everyone = cohort.load_cohort(data, cache)
        jobs = [(path, [everyone[name] for name in names]) for path, names in missing.items()]
        with progress("folds", len(jobs), show=True) as advance:
            map_in_processes(_train, jobs, advance)
    return Models(without, on_equal_terms={OURS: ours, **dict(zip(peers.PEERS, peer_files))})


def training_checksum() -> str:
    """Give eight hex digits that change with whatever decides a fit of the default model, and with the folds."""
    code = cohort.training_code_checksum()
    key = repr((code, Path(rebuild.__file__).read_text(), sorted(chosen.NET.items()), deal_folds(), cohort.MEMBERS))
    return f"{zlib.crc32(key.encode()):08x}"


def _train(job: tuple[Path, Sequence[PersonData]]) -> None:
    path, people = job
    rebuild.train_like_bundled(people).save(path)
