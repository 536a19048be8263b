"""Midroni et al. (2018): XGBoost and its rivals, at 30 minutes."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from statistics import fmean

from glucast_train.data.feature_sets import GROUPS, channel_of
from glucast_train.models import models_of
from glucast_train.studies.ablation import ablate
from glucast_train.studies.imputation import SCHEMES, impute
from glucast_train.studies.lab import Fit, Lab, Result
from glucast_train.studies.tables import Column, Figures, means, rmse_and_ratio

_HORIZONS_MIN = (30,)
_ERRORS = rmse_and_ratio(_HORIZONS_MIN)
_SOURCES = {"S": "self_reported", "B": "band", "P": "pump", "G": "cgm"}  # the paper's letters for the `GROUPS`
_ABLATION_WINDOW_MIN = 65  # the current step and twelve before it
_RANKED_INPUTS = 25


def run(lab: Lab) -> list[Figures]:
    """Run the paper's five experiments."""
    return [_feature_sets(lab), _losses(lab), _boosting_rounds(lab), *_ablation(lab), _imputation(lab)]


def _feature_sets(lab: Lab) -> Figures:
    fits = [Fit("persistence", "persistence", _HORIZONS_MIN)]
    for features in ("expanded", "reduced", "condensed"):
        for model in models_of("Midroni"):
            fits.append(Fit(f"{model}, {features}", model, _HORIZONS_MIN, {"features": features}))
    return means("Feature sets", lab.run(fits), _ERRORS)


def _losses(lab: Lab) -> Figures:
    fits = [Fit(loss, "two-layer-lstm", _HORIZONS_MIN, {"loss": loss}) for loss in ("mse", "mae", "epsilon")]
    in_lows = Column("RMSE 30 in lows", ("test", 30, "model", "low_rmse"))
    return means("Losses of the two-layer LSTM", lab.run(fits), [*_ERRORS, in_lows], label_header="loss")


def _boosting_rounds(lab: Lab) -> Figures:
    fits = [
        Fit("validation", "xgboost", _HORIZONS_MIN, {"folds": 0}),
        Fit("8 unshuffled folds", "xgboost", _HORIZONS_MIN, {"folds": 8}),
    ]
    rounds = Column("rounds", ("found", "rounds", 30), decimals=0)
    return means("Boosting rounds", lab.run(fits), [*_ERRORS, rounds], label_header="chosen on")


def _ablation(lab: Lab) -> list[Figures]:
    """Fit trees to every combination of the sources."""
    fits = []
    for size in range(1, len(_SOURCES) + 1):
        for letters in combinations(_SOURCES, size):
            groups = ["time"] + [_SOURCES[letter] for letter in letters]
            settings = {"features": "expanded", "window_min": _ABLATION_WINDOW_MIN, "only": ",".join(groups)}
            fits.append(Fit("+".join(letters), "xgboost", _HORIZONS_MIN, settings, work=ablate))
    results = lab.run(fits)
    with_every_source = results.get("S+B+P+G", {})
    columns = [Column("inputs", ("inputs",), decimals=0), Column("validation RMSE 30", ("validation_rmse",)), *_ERRORS]
    key = "S is self-reported, B the wristband, P the pump and G the CGM. All have the time of day and week."
    note = " ".join([key, *_missing_sources(with_every_source)])
    return [
        means("Ablation", results, columns, note, label_header="sources"),
        _rank_inputs("Importance without the wristband", results.get("S+P+G", {})),
        _rank_inputs("Importance with the wristband", with_every_source),
    ]


def _missing_sources(people: Mapping[str, Result]) -> list[str]:
    """Give a sentence for each source that gave a person's fit no input."""
    sentences = []
    for person, result in people.items():
        if "splits" not in result:
            continue
        channels = {channel_of(name) for name in result["splits"]}
        for letter, group in _SOURCES.items():
            if channels.isdisjoint(GROUPS[group]):
                sentences.append(f"{person} has no {letter} data.")
    return sentences


def _rank_inputs(title: str, people: Mapping[str, Result]) -> Figures:
    """Rank by the number of splits, as the paper does. An input that a person lacks ranks last for them."""
    split_counts = [result.get("splits", {}) for result in people.values()]
    names: list[str] = []
    if all(split_counts):  # otherwise a fit failed, and there is no mean
        names = list(dict.fromkeys(name for counts in split_counts for name in counts))
    orders = [sorted(names, key=lambda name: -counts.get(name, 0)) for counts in split_counts]
    mean_ranks = {name: fmean(order.index(name) + 1 for order in orders) for name in names}
    best = sorted(names, key=lambda name: mean_ranks[name])[:_RANKED_INPUTS]
    rows = [(name, mean_ranks[name]) for name in best]
    return Figures(title, header=("input@minutes ago", "mean rank"), rows=rows, decimals=(0, 1))


def _imputation(lab: Lab) -> Figures:
    fit = Fit("imputation", "xgboost", _HORIZONS_MIN, {"features": "expanded", "gaps": "missing"}, work=impute)
    people = lab.run([fit]).get(fit.label)
    by_scheme = {}
    if people:
        for scheme, label in SCHEMES.items():
            by_scheme[label] = {person: result.get(scheme, {}) for person, result in people.items()}
    columns = [
        Column("corrected RMSE 30", ("corrected", "rmse")),
        Column("points", ("corrected", "points"), decimals=0),
        Column("unfiltered RMSE 30", ("unfiltered", "rmse")),
        Column("points", ("unfiltered", "points"), decimals=0),
    ]
    note = "Interpolation uses the reading after a gap, which no rig has. Unfiltered RMSE scores made-up targets too."
    return means("Imputation in the test span", by_scheme, columns, note, label_header="scheme")
