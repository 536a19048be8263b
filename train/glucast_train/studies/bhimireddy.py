"""Bhimireddy et al. (2020): seven nets, and transfer learning for the three that map sequence to sequence."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from statistics import fmean

from glucast_train.models import models_of
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import Column, Figures, by_person, mean_absolute_errors, means, rmse_and_ratio

_HORIZONS_MIN = (30, 60)
_CUMULATIVE_IMPORTANCE = 0.99
_SEQ2SEQ = tuple(model for model in models_of("Bhimireddy") if model.startswith("seq2seq"))
_ERRORS = rmse_and_ratio(_HORIZONS_MIN)


def run(lab: Lab) -> list[Figures]:
    """Fit each net to each person, and then try transfer learning between the people."""
    models = ["persistence", *models_of("Bhimireddy")]
    results = lab.run([Fit(model, model, _HORIZONS_MIN) for model in models])
    walked = {model: people for model, people in results.items() if model == "persistence" or model in _SEQ2SEQ}
    note = "Forecasts start an hour apart, so each rests on a twelfth of the points above."
    return [
        means("Each person's own model", results, _ERRORS + mean_absolute_errors(_HORIZONS_MIN)),
        means("Walk-forward validation", walked, rmse_and_ratio(_HORIZONS_MIN, "walk_forward"), note),
        *_transfer_learning(lab),
        *by_person("Each person's own model", results, _ERRORS),
    ]


def choose_channels(importances: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Of the channels that everybody has, take the most important until they hold 0.99 of those channels' importance.

    Args:
        importances: For each person, each channel's share of the gain in gradient boosting.

    Returns:
        The chosen channels, most important first, each with its share among the common channels.
    """
    common = [channel for channel in importances[0] if all(channel in person for person in importances)]
    mean_importance = {channel: fmean(person[channel] for person in importances) for channel in common}
    total = sum(mean_importance.values()) or 1
    chosen: dict[str, float] = {}
    for channel in sorted(common, key=lambda channel: mean_importance[channel], reverse=True):
        if sum(chosen.values()) < _CUMULATIVE_IMPORTANCE:
            chosen[channel] = mean_importance[channel] / total
    return chosen


def _transfer_learning(lab: Lab) -> list[Figures]:
    """Choose inputs by gradient boosting, train on one person drawn at random, and fine-tune on each person."""
    if not any(lab.wants(model) for model in _SEQ2SEQ):
        return []
    if len(lab.people) < 2:
        return [Figures("Transfer learning", note="Not run: it needs at least two people.")]

    boosting = Fit("importance", "xgboost", (30,), {"features": "recorded", "window_min": 30}, is_needed=True)
    boosted = lab.run([boosting])[boosting.label].values()
    if any("error" in result for result in boosted):
        return [Figures("Transfer learning", note="Not run: choosing its inputs failed.")]
    channels = choose_channels([result["found"]["gain_share"] for result in boosted])

    source_person = random.Random(lab.options.seed).choice(lab.people)
    first_fits = [Fit(f"{model}, first fit", model, _HORIZONS_MIN, {"only": ",".join(channels)}) for model in _SEQ2SEQ]
    tuning_fits = []
    for people in lab.run(first_fits, [source_person]).values():
        first = people[source_person]
        if first["bundle"]:
            tuning_fits.append(Fit(f"{first['model']}, tuned", first["model"], _HORIZONS_MIN, start=first["bundle"]))
    tuned = lab.run(tuning_fits)

    chosen_inputs = Figures(
        title="Inputs chosen by gradient boosting",
        header=("channel", "share of the gain"),
        rows=list(channels.items()),
        decimals=(0, 3),
    )
    columns = [*_ERRORS, Column("share kept untuned", ("validation", "kept_original"))]
    return [
        chosen_inputs,
        means("Transfer learning", tuned, columns, f"Fitted to {source_person}, then fine-tuned on each person."),
        *by_person("Transfer learning", tuned, _ERRORS),
    ]
