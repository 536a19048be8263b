"""Midroni et al. (2018): XGBoost and its rivals, at 30 minutes."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from statistics import fmean

from glucast_train.data.feature_sets import GROUPS, channel_of
from glucast_train.models import models_of
from glucast_train.studies.ablation import ablate
from glucast_train.studies.imputation import SCHEMES, impute
from glucast_train.studies.lab import Fit, Lab, Result, Results
from glucast_train.studies.tables import Column, Table, means, rmse_and_ratio

_AT = (30,)
_ERRORS = rmse_and_ratio(_AT)
_SOURCES = {"S": "self_reported", "B": "band", "P": "pump", "G": "cgm"}
_HOUR_OF_LAGS = {"features": "expanded", "window_min": 65}  # the current step and twelve before it
_RANKED = 25


def run(lab: Lab) -> list[Table]:
    sets = [
        Fit(f"{name}, {features}", name, _AT, {"features": features})
        for features in ("expanded", "reduced", "condensed")
        for name in models_of("Midroni")
    ]
    losses = [Fit(loss, "two-layer-lstm", _AT, {"loss": loss}) for loss in ("mse", "mae", "epsilon")]
    rounds = [
        Fit(label, "xgboost", _AT, {"folds": folds}) for label, folds in (("validation", 0), ("8 unshuffled folds", 8))
    ]
    in_lows = Column("RMSE 30 in lows", ("test", 30, "model", "low_rmse"))
    chosen = Column("rounds", ("found", "rounds", 30), decimals=0)
    return [
        means("Feature sets", lab.run([Fit("persistence", "persistence", _AT), *sets]), _ERRORS),
        means("Losses of the two-layer LSTM", lab.run(losses), [*_ERRORS, in_lows], first="loss"),
        means("Boosting rounds", lab.run(rounds), [*_ERRORS, chosen], first="chosen on"),
        *_ablation(lab),
        _imputation(lab),
    ]


def _ablation(lab: Lab) -> list[Table]:
    subsets = [subset for size in range(1, 5) for subset in combinations(_SOURCES, size)]
    only = {"+".join(subset): ",".join(["time", *(_SOURCES[letter] for letter in subset)]) for subset in subsets}
    results = lab.run(
        [Fit(label, "xgboost", _AT, {**_HOUR_OF_LAGS, "only": names}, ablate) for label, names in only.items()]
    )
    columns = [Column("inputs", ("inputs",), decimals=0), Column("validation RMSE 30", ("validation_rmse",)), *_ERRORS]
    note = "S is self-reported, B the wristband, P the pump and G the CGM. All have the time of day and week."
    return [
        means("Ablation", results, columns, " ".join([note, *_absences(results)]), first="sources"),
        _ranks("Importance without the wristband", results.get("S+P+G", {})),
        _ranks("Importance with the wristband", results.get("S+B+P+G", {})),
    ]


def _absences(results: Results) -> list[str]:
    return [
        f"{person} has no {letter} data."
        for person, result in results.get("S+B+P+G", {}).items()
        for letter, group in _SOURCES.items()
        if "splits" in result and not any(channel_of(name) in GROUPS[group] for name in result["splits"])
    ]


def _ranks(title: str, people: Mapping[str, Result]) -> Table:
    """By the number of splits, as in the paper. An input that a person lacks ranks last for them."""
    counts = [result.get("splits", {}) for result in people.values()]
    names = list(dict.fromkeys(name for splits in counts for name in splits)) if all(counts) else []
    orders = [sorted(names, key=lambda name: -splits.get(name, 0)) for splits in counts]
    ranks = {name: fmean(order.index(name) + 1 for order in orders) for name in names}
    best = sorted(ranks.items(), key=lambda row: row[1])[:_RANKED]
    return Table(title, ("input@minutes ago", "mean rank"), best, (0, 1))


def _imputation(lab: Lab) -> Table:
    fit = Fit("imputation", "xgboost", _AT, {"features": "expanded", "gaps": "missing"}, impute)
    people = lab.run([fit]).get(fit.label, {})
    results = {
        label: {name: result.get(scheme, {}) for name, result in people.items()} for scheme, label in SCHEMES.items()
    }
    columns = [
        column
        for kind in ("corrected", "unfiltered")
        for column in (Column(f"{kind} RMSE 30", (kind, "rmse")), Column("points", (kind, "points"), decimals=0))
    ]
    note = "Interpolation uses the reading after a gap, which no rig has. Unfiltered RMSE scores made-up targets too."
    return means("Imputation in the test span", results if people else {}, columns, note, first="scheme")
