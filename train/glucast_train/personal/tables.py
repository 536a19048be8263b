"""The benchmark's results as Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from glucast.model.bundle import BUNDLED_MODEL
from glucast_evaluate.metrics.lows import RULES
from glucast_evaluate.metrics.scores import HORIZONS_MIN, Scores
from glucast_evaluate.summary import Summary, summarise
from glucast_train.personal.benchmark import FIRST_DAY, NEW, PERSONALISED, Trials


def tables(trials: Trials) -> str:
    means = {trial: summarise(list(people.values())) for trial, people in trials.items()}
    return "\n\n".join([_targets(trials, means), _accuracy(means), _lows(means), _by_person(trials)])


def _targets(trials: Trials, means: Mapping[str, Summary]) -> str:
    personalised, first_days = means[PERSONALISED], trials[FIRST_DAY]
    ahead = sum(max(_ratios(scores)) < 1 for scores in first_days.values())
    each = [at.band_coverage_percent or 0 for one in trials[PERSONALISED].values() for at in one.horizons.values()]
    caught, false = _interval(personalised, "caught_percent", 1), _interval(personalised, "false_per_day", 2)
    rows = [
        ("Personalised, ratio to persistence", "0.78 / 0.76 or lower", _by_horizon(personalised, "ratio", 3)),
        ("New person, adapting, ratio", "0.83 / 0.81 or lower", _by_horizon(means[NEW], "ratio", 3)),
        ("New person, first day: better than persistence", "everyone", f"{ahead} of {len(first_days)} people"),
        ("Lows caught, %", "85 or more", caught),
        ("False warnings a day", "1 at most", false),
        ("Band coverage, %", "77 to 83", _by_horizon(personalised, "band_coverage_percent", 1)),
        ("Band coverage for each person, %", "72 to 88", f"{min(each):.1f} to {max(each):.1f}"),
        ("Size, MB", "2 at most", f"{BUNDLED_MODEL.stat().st_size / 1e6:.2f}"),
    ]
    return _table(("At 30 / 60 minutes", "Target", "Measured"), rows)


def _accuracy(means: Mapping[str, Summary]) -> str:
    rows = [
        (
            trial,
            _pair((mean.horizons[minutes].model.rmse for minutes in HORIZONS_MIN), 2),
            _pair((mean.horizons[minutes].persistence.rmse for minutes in HORIZONS_MIN), 2),
            _by_horizon(mean, "ratio", 3),
            _pair((mean.horizons[minutes].band_coverage_percent or 0 for minutes in HORIZONS_MIN), 1),
        )
        for trial, mean in means.items()
    ]
    return _table(("Trial", "RMSE, mg/dL", "Persistence", "Ratio", "Band coverage, %"), rows)


def _lows(means: Mapping[str, Summary]) -> str:
    warners = {trial: mean.lows["model"] for trial, mean in means.items()}
    warners.update({f"rule: {rule.replace('_', ' ')}": means[NEW].lows[rule] for rule in RULES})
    rows = [
        (name, f"{lows.caught} of {lows.lows}", f"{lows.median_lead_min or 0:.0f}", f"{lows.false_per_day or 0:.2f}")
        for name, lows in warners.items()
    ]
    return _table(("Warning", "Lows caught", "Median warning, min", "False a day"), rows)


def _by_person(trials: Trials) -> str:
    shown = (PERSONALISED, NEW, FIRST_DAY)
    rows = [(name, *(_pair(_ratios(trials[trial][name]), 3) for trial in shown)) for name in trials[NEW]]
    return _table(("Ratio for person", *shown), rows)


def _ratios(scores: Scores) -> list[float]:
    return [scores.horizons[minutes].ratio or 0 for minutes in HORIZONS_MIN]


def _pair(figures: Iterable[float], decimals: int) -> str:
    return " / ".join(f"{figure:.{decimals}f}" for figure in figures)


def _by_horizon(mean: Summary, name: str, decimals: int) -> str:
    return " / ".join(_interval(mean, f"{name}_{minutes}", decimals) for minutes in HORIZONS_MIN)


def _interval(mean: Summary, name: str, decimals: int) -> str:
    if name not in mean.intervals:
        return "too few to tell"
    value, lower, upper = (f"{figure:.{decimals}f}" for figure in mean.intervals[name])
    return f"{value} ({lower}–{upper})"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
