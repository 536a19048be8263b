"""Scores as tables of text, which the terminal and the report both show.

Each function is named for the table that it gives. Unless it says otherwise, it takes one person's scores or a summary
of several. Where there is nothing to tell, the table has no rows, and is not shown.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glucast.events import LOW_MG_DL, MINUTE
from glucast.model.outputs import EARLY_LOW, LOW, RISKS, Risk
from glucast.readings import GAP_S
from glucast_evaluate.cohorts import ChallengeCohort
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.grids import ZONES
from glucast_evaluate.metrics.lows import LEVEL_RULE_MG_DL, TREND_RULE_MG_DL
from glucast_evaluate.metrics.scores import Accuracy, HorizonScores, Scores
from glucast_evaluate.protocol import challenge
from glucast_evaluate.report.table import Table
from glucast_evaluate.report.units import Units, number
from glucast_evaluate.summary import Summary, warning_prefix


class _AccuracyRow(NamedTuple):
    """The model or persistence at one horizon, which is a row in several tables."""

    name: str
    horizon: HorizonScores
    errors: Accuracy
    is_model: bool


def details(scores: Scores, units: Units) -> list[Table]:
    """Give every table that needs only the scores, in the order in which they are shown."""
    return [
        accuracy(scores, units),
        low_range(scores, units),
        after_gap(scores, units),
        zones(scores),
        band(scores, units),
        low_warnings(scores, units),
        *(calibration(scores, risk, units) for risk in RISKS),
        early_notice(scores),
        beside_oref0(scores, units),
        statuses(scores),
    ]


def accuracy(scores: Scores, units: Units) -> Table:
    """Tabulate the errors of the model and of persistence at each horizon."""
    header = ["", "RMSE", "Ratio", "MAE", "R²", "MARD", "gRMSE", "Time gain"]
    rows = [
        [
            row.name,
            units.error(row.errors.rmse),
            number(row.horizon.ratio, 3) if row.is_model else "",
            units.error(row.errors.mae),
            number(row.errors.r2, 3),
            number(row.errors.mard_percent, 1, "%"),
            units.error(row.errors.grmse),
            f"{round(row.errors.time_gain_min, 1):g} min",
        ]
        for row in _accuracy_rows(scores)
    ]
    counts = ", ".join(
        f"{horizon.points:,} at {minutes} min ({horizon.refused:,} refused)"
        for minutes, horizon in scores.horizons.items()
    )
    note = f"Persistence repeats the last reading, and stands in for a refusal. Points: {counts}."
    return Table(f"Accuracy, {units.name}", header, rows, note)


def low_range(scores: Scores, units: Units) -> Table:
    """Tabulate the errors on just the points whose true reading was low."""
    rows = [
        [row.name, f"{row.horizon.low_points:,}", units.error(row.errors.low_rmse), units.error(row.errors.low_bias)]
        for row in _accuracy_rows(scores)
    ]
    title = f"Where the reading was under {units.level(LOW_MG_DL)} {units.name}"
    return Table(title, ["", "Points", "RMSE", "Bias"], rows, "A bias above zero means that forecasts ran high.")


def after_gap(scores: Scores, units: Units) -> Table:
    """Tabulate the errors of the forecasts that were made in the first hour after a gap."""
    rows = [
        [
            f"{minutes} min",
            f"{gap.points:,}",
            f"{gap.refused:,}",
            units.error(gap.rmse),
            units.error(gap.persistence_rmse),
            number(gap.ratio, 3),
        ]
        for minutes, gap in scores.after_gap.items()
    ]
    header = ["", "Points", "Refused", "RMSE", "Persistence", "Ratio"]
    note = f"A gap is over {GAP_S // MINUTE} minutes without a reading."
    return Table(f"The first hour after a gap, {units.name}", header, rows, note)


def zones(scores: Scores) -> Table:
    """Tabulate the percent of points in each zone of the two error grids."""
    header = ["", "Clarke A", "B", "C", "D", "E", "Parkes A", "B", "C", "D", "E"]
    rows = []
    for row in _accuracy_rows(scores):
        clarke = [number(row.errors.clarke_percent[zone], 1) for zone in ZONES]
        parkes = [number(row.errors.parkes_percent[zone], 1) for zone in ZONES]
        rows.append([row.name, *clarke, *parkes])
    return Table("Error grids, % of points", header, rows)


def _accuracy_rows(scores: Scores) -> Iterator[_AccuracyRow]:
    for minutes, horizon in scores.horizons.items():
        yield _AccuracyRow(f"{minutes} min, model", horizon, horizon.model, is_model=True)
        yield _AccuracyRow(f"{minutes} min, persistence", horizon, horizon.persistence, is_model=False)


def band(scores: Scores, units: Units) -> Table:
    """Tabulate how often the 80% band held the reading, and how wide it was."""
    rows = [
        [f"{minutes} min", number(horizon.band_coverage_percent, 1, "%"), units.level(horizon.band_width)]
        for minutes, horizon in scores.horizons.items()
        if horizon.band_width is not None
    ]
    note = "Four readings in five should fall inside it."
    return Table("The 80% band", ["", "Coverage", f"Mean width, {units.name}"], rows, note)


def low_warnings(scores: Scores, units: Units) -> Table:
    """Tabulate the lows caught and the false warnings, of the model and of the simple rules."""
    names = _warning_source_names(units)
    rows = [
        [
            names[source],
            f"{lows.caught} of {lows.lows}",
            number(lows.caught_percent, 0, "%"),
            number(lows.median_lead_min, 0, " min"),
            number(lows.false_per_day, 2),
            f"{lows.false_warnings} of {lows.warnings}",
            number(lows.false_percent, 0, "%"),
        ]
        for source, lows in scores.lows.items()
        if lows.days
    ]
    note = "A low is caught by a warning 10 to 45 minutes before it; one is false if no low reading follows in an hour."
    if "model" not in scores.lows:
        note += " These forecasts hold no warnings."
    elif not scores.calibration:
        note += " This model gives no chance of a low, so its warnings come from the reading and its trend."
    header = ["", "Lows caught", "Share", "Median warning", "False a day", "False warnings", "Share"]
    return Table("Low warnings", header, rows, note)


def _warning_source_names(units: Units) -> dict[str, str]:
    return {
        "model": "model",
        "under_80": f"glucose under {units.level(LEVEL_RULE_MG_DL)}",
        "trend_under_60": f"trend leads under {units.level(TREND_RULE_MG_DL)}",
    }


def risk_in_words(risk: Risk, units: Units) -> str:
    """Name a risk as in "a low within 30 minutes"."""
    is_low = risk.under_mg_dl == LOW.under_mg_dl
    what = "a low" if is_low else f"a reading under {units.level(risk.under_mg_dl)} {units.name}"
    return f"{what} within {risk.within_min} minutes"


def calibration(scores: Scores, risk: Risk, units: Units) -> Table:
    """Tabulate the stated probability of a risk against how often it came true."""
    title = f"Chance of {risk_in_words(risk, units)}"
    header = ["", "Readings", "Stated", "Happened"]
    scored = scores.risks.get(risk.name)
    if not scored:
        return Table(title, header, [])
    rows = [
        [
            f"{100 * row.lower:g} to {100 * row.upper:g}%",
            f"{row.readings:,}",
            f"{row.stated:.1%}",
            f"{row.observed:.1%}",
        ]
        for row in scored.bins
    ]
    note = f"Brier score {scored.brier:.4f}; the best constant has {scored.constant_brier:.4f}."
    return Table(title, header, rows, note)


def early_notice(scores: Scores) -> Table:
    """Tabulate how well the two-hour probability, and the band, pick out the readings that a low follows."""
    notice = scores.early_notice
    areas = (
        {"its chance": notice.probability_roc_area, "the band's lowest point": notice.band_roc_area} if notice else {}
    )
    rows = [[name, number(area, 3)] for name, area in areas.items() if area is not None]
    note = "The area under the ROC curve is 0.5 for a guess, and 1 at best."
    return Table(f"Foreseeing a low within {EARLY_LOW.within_min} minutes", ["From", "ROC area"], rows, note)


def beside_oref0(scores: Scores, units: Units) -> Table:
    """Tabulate the RMSE of the model, of persistence and of each of oref0's curves, with two columns a horizon."""
    header = [""]
    rows: dict[str, list[str]] = {}
    counts = []
    for minutes, peer in scores.oref0.items():
        header += [f"RMSE {minutes}", "Ratio"]
        counts.append(f"{peer.points:,} at {minutes} min ({peer.refused:,} refused by oref0)")
        persistence = peer.rmse["persistence"]
        for name, error in peer.rmse.items():
            label = name if name in ("model", "persistence") else f"oref0, {name}"
            ratio = error / persistence if persistence else None
            rows.setdefault(name, [label]).extend([units.error(error), number(ratio, 3)])
    note = (
        "Its curves are what-ifs for dosing, and its settings are estimated, so this is rough. "
        f"Points: {', '.join(counts)}."
    )
    return Table(f"Beside oref0, on the same readings, {units.name}", header, list(rows.values()), note)


