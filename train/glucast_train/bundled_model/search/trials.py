"""One trial: a single net with some constants, trained without a third of the people, and scored on that third.

    cost = 0.5 log(error) + 0.25 log(pinball) + 0.25 mean over the risks of log(cross-entropy)

The error is the RMSE at 30 and 60 minutes, and the pinball loss is that of the band's edges there. Both are relative to
the RMSE of persistence, and are means over people. So a cost that is lower by 0.01 is about 1% better. A net that does
not see the danger of an overdose costs 1 more.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, MINUTE
from glucast.features.shapes import ShapesRecipe
from glucast.features.tracker import FeatureRows
from glucast.files import replacing
from glucast.model.bundle import Bundle, load_bundle
from glucast.model.outputs import (
    BAND,
    BAND_QUANTILES,
    CHANGE,
    EARLY_LOW,
    RISKS,
    BandedOutputs,
    risks_followed,
    risks_that_count,
)
from glucast_train.bundled_model import cohort
from glucast_train.bundled_model.rebuild import OPTIONS
from glucast_train.bundled_model.search.replay import Replayed, calibrated_outputs, replay
from glucast_train.data.dataset import Dataset, prepare
from glucast_train.data.people import PersonData
from glucast_train.data.rows import concatenate_rows, select_rows
from glucast_train.families.monotone.inputs import MONOTONE_DATA
from glucast_train.models import settings_for
from glucast_train.pipeline import fit_to

FOLDS = 3

_SCORED_S = 40 * DAY  # of each person, as in the outside people's test
_SCORED_MIN = (30, 60)
_SMALLEST_PROBABILITY = 1e-6
_OVERDOSE_FROM_MG_DL = (110, 130)
_OVERDOSE = {"bolus_10": 0.25, "bolus_20": 0.25}  # half a daily dose, 15 minutes ago
_LEAST_OVERDOSES_SEEN = 0.95

Constants = Mapping[str, float]


class Trial(NamedTuple):
    """The constants of a net and of its online correction, and the fold that is left out."""

    net: Constants
    tuning: Constants
    fold: int = 0


@dataclass(frozen=True)
class Trials:
    """Runs trials, and keeps each net and each cost, so that a search that was stopped goes on from them.

    Attributes:
        data: The folder that holds the four data sets.
        cache: Where the cohort's rows and the results are kept.
    """

    data: Path
    cache: Path

    def cost(self, trial: Trial) -> float:
        """Score a trial. Lower is better."""
        path = self._path(trial, ".json")
        if not path.exists():
            bundle = self._bundle(trial)
            people = [_first_days(self._person(name)) for name in left_out(trial.fold)]
            cost = _cost([replay(bundle, person.rows, person.readings) for person in people], bundle.output_min)
            seen = _overdoses_seen(bundle, concatenate_rows(person.rows for person in people))
            with replacing(path) as file:
                json.dump(cost + (seen < _LEAST_OVERDOSES_SEEN), file)
        return float(json.loads(path.read_text()))

    def replay_left_out(self, trial: Trial) -> dict[str, Replayed]:
        """Run a trial's model over all the rows of each person whom it never saw."""
        bundle = self._bundle(trial)
        people = {name: self._person(name) for name in left_out(trial.fold)}
        return {name: replay(bundle, person.rows, person.readings) for name, person in people.items()}

    def _bundle(self, trial: Trial) -> Bundle:
        path = self._path([trial.net, trial.fold], ".glucast")
        if not path.exists():
            data = self._dataset(trial.fold)
            people = cohort.weigh_unscored(dict(zip(_kept_in(trial.fold), data.people)), trial.net["unscored_weight"])
            settings = {**settings_for(OPTIONS), **trial.net, "members": 1}
            fitted = fit_to(replace(data, people=list(people.values())), OPTIONS, settings)
            replace(fitted.bundle, attachments={}).save(path)
        bundle = load_bundle(path)
        return replace(bundle, adaptation={**(bundle.adaptation or {}), "tuning": trial.tuning})

    @lru_cache(maxsize=1)  # noqa: B019 - a worker process keeps it for its next trial
    def _dataset(self, fold: int) -> Dataset:
        return prepare([self._person(name) for name in _kept_in(fold)], MONOTONE_DATA, OPTIONS, settings_for(OPTIONS))

    def _person(self, name: str) -> PersonData:
        return cohort.load_member(self.data, self.cache, name)

    def _path(self, choices: object, suffix: str) -> Path:
        key = zlib.crc32(json.dumps(choices, sort_keys=True).encode())
        return self.cache / f"search-{cohort.training_code_checksum()}" / f"{key:08x}{suffix}"


