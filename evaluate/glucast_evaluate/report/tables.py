"""Scores as tables of text, which the terminal and the report both show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glucast.events import DAY, LOW_MG_DL, local_datetime
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.metrics.grids import ZONES
from glucast_evaluate.metrics.scores import Accuracy, HorizonScores, Scores
from glucast_evaluate.protocol import challenge
from glucast_evaluate.report.units import Units, number
from glucast_evaluate.summary import Cohort, Summary


class Table(NamedTuple):
    """The first column is text. A table with no rows is not shown."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def describe(evaluations: Sequence[Evaluation]) -> str:
    """Which model was scored, on whom and when."""
    first, count = evaluations[0], len(evaluations)
    readings = sum(len(one.answers.readings.times) for one in evaluations)
    simulated = sum(one.trace.simulated for one in evaluations)
    if count == 1:
        label = " (simulated)" if simulated and "simulated" not in first.person else ""
        who = f"{first.person}{label}{_dates(first)}"
    else:
        who = f"{count} people" + (f" ({simulated} simulated)" if simulated else "")
    sentences = [f"{who}: {readings:,} readings."]
    bundles = {one.bundle.identity: one.bundle.model for one in evaluations if one.bundle}
    if bundles:
        which = f"({next(iter(bundles))})" if len(bundles) == 1 else f"({len(bundles)} bundles)"
        known = sum(bool(one.trained_on_person) for one in evaluations)
        days = "" if any(one.overlap_warning for one in evaluations) else "other days of "
        trained = f", trained on {days}{'this person' if count == 1 else f'{known} of them'}" if known else ""
        adapting = ", adapting as it runs" if any(one.online for one in evaluations) else ""
        sentences.append(f"Model: {', '.join(sorted(set(bundles.values())))} {which}{trained}{adapting}.")
    if any(one.by_challenge_rules for one in evaluations):
        sentences.append("OhioT1DM test files are scored by the rules of the 2020 challenge.")
    return " ".join(sentences)


def utc_offset_min(one: Evaluation, time: int) -> int:
    """The person's offset at the first reading from `time` on."""
    return next((event.utc_offset_min for event in one.trace.events if event.is_reading and event.time >= time), 0)


def _dates(one: Evaluation) -> str:
    times = one.answers.readings.times.tolist()
    if not times:
        return ""
    first, last = (local_datetime(time, utc_offset_min(one, time)) for time in (times[0], times[-1]))
    return f", {first:%Y-%m-%d} to {last:%Y-%m-%d} ({(times[-1] - times[0]) / DAY:.1f} days)"


def _model_and_persistence(scores: Scores) -> Iterator[tuple[str, HorizonScores, Accuracy]]:
    for minutes, at in scores.horizons.items():
        yield f"{minutes} min, model", at, at.model
        yield f"{minutes} min, persistence", at, at.persistence


def accuracy(scores: Scores, units: Units) -> Table:
    rows = [
        [
            *(name, units.error(of.rmse), number(at.ratio, 3) if of is at.model else "", units.error(of.mae)),
            *(number(of.r2, 3), number(of.mard_percent, 1, "%"), units.error(of.grmse)),
            f"{round(of.time_gain_min, 1):g} min",
        ]
        for name, at, of in _model_and_persistence(scores)
    ]
    counts = ", ".join(
        f"{at.points:,} at {minutes} min ({at.refused:,} refused)" for minutes, at in scores.horizons.items()
    )
    note = f"Persistence repeats the last reading, and stands in for a refusal. Points: {counts}."
    return Table(
        f"Accuracy, {units.name}", ("", "RMSE", "Ratio", "MAE", "R²", "MARD", "gRMSE", "Time gain"), rows, note
    )


