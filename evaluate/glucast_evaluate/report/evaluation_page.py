"""An evaluation as one self-contained HTML page. This gathers the tables and charts, and the templates lay them out."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from glucast.model.outputs import RISKS
from glucast_evaluate.cohorts import find_cohorts
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.protocol import outside
from glucast_evaluate.report import score_charts, score_tables
from glucast_evaluate.report.charts import Chart
from glucast_evaluate.report.day_charts import day_starts, draw_day, last_full_day
from glucast_evaluate.report.description import describe
from glucast_evaluate.report.grid_charts import draw_error_grids
from glucast_evaluate.report.page import TEMPLATES, Tile, render, write_page
from glucast_evaluate.report.table import Table
from glucast_evaluate.report.units import MG_DL, Units, number
from glucast_evaluate.summary import Summary, summarise

_MOST_DAYS = 14  # that are drawn; a day takes about 20 kB
_MOST_RMSE_TILES = 3  # so that the headline fits in one row
# By a trace's format. A page shows the readings, so whoever passes it on owes these.
_CREDITS = {
    "azt1d": "Data: AZT1D, Khamesian et al. (2025), doi:10.17632/gk9m674wcx.1, CC BY 4.0.",
    "t1d-uom": "Data: T1D-UOM, Alsuhaymi et al. (2025), doi:10.5281/zenodo.15169263, CC BY 4.0.",
    outside.BRIST1D: "Data: BrisT1D-Open, James et al. (2025), doi:10.5523/bris.33z5jc8fa6tob21ptrugzqog08, CC BY 4.0.",
    outside.DUTCH: "Data: ictinnovaties-zorg/dataset-diabetes-adolescents-time-series-with-heart-rate, CC BY 4.0.",
}


class _DaysSection(NamedTuple):
    """The forecasts against the readings, on a page about one person."""

    last_full_day: list[Chart]
    further_ahead: list[Chart]
    other_days: list[Chart]


class _PersonSection(NamedTuple):
    """One person's part of a page about several."""

    name: str
    description: str
    last_full_day: list[Chart]
    tables: list[Table]


def write_report(
    path: Path | str, evaluations: Sequence[Evaluation], units: Units = MG_DL, title: str | None = None
) -> None:
    """Write the page of `glucast evaluate --report`.

    Args:
        path: The HTML file, which is replaced.
        evaluations: One for each person.
        units: How to show glucose.
        title: The page's heading, if not the usual one.

    Raises:
        GlucastError: The file cannot be written.
    """
    formats = {evaluation.trace.format for evaluation in evaluations}
    data_credits = [credit for data_set, credit in _CREDITS.items() if data_set in formats]
    context = {
        "title": title or "Glucose forecast accuracy",
        "subtitle": " ".join([describe(evaluations), *data_credits]),
        "content": render_report_parts(evaluations, units),
    }
    write_page(path, TEMPLATES / "evaluation.html", context)


def render_report_parts(evaluations: Sequence[Evaluation], units: Units = MG_DL) -> list[Markup]:
    """Render the report without a page around it, so that another page can hold it.

    Returns:
        The caveats, and then the scores if anyone has some.
    """
    caveats = {
        "is_simulated": any(evaluation.trace.simulated for evaluation in evaluations),
        "warnings": [warning for evaluation in evaluations for warning in evaluation.warnings],
    }
    parts = [render(TEMPLATES / "caveats.html", caveats)]
    if any(evaluation.scores.horizons for evaluation in evaluations):
        parts.append(render(TEMPLATES / "scores.html", _scores_context(evaluations, units)))
    return parts


def _scores_context(evaluations: Sequence[Evaluation], units: Units) -> dict[str, object]:
    summary = summarise([evaluation.scores for evaluation in evaluations])
    scored = [evaluation for evaluation in evaluations if evaluation.scores.horizons]
    is_one_person = len(evaluations) == 1
    return {
        "headline": _headline(summary, units),
        "challenge_tables": [score_tables.challenge_cohort(cohort) for cohort in find_cohorts(evaluations)],
        "days": _days_section(scored[0], units) if is_one_person else None,
        "by_person": score_tables.by_person(evaluations, summary, units),
        "intervals": score_tables.intervals(summary, units),
        "people": [] if is_one_person else [_person_section(evaluation, units) for evaluation in scored],
        "accuracy": score_tables.accuracy(summary, units),
        "error_charts": score_charts.draw_errors(scored, units),
        "low_range": score_tables.low_range(summary, units),
        "after_gap": score_tables.after_gap(summary, units),
        "statuses": score_tables.statuses(summary),
        "beside_oref0": score_tables.beside_oref0(summary, units),
        "low_warnings": score_tables.low_warnings(summary, units),
        "calibrations": [
            (score_tables.calibration(summary, risk, units), score_charts.draw_calibration(summary.risks[risk.name]))
            for risk in RISKS
            if risk.name in summary.risks
        ],
        "early_notice": score_tables.early_notice(summary),
        "band": score_tables.band(summary, units),
        "coverage_chart": score_charts.draw_coverage(scored),
        "grids_by_horizon": [draw_error_grids(scored, minutes, units) for minutes in summary.horizons],
        "zones": score_tables.zones(summary),
    }


def _headline(summary: Summary, units: Units) -> list[Tile]:
    tiles = []
    for minutes, horizon in list(summary.horizons.items())[:_MOST_RMSE_TILES]:
        model = number(horizon.model.rmse / units.mg_dl, units.decimals + 1)
        persistence = number(horizon.persistence.rmse / units.mg_dl, units.decimals + 1)
        tiles.append(Tile(f"RMSE at {minutes} minutes", model, f"persistence: {persistence}", unit=units.name))

    if "model" in summary.lows:
        lows = summary.lows["model"]
        false_warnings = f"{number(lows.false_per_day, 1)} false warnings a day"
        if lows.warnings:
            false_warnings += f", {number(lows.false_percent, 0, '%')} of all"
        tiles.append(Tile("Lows caught", f"{lows.caught} of {lows.lows}", false_warnings))

    nearest_min = min(summary.horizons)
    nearest = summary.horizons[nearest_min]
    when = f"at {nearest_min} minutes"
    if nearest.band_coverage_percent is not None:
        tiles.append(Tile("Inside the 80% band", number(nearest.band_coverage_percent, 0, "%"), when))
    safe_percent = nearest.model.clarke_percent["A"] + nearest.model.clarke_percent["B"]
    tiles.append(Tile("Clarke zones A and B", number(safe_percent, 1, "%"), when))
    return tiles


def _days_section(evaluation: Evaluation, units: Units) -> _DaysSection:
    first_min, *later_min = evaluation.scores.horizons
    top_day = last_full_day(evaluation)
    further_ahead = []
    for minutes in later_min:
        further_ahead += draw_day(evaluation, top_day, minutes, units)
    other_days = []
    for day in day_starts(evaluation)[-_MOST_DAYS:]:
        if day != top_day:
            other_days += draw_day(evaluation, day, first_min, units)
    return _DaysSection(draw_day(evaluation, top_day, first_min, units), further_ahead, other_days)


def _person_section(evaluation: Evaluation, units: Units) -> _PersonSection:
    return _PersonSection(
        name=evaluation.person,
        description=describe([evaluation]),
        last_full_day=draw_day(evaluation, last_full_day(evaluation), min(evaluation.scores.horizons), units),
        tables=score_tables.details(evaluation.scores, units),
    )