def statuses(scores: Scores) -> Table:
    """Tabulate how many readings got each status."""
    return Table("Statuses", ["", "Readings"], [[name, f"{count:,}"] for name, count in scores.statuses.items()])


def by_person(evaluations: Sequence[Evaluation], summary: Summary, units: Units) -> Table:
    """Tabulate the main scores of each of several people, and then their summary. One person gets no rows."""
    header = [""]
    for minutes in summary.horizons:
        header += [f"RMSE {minutes}", "Persistence", "Ratio"]
    header += [f"Band {minutes}" for minutes in _horizons_with_band(summary)]
    if "model" in summary.lows:
        header += ["Caught", "False a day"]

    rows = []
    if len(evaluations) > 1:
        rows = [_person_row(evaluation.person, evaluation.scores, summary, units) for evaluation in evaluations]
        rows.append(_person_row("all", summary, summary, units))
    return Table(f"By person, {units.name}", header, rows)


def _person_row(name: str, scores: Scores, summary: Summary, units: Units) -> list[str]:
    """Fill the columns that anyone in the summary has, with a dash where this person has no such score."""
    cells = [name]
    for minutes in summary.horizons:
        horizon = scores.horizons.get(minutes)
        if horizon:
            cells += [units.error(horizon.model.rmse), units.error(horizon.persistence.rmse), number(horizon.ratio, 3)]
        else:
            cells += ["-", "-", "-"]
    for minutes in _horizons_with_band(summary):
        horizon = scores.horizons.get(minutes)
        cells.append(number(horizon.band_coverage_percent, 1, "%") if horizon else "-")
    if "model" in summary.lows:
        lows = scores.lows.get("model")
        cells += [f"{lows.caught} of {lows.lows}", number(lows.false_per_day, 2)] if lows else ["-", "-"]
    return cells


