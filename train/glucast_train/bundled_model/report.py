"""The benchmark's results as Markdown. A cell such as "0.78 / 0.76" is at 30 and at 60 minutes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from glucast.model.bundle import BUNDLED_MODEL
from glucast_evaluate.metrics.lows import RULES
from glucast_evaluate.metrics.scores import HORIZONS_MIN, Scores
from glucast_evaluate.report.table import Table
from glucast_evaluate.summary import Summary, summarise
from glucast_train.bundled_model.benchmark import FIRST_DAY, NEW, PERSONALISED, Trials


def markdown_report(trials: Trials) -> str:
    """Render four tables: the targets, accuracy in each trial, the low warnings, and each person's ratios."""
    summaries = {trial: summarise(list(people.values())) for trial, people in trials.items()}
    tables = [_targets(trials, summaries), _accuracy(summaries), _low_warnings(summaries), _by_person(trials)]
    return "\n\n".join(table.as_markdown() for table in tables)


def _targets(trials: Trials, summaries: Mapping[str, Summary]) -> Table:
    personalised = summaries[PERSONALISED]
    first_days = trials[FIRST_DAY]
    people_ahead = sum(max(_ratios(scores)) < 1 for scores in first_days.values())
    coverages = []
    for scores in trials[PERSONALISED].values():
        coverages += [horizon.band_coverage_percent or 0 for horizon in scores.horizons.values()]
    rows = [
        ("Personalised, ratio to persistence", "0.78 / 0.76 or lower", _intervals(personalised, "ratio", decimals=3)),
        ("New person, adapting, ratio", "0.83 / 0.81 or lower", _intervals(summaries[NEW], "ratio", decimals=3)),
        ("New person, first day: better than persistence", "everyone", f"{people_ahead} of {len(first_days)} people"),
        ("Lows caught, %", "85 or more", _interval(personalised, "caught_percent", decimals=1)),
        ("False warnings a day", "1 at most", _interval(personalised, "false_per_day", decimals=2)),
        ("Band coverage, %", "77 to 83", _intervals(personalised, "band_coverage_percent", decimals=1)),
        ("Band coverage for each person, %", "72 to 88", f"{min(coverages):.1f} to {max(coverages):.1f}"),
        ("Size, MB", "2 at most", f"{BUNDLED_MODEL.stat().st_size / 1e6:.2f}"),
    ]
    return Table("", ("At 30 / 60 minutes", "Target", "Measured"), rows, text_columns=3)


def _accuracy(summaries: Mapping[str, Summary]) -> Table:
    rows = []
    for trial, summary in summaries.items():
        horizons = [summary.horizons[minutes] for minutes in HORIZONS_MIN]
        model = _pair((horizon.model.rmse for horizon in horizons), decimals=2)
        persistence = _pair((horizon.persistence.rmse for horizon in horizons), decimals=2)
        coverage = _pair((horizon.band_coverage_percent or 0 for horizon in horizons), decimals=1)
        rows.append((trial, model, persistence, _intervals(summary, "ratio", decimals=3), coverage))
    return Table("", ("Trial", "RMSE, mg/dL", "Persistence", "Ratio", "Band coverage, %"), rows)


def _low_warnings(summaries: Mapping[str, Summary]) -> Table:
    warnings = {trial: summary.lows["model"] for trial, summary in summaries.items()}
    for rule in RULES:
        warnings[f"rule: {rule.replace('_', ' ')}"] = summaries[NEW].lows[rule]
    rows = [
        (name, f"{lows.caught} of {lows.lows}", f"{lows.median_lead_min or 0:.0f}", f"{lows.false_per_day or 0:.2f}")
        for name, lows in warnings.items()
    ]
    return Table("", ("Warning", "Lows caught", "Median warning, min", "False a day"), rows)


def _by_person(trials: Trials) -> Table:
    shown = (PERSONALISED, NEW, FIRST_DAY)
    rows = []
    for name in trials[NEW]:
        ratios = [_pair(_ratios(trials[trial][name]), decimals=3) for trial in shown]
        rows.append([name, *ratios])
    return Table("", ("Ratio for person", *shown), rows)


def _ratios(scores: Scores) -> list[float]:
    return [scores.horizons[minutes].ratio or 0 for minutes in HORIZONS_MIN]


def _pair(figures: Iterable[float], decimals: int) -> str:
    return " / ".join(f"{figure:.{decimals}f}" for figure in figures)


def _intervals(summary: Summary, name: str, decimals: int) -> str:
    return " / ".join(_interval(summary, f"{name}_{minutes}", decimals) for minutes in HORIZONS_MIN)


def _interval(summary: Summary, name: str, decimals: int) -> str:
    if name not in summary.intervals:
        return "too few to tell"
    value, lower, upper = summary.intervals[name]
    return f"{value:.{decimals}f} ({lower:.{decimals}f}–{upper:.{decimals}f})"