def left_out(fold: int) -> list[str]:
    """Name the people whom a fold's nets never see. The unscored people are always learned from."""
    return [name for name in cohort.MEMBERS if name not in cohort.UNSCORED][fold::FOLDS]


def _kept_in(fold: int) -> list[str]:
    return [name for name in cohort.MEMBERS if name not in left_out(fold)]


def _first_days(person: PersonData) -> PersonData:
    end = person.rows.times[0] + _SCORED_S
    return replace(person, rows=select_rows(person.rows, person.rows.times < end))


def _cost(people: list[Replayed], output_min: tuple[int, ...]) -> float:
    error, pinball = np.mean([_curve_losses(person, output_min) for person in people], axis=0)
    entropies = np.nanmean(np.concatenate([_cross_entropies(person) for person in people]), axis=0)
    return float(0.5 * np.log(error) + 0.25 * np.log(pinball) + 0.25 * np.log(entropies).mean())


def _curve_losses(person: Replayed, output_min: tuple[int, ...]) -> tuple[float, float]:
    rows = person.rows
    outcomes = person.readings.near(rows.times[:, np.newaxis] + np.array(_SCORED_MIN) * MINUTE)
    changes = outcomes - rows.glucose[:, np.newaxis]
    curves = person.curves[..., [output_min.index(minutes) for minutes in _SCORED_MIN]]
    persistence = np.sqrt(np.nanmean(changes**2, axis=0))
    errors = np.sqrt(np.nanmean((curves[:, CHANGE] - changes) ** 2, axis=0))
    above_edges = changes[:, np.newaxis] - curves[:, BAND]
    pinballs = np.nanmean(above_edges * (np.array(BAND_QUANTILES)[:, np.newaxis] - (above_edges < 0)), axis=(0, 1))
    return float(np.mean(errors / persistence)), float(np.mean(pinballs / persistence))


def _cross_entropies(person: Replayed) -> Array:
    """Give the loss of each probability, of shape (rows, risks), or NaN where it is not scored."""
    followed = risks_followed(person.readings, person.rows.times)
    followed[~risks_that_count(person.rows.glucose, followed)] = np.nan
    of_the_outcome = followed * person.probabilities + (1 - followed) * (1 - person.probabilities)
    return -np.log(np.maximum(of_the_outcome, _SMALLEST_PROBABILITY))


def _overdoses_seen(bundle: Bundle, rows: FeatureRows) -> float:
    """Give the share of readings near 120 mg/dL at which an overdose makes a low within two hours likelier than not."""
    lowest_mg_dl, highest_mg_dl = _OVERDOSE_FROM_MG_DL
    overdosed = select_rows(rows, (lowest_mg_dl < rows.glucose) & (rows.glucose < highest_mg_dl))
    for name, daily_doses in _OVERDOSE.items():
        overdosed.features[:, ShapesRecipe.names.index(name)] += daily_doses
    outputs = BandedOutputs.from_flat(calibrated_outputs(bundle, overdosed), len(bundle.output_min))
    return float(np.mean(outputs.probabilities[:, RISKS.index(EARLY_LOW)] > 0.5))