def _horizons_with_band(scores: Scores) -> list[int]:
    return [minutes for minutes, horizon in scores.horizons.items() if horizon.band_width is not None]


def intervals(summary: Summary, units: Units) -> Table:
    """Tabulate each figure of a summary that has a confidence interval."""
    rows = []

    def add_row(key: str, name: str, decimals: int, suffix: str = "", divisor: float = 1) -> None:
        if key in summary.intervals:
            figures = [number(figure / divisor, decimals, suffix) for figure in summary.intervals[key]]
            rows.append([name, *figures])

    for minutes in summary.horizons:
        add_row(f"rmse_{minutes}", f"RMSE at {minutes} min, {units.name}", decimals=2, divisor=units.mg_dl)
        add_row(f"ratio_{minutes}", f"Ratio to persistence at {minutes} min", decimals=3)
        add_row(f"ratio_to_oref0_{minutes}", f"Ratio to oref0's best curve at {minutes} min", decimals=3)
        add_row(f"oref0_ratio_{minutes}", f"That curve's ratio to persistence at {minutes} min", decimals=3)
        add_row(f"band_coverage_percent_{minutes}", f"Band coverage at {minutes} min", decimals=1, suffix="%")
    for source, name in _warning_source_names(units).items():
        prefix = warning_prefix(source)
        add_row(f"{prefix}caught_percent", f"Lows caught, {name}", decimals=1, suffix="%")
        add_row(f"{prefix}false_per_day", f"False warnings a day, {name}", decimals=2)
    note = "A bootstrap over the people. With only a few of them, it runs too narrow."
    return Table("95% confidence intervals", ["", "Estimate", "From", "To"], rows, note)


def challenge_cohort(cohort: ChallengeCohort) -> Table:
    """Tabulate an OhioT1DM cohort as the challenge did, and so always in mg/dL."""
    header = ["", "Points", "Published", "RMSE 30", "MAE 30", "RMSE 60", "MAE 60", "Sum"]
    published = challenge.PUBLISHED_POINTS[cohort.year]
    rows = [
        _challenge_row(evaluation.person, evaluation.scores, published[evaluation.person])
        for evaluation in cohort.people
    ]
    rows.append(_challenge_row("mean", cohort.means, sum(published.values())))
    persistence = [cohort.means.horizons[minutes].persistence for minutes in challenge.HORIZONS_MIN]
    rows.append(["persistence", "", "", *_challenge_errors(persistence)])
    if cohort.year == 2020 and cohort.is_complete:
        for entry in challenge.PUBLISHED_ENTRIES:
            errors = [f"{entry.rmse_30:.2f}", "", f"{entry.rmse_60:.2f}", "", ""]
            rows.append([f"{entry.author}, published", "", "", *errors])

    note = "Online model." if any(evaluation.online for evaluation in cohort.people) else "Offline model."
    if cohort.is_complete:
        note += " Every count of points equals the published one."
    else:
        note += " People are missing or counts differ, so the mean does not compare with published ones."
    return Table(f"OhioT1DM, {cohort.year} cohort, mg/dL", header, rows, note)


def _challenge_row(name: str, scores: Scores, published_points: int) -> list[str]:
    horizons = [scores.horizons[minutes] for minutes in challenge.HORIZONS_MIN]
    errors = _challenge_errors([horizon.model for horizon in horizons])
    return [name, str(horizons[-1].points), str(published_points), *errors]


def _challenge_errors(by_horizon: Sequence[Accuracy]) -> list[str]:
    """Give the RMSE and the MAE at each horizon, and then the sum of them all."""
    figures = []
    for errors in by_horizon:
        figures += [errors.rmse, errors.mae]
    figures.append(sum(figures))
    return [number(figure, 2) for figure in figures]