def beside_oref0(scores: Scores, units: Units) -> Table:
    rows: dict[str, list[str]] = {}
    for at in scores.oref0.values():
        for name, error in at.rmse.items():
            cells = rows.setdefault(name, [name if name in ("model", "persistence") else f"oref0, {name}"])
            cells += [units.error(error), number(error / at.rmse["persistence"] if at.rmse["persistence"] else None, 3)]
    header = ["", *(name for minutes in scores.oref0 for name in (f"RMSE {minutes}", "Ratio"))]
    counts = (
        f"{at.points:,} at {minutes} min ({at.refused:,} refused by oref0)" for minutes, at in scores.oref0.items()
    )
    note = "Its curves are what-ifs for dosing, and its settings are estimated, so this is rough. Points: "
    return Table(
        f"Beside oref0, on the same readings, {units.name}", header, [*rows.values()], f"{note}{', '.join(counts)}."
    )


def low_range(scores: Scores, units: Units) -> Table:
    rows = [
        [name, f"{at.low_points:,}", units.error(of.low_rmse), units.error(of.low_bias)]
        for name, at, of in _model_and_persistence(scores)
    ]
    title = f"Where the reading was under {units.level(LOW_MG_DL)} {units.name}"
    return Table(title, ("", "Points", "RMSE", "Bias"), rows, "A bias above zero means that forecasts ran high.")


def zones(scores: Scores) -> Table:
    rows = [
        [name, *(number(grid[zone], 1) for grid in (of.clarke_percent, of.parkes_percent) for zone in ZONES)]
        for name, _, of in _model_and_persistence(scores)
    ]
    return Table("Error grids, % of points", ("", "Clarke A", *ZONES[1:], "Parkes A", *ZONES[1:]), rows)


def band(scores: Scores, units: Units) -> Table:
    rows = [
        [f"{minutes} min", number(at.band_coverage_percent, 1, "%"), units.level(at.band_width)]
        for minutes, at in scores.horizons.items()
        if at.band_width is not None
    ]
    note = "Four readings in five should fall inside it."
    return Table("The 80% band", ("", "Coverage", f"Mean width, {units.name}"), rows, note)


def _warners(units: Units) -> dict[str, str]:
    rules = {"under_80": f"glucose under {units.level(80)}", "trend_under_60": f"trend leads under {units.level(60)}"}
    return {"model": "model", **rules}


def low_warnings(scores: Scores, units: Units) -> Table:
    rows = [
        [
            *(_warners(units)[name], f"{lows.caught} of {lows.lows}", number(lows.caught_percent, 0, "%")),
            *(number(lows.median_lead_min, 0, " min"), number(lows.false_per_day, 2)),
        ]
        for name, lows in scores.lows.items()
        if lows.days
    ]
    note = "A low is caught by a warning 10 to 45 minutes before it; one is false if no low reading follows in an hour."
    if "model" not in scores.lows:
        note += " These forecasts hold no warnings."
    elif not scores.calibration:
        note += " This model gives no chance of a low, so its warnings come from the reading and its trend."
    return Table("Low warnings", ("", "Lows caught", "Share", "Median warning", "False a day"), rows, note)


def calibration(scores: Scores) -> Table:
    title, header = "Chance of a low within 30 minutes", ("", "Readings", "Stated", "Happened")
    if not scores.calibration:
        return Table(title, header, [])
    rows = [
        [f"{100 * lower:g} to {100 * upper:g}%", f"{readings:,}", f"{stated:.1%}", f"{observed:.1%}"]
        for lower, upper, readings, stated, observed in scores.calibration.bins
    ]
    note = f"Brier score {scores.calibration.brier:.4f}; the best constant has {scores.calibration.constant_brier:.4f}."
    return Table(title, header, rows, note)


def statuses(scores: Scores) -> Table:
    return Table("Statuses", ("", "Readings"), [[name, f"{count:,}"] for name, count in scores.statuses.items()])


def details(scores: Scores, units: Units) -> list[Table]:
    """Every table of one person, or of the mean over people."""
    tables = (accuracy(scores, units), low_range(scores, units), zones(scores), band(scores, units))
    return [*tables, low_warnings(scores, units), calibration(scores), beside_oref0(scores, units), statuses(scores)]


