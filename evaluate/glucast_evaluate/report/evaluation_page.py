"""An evaluation as one self-contained HTML page."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.scores import Scores
from glucast_evaluate.report import plots, tables, timeline
from glucast_evaluate.report.page import (
    Html,
    columns,
    folded,
    join,
    notice,
    paragraph,
    section,
    table,
    tag,
    tiles,
    write_page,
)
from glucast_evaluate.report.tables import Table
from glucast_evaluate.report.units import MG_DL, Units, number
from glucast_evaluate.summary import Summary, cohorts, summarise

_MOST_DAYS = 14  # that are drawn; a day takes about 20 kB
# By a trace's format. A page shows the readings, so whoever passes it on owes these.
_CREDITS = {
    "azt1d": "Data: AZT1D, Khamesian et al. (2025), doi:10.17632/gk9m674wcx.1, CC BY 4.0.",
    "t1d-uom": "Data: T1D-UOM, Alsuhaymi et al. (2025), doi:10.5281/zenodo.15169263, CC BY 4.0.",
}


def write_report(
    path: Path | str, evaluations: Sequence[Evaluation], units: Units = MG_DL, title: str | None = None
) -> None:
    content = report_content(evaluations, units)
    credit = (text for name, text in _CREDITS.items() if any(one.trace.format == name for one in evaluations))
    subtitle = " ".join([tables.describe(evaluations), *credit])
    write_page(path, title or "Glucose forecast accuracy", *content, subtitle=subtitle)


def report_content(evaluations: Sequence[Evaluation], units: Units = MG_DL) -> list[Html]:
    notices = [notice(warning) for one in evaluations for warning in one.warnings]
    if any(one.trace.simulated for one in evaluations):
        notices.insert(0, notice("Simulated data: these scores say nothing about accuracy on real people."))
    scored = [one for one in evaluations if one.scores.horizons]
    if not scored:
        return notices
    summary = summarise([one.scores for one in evaluations])
    return [
        *notices,
        _headline(summary, units),
        *(_table_section(tables.challenge_table(cohort)) for cohort in cohorts(evaluations)),
        _days(scored[0], units) if len(evaluations) == 1 else _people(evaluations, summary, units),
        _table_section(
            tables.accuracy(summary, units),
            columns(*plots.error_by_horizon(scored, units)),
            columns(html_table(tables.low_range(summary, units)), html_table(tables.statuses(summary))),
        ),
        _table_section(tables.beside_oref0(summary, units)),
        _table_section(tables.low_warnings(summary, units), _calibration(summary)),
        _table_section(tables.band(summary, units), beside=plots.coverage_by_horizon(scored)),
        _grids(scored, summary, units),
    ]


def html_table(shown: Table, titled: bool = True) -> Html:
    if not shown.rows:
        return Html()
    title = tag("h3", shown.title) if titled else None
    return tag("div", title, table(shown.header, shown.rows), paragraph(shown.note) if shown.note else None)


def _table_section(shown: Table, *content: object, beside: Html | None = None) -> Html:
    if not shown.rows:
        return Html()
    return section(shown.title, columns(html_table(shown, titled=False), beside), *content)


def _headline(summary: Summary, units: Units) -> Html:
    figures: list[tuple[str, str, str]] = [
        (
            f"RMSE at {minutes} minutes",
            join([number(at.model.rmse / units.mg_dl, units.decimals + 1), " ", tag("i", units.name)]),
            f"persistence: {number(at.persistence.rmse / units.mg_dl, units.decimals + 1)}",
        )
        for minutes, at in list(summary.horizons.items())[:3]
    ]
    minutes, first = next(iter(summary.horizons.items()))
    if "model" in summary.lows:
        lows = summary.lows["model"]
        remark = f"{number(lows.false_per_day, 1)} false warnings a day"
        figures.append(("Lows caught", f"{lows.caught} of {lows.lows}", remark))
    if first.band_coverage_percent is not None:
        figures.append(("Inside the 80% band", number(first.band_coverage_percent, 0, "%"), f"at {minutes} minutes"))
    safe_percent = first.model.clarke_percent["A"] + first.model.clarke_percent["B"]
    return tiles(*figures, ("Clarke zones A and B", number(safe_percent, 1, "%"), f"at {minutes} minutes"))


def _days(one: Evaluation, units: Units) -> Html:
    first_min, *later_min = one.scores.horizons
    shown = timeline.last_full_day(one)
    others = [start for start in timeline.day_starts(one)[-_MOST_DAYS:] if start != shown]
    further = [timeline.day_figure(one, shown, minutes, units) for minutes in later_min]
    return section(
        "Forecast against truth",
        timeline.day_figure(one, shown, first_min, units),
        folded("The same day, further ahead", *further) if further else None,
        folded("Other days", *(timeline.day_figure(one, day, first_min, units) for day in others)) if others else None,
    )


def _people(evaluations: Sequence[Evaluation], summary: Summary, units: Units) -> Html:
    each = (folded(one.person, _person(one, units)) for one in evaluations if one.scores.horizons)
    return _table_section(
        tables.by_person(evaluations, summary, units),
        html_table(tables.intervals(summary, units)),
        folded("Each person's scores, and forecasts against truth", *each),
    )


def _person(one: Evaluation, units: Units) -> Html:
    day = timeline.day_figure(one, timeline.last_full_day(one), min(one.scores.horizons), units)
    return join([paragraph(tables.describe([one])), day, *map(html_table, tables.details(one.scores, units))])


def _calibration(scores: Scores) -> Html | None:
    if not scores.calibration:
        return None
    return columns(html_table(tables.calibration(scores)), plots.reliability(scores.calibration))


def _grids(evaluations: Sequence[Evaluation], summary: Summary, units: Units) -> Html:
    first, *later = (
        columns(*(plots.error_grid(name, evaluations, minutes, units) for name in plots.GRIDS))
        for minutes in summary.horizons
    )
    return section(
        "Error grids",
        paragraph("Zone A is accurate and B is harmless. Acting on a forecast in C, D or E would be ever more wrong."),
        first,
        folded("Further ahead", *later) if later else None,
        html_table(tables.zones(summary)),
    )
