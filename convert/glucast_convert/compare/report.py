"""A comparison as one HTML page."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from glucast.arrays import Array
from glucast_convert.compare.comparison import Comparison
from glucast_convert.compare.tables import Table, heading, tables
from glucast_evaluate.report.axes import Axis, linear_axis, log_axis
from glucast_evaluate.report.charts import COLOURS, HALF_WIDTH, Chart
from glucast_evaluate.report.page import Html, columns, join, notice, paragraph, section, table, tag, write_page
from glucast_evaluate.report.units import Units

_LEAST_RANGE_MG_DL = 0.8  # some times the gate's limit, so that a trifling difference looks trifling


def write_report(path: Path, comparison: Comparison, units: Units) -> None:
    *accuracy, changes, costs = tables(comparison, units)
    entries = comparison.entries
    sizes_kb = [entry.costs.size_bytes / 1000 for entry in entries]
    latencies_us = [entry.latency.median_us for entry in entries]
    trade_offs = (
        columns(
            _trade_off(comparison, minutes, units, sizes_kb, "size", "kB"),
            _trade_off(comparison, minutes, units, latencies_us, "latency", "µs"),
        )
        for minutes in comparison.horizons_min[:2]
    )
    whiskers = f"A line through a dot is the 95% interval of that bundle's difference from {entries[0].name}."
    method = (
        "Above zero, a bundle is less accurate. The intervals come from resampling blocks of 6 hours or more, "
        "since errors that lie close in time are alike. Clarke counts the points that moved to another zone."
    )
    write_page(
        path,
        "Bundles side by side",
        *(notice(text, "bad") for text in comparison.warnings),
        *map(notice, comparison.findings),
        section("Accuracy against size and latency", paragraph(whiskers), *trade_offs),
        section(costs.title, _table(costs)),
        section(
            "Accuracy by horizon",
            paragraph(method),
            _by_horizon(comparison, units) if len(entries) > 1 else None,
            *(join([tag("h3", one.title), _table(one)]) for one in accuracy),
        ),
        section(changes.title, _table(changes)),
        subtitle=heading(comparison),
    )


def _table(content: Table) -> Html:
    return join([table(content.header, content.rows), paragraph(content.remark) if content.remark else None])


def _trade_off(
    comparison: Comparison, minutes: int, units: Units, costs: Sequence[float], cost: str, cost_unit: str
) -> Html:
    reference = comparison.entries[0].run.scores.horizons[minutes].model.rmse
    rmses = (reference + _differences(comparison, minutes)) / units.mg_dl
    least, most, label = min(costs), max(costs), f"{cost.capitalize()}, {cost_unit}"
    across = log_axis(least, most, label) if most > 10 * least else linear_axis(0, 1.05 * most, label)
    chart = Chart(across, _error_axis(rmses.ravel().tolist(), units, "RMSE"), HALF_WIDTH)
    for entry, colour, x, (rmse, *interval) in zip(comparison.entries, cycle(COLOURS), costs, rmses):
        chart.line([x, x], interval, colour)
        chart.dots([x], [rmse], colour, entry.name, size=10, opacity=0.85)
    return chart.figure(f"RMSE at {minutes} minutes against {cost}")


def _by_horizon(comparison: Comparison, units: Units) -> Html:
    steps_min = list(comparison.entries[0].paired)
    curves = np.stack([_differences(comparison, minutes) for minutes in steps_min], axis=-1) / units.mg_dl
    across = linear_axis(0, steps_min[-1], "Minutes ahead", step=15)
    chart = Chart(across, _error_axis(curves.ravel().tolist(), units, "Difference"))
    for entry, colour, (value, lower, upper) in zip(comparison.entries, cycle(COLOURS), curves):
        chart.band(steps_min, lower, upper, colour, opacity=0.12)
        chart.line(steps_min, value, colour, entry.name)
    return chart.figure(f"RMSE less that of {comparison.entries[0].name}")


def _differences(comparison: Comparison, minutes: int) -> Array:
    """For each bundle, the value and the ends of its interval; NaN where it has none."""
    return np.array([entry.paired[minutes].rmse for entry in comparison.entries], float)


def _error_axis(values: Sequence[float], units: Units, label: str) -> Axis:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max((_LEAST_RANGE_MG_DL / units.mg_dl - (high - low)) / 2, 0.05 * (high - low))
    return linear_axis(low - margin, high + margin, f"{label}, {units.name}")