def by_person(evaluations: Sequence[Evaluation], summary: Summary, units: Units) -> Table:
    banded = [minutes for minutes, at in summary.horizons.items() if at.band_width is not None]
    header = ["", *(name for minutes in summary.horizons for name in (f"RMSE {minutes}", "Persistence", "Ratio"))]
    header += [f"Band {minutes}" for minutes in banded] + ["Caught", "False a day"] * ("model" in summary.lows)

    def row(name: str, scores: Scores) -> list[str]:
        cells = [name]
        for at in map(scores.horizons.get, summary.horizons):
            cells += [*map(units.error, (at.model.rmse, at.persistence.rmse)), number(at.ratio, 3)] if at else ["-"] * 3
        cells += [number(at.band_coverage_percent if at else None, 1, "%") for at in map(scores.horizons.get, banded)]
        if "model" in summary.lows:
            lows = scores.lows.get("model")
            cells += [f"{lows.caught} of {lows.lows}", number(lows.false_per_day, 2)] if lows else ["-", "-"]
        return cells

    rows = [*(row(one.person, one.scores) for one in evaluations), row("all", summary)]
    return Table(f"By person, {units.name}", header, rows if len(evaluations) > 1 else [])


def intervals(summary: Summary, units: Units) -> Table:
    def row(key: str, name: str, decimals: int, suffix: str = "", divisor: float = 1) -> list[str]:
        return [name, *(number(edge / divisor, decimals, suffix) for edge in summary.intervals.get(key, ()))]

    rows = []
    for minutes in summary.horizons:
        rows += [
            row(f"rmse_{minutes}", f"RMSE at {minutes} min, {units.name}", 2, divisor=units.mg_dl),
            row(f"ratio_{minutes}", f"Ratio to persistence at {minutes} min", 3),
            row(f"ratio_to_oref0_{minutes}", f"Ratio to oref0's best curve at {minutes} min", 3),
            row(f"oref0_ratio_{minutes}", f"That curve's ratio to persistence at {minutes} min", 3),
            row(f"band_coverage_percent_{minutes}", f"Band coverage at {minutes} min", 1, "%"),
        ]
    for key, name in _warners(units).items():
        prefix = "" if key == "model" else f"{key}_"
        rows.append(row(f"{prefix}caught_percent", f"Lows caught, {name}", 1, "%"))
        rows.append(row(f"{prefix}false_per_day", f"False warnings a day, {name}", 2))
    note = "A bootstrap over the people. With only a few of them, it runs too narrow."
    return Table("95% confidence intervals", ("", "Estimate", "From", "To"), [row for row in rows if row[1:]], note)


def challenge_table(cohort: Cohort) -> Table:
    """Always in mg/dL, as published."""

    def errors(scores: Scores, whose: str = "model") -> list[str]:
        accuracies = [getattr(scores.horizons[minutes], whose) for minutes in challenge.HORIZONS_MIN]
        figures = [figure for of in accuracies for figure in (of.rmse, of.mae)]
        return [number(figure, 2) for figure in (*figures, sum(figures))]

    published = challenge.PUBLISHED_POINTS[cohort.year]
    rows = [
        [one.person, str(one.scores.horizons[60].points), str(published[one.person]), *errors(one.scores)]
        for one in cohort.people
    ]
    rows.append(["mean", str(cohort.means.horizons[60].points), str(sum(published.values())), *errors(cohort.means)])
    rows.append(["persistence", "", "", *errors(cohort.means, "persistence")])
    if cohort.year == 2020 and cohort.is_complete:
        for entry, (at_30, at_60) in challenge.PUBLISHED_RMSE.items():
            rows.append([f"{entry}, published", "", "", f"{at_30:.2f}", "", f"{at_60:.2f}", "", ""])
    note = "Online model." if any(one.online for one in cohort.people) else "Offline model."
    if cohort.is_complete:
        note += " Every count of points equals the published one."
    else:
        note += " People are missing or counts differ, so the mean does not compare with published ones."
    header = ("", "Points", "Published", "RMSE 30", "MAE 30", "RMSE 60", "MAE 60", "Sum")
    return Table(f"OhioT1DM, {cohort.year} cohort, mg/dL", header, rows, note)
