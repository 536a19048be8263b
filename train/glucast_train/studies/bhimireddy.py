"""Bhimireddy et al. (2020): seven nets, and transfer learning for the three that map sequence to sequence."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from statistics import fmean

from glucast_train.models import models_of
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Column, Table, by_person, means, rmse_and_ratio, score

_HORIZONS_MIN = (30, 60)
_CUMULATIVE_IMPORTANCE = 0.99
_SEQ2SEQ = tuple(name for name in models_of("Bhimireddy") if name.startswith("seq2seq"))
_ERRORS = rmse_and_ratio(_HORIZONS_MIN)


def run(lab: Lab) -> list[Table]:
    results = lab.run([Fit(name, name, _HORIZONS_MIN) for name in ("persistence", *models_of("Bhimireddy"))])
    return [
        means(
            "Each person's own model", results, _ERRORS + [score("MAE", minutes, "mae") for minutes in _HORIZONS_MIN]
        ),
        means(
            "Walk-forward validation",
            {name: people for name, people in results.items() if name in ("persistence", *_SEQ2SEQ)},
            rmse_and_ratio(_HORIZONS_MIN, "walk_forward"),
            "Forecasts start an hour apart, so each rests on a twelfth of the points above.",
        ),
        *_transfer(lab),
        *by_person("Each person's own model", results, _ERRORS),
    ]


def chosen_channels(shares: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Of the channels that everybody has, the most important, until they hold 0.99 of those channels' importance."""
    common = {
        name: fmean(person[name] for person in shares) for name in shares[0] if all(name in each for each in shares)
    }
    total, chosen = sum(common.values()) or 1, dict[str, float]()
    for name in sorted(common, key=common.__getitem__, reverse=True):
        if sum(chosen.values()) < _CUMULATIVE_IMPORTANCE:
            chosen[name] = common[name] / total
    return chosen


def _transfer(lab: Lab) -> list[Table]:
    if not any(map(lab.wants, _SEQ2SEQ)):
        return []
    if len(lab.people) < 2:
        return [Table("Transfer learning", (), (), (), "Not run: it needs at least two people.")]
    boosting = Fit("importance", "xgboost", (30,), {"features": "recorded", "window_min": 30}, is_needed=True)
    boosted = lab.run([boosting])[boosting.label].values()
    if any("error" in result for result in boosted):
        return [Table("Transfer learning", (), (), (), "Not run: choosing its inputs failed.")]
    chosen = chosen_channels([result["found"]["gain_share"] for result in boosted])
    source = random.Random(lab.options.seed).choice(lab.people)
    first = [Fit(f"{name}, first fit", name, _HORIZONS_MIN, {"only": ",".join(chosen)}) for name in _SEQ2SEQ]
    starts = [people[source] for people in lab.run(first, [source]).values() if people[source]["bundle"]]
    tuned = lab.run(
        [Fit(f"{start['model']}, tuned", start["model"], _HORIZONS_MIN, start=start["bundle"]) for start in starts]
    )
    kept = Column("share kept untuned", ("validation", "kept_original"))
    return [
        Table("Inputs chosen by gradient boosting", ("channel", "share of the gain"), list(chosen.items()), (0, 3)),
        means("Transfer learning", tuned, [*_ERRORS, kept], f"Fitted to {source}, then fine-tuned on each person."),
        *by_person("Transfer learning", tuned, _ERRORS),
    ]
