"""A comparison of bundles as one HTML page. This draws the charts, and `templates/comparison.html` lays them out."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast_convert.compare.comparison import Comparison
from glucast_convert.compare.tables import accuracy_table, costs_table, heading, warning_tables
from glucast_evaluate.report.axes import Axis, linear_axis, log_axis
from glucast_evaluate.report.charts import COLOURS, HALF_WIDTH, Chart
from glucast_evaluate.report.page import write_page
from glucast_evaluate.report.units import Units

_TEMPLATE = Path(__file__).with_name("templates") / "comparison.html"
_TRADE_OFF_HORIZONS = 2  # only the nearest ones are drawn against the costs
_LOG_AXIS_RATIO = 10  # costs that differ by more than this factor get a logarithmic axis
_MARGIN_SHARE = 0.05  # of an axis's range, so that no dot lies on its edge
_SHORTEST_RANGE_MG_DL = 0.8  # several times the gate's limit, so that a trifling difference looks trifling


class _CostSeries(NamedTuple):
    """One kind of cost, with a value for each bundle."""

    name: str
    unit: str
    values: Sequence[float]


def write_report(path: Path, comparison: Comparison, units: Units) -> None:
    """Write the page of `glucast compare --report`.

    Args:
        path: The HTML file, which is replaced.
        comparison: The bundles' results.
        units: How to show glucose.

    Raises:
        GlucastError: The file cannot be written.
    """
    entries = comparison.entries
    sizes = _CostSeries("size", "kB", [entry.costs.size_bytes / 1000 for entry in entries])
    latencies = _CostSeries("latency", "µs", [entry.latency.median_us for entry in entries])
    trade_offs = [
        [_draw_trade_off(comparison, minutes, sizes, units), _draw_trade_off(comparison, minutes, latencies, units)]
        for minutes in comparison.horizons_min[:_TRADE_OFF_HORIZONS]
    ]
    context = {
        "heading": heading(comparison),
        "warnings": comparison.warnings,
        "findings": comparison.findings,
        "reference": entries[0].name,
        "trade_offs_by_horizon": trade_offs,
        "costs": costs_table(comparison),
        "differences_chart": _draw_differences(comparison, units) if len(entries) > 1 else None,
        "accuracy_tables": [accuracy_table(comparison, minutes, units) for minutes in comparison.horizons_min],
        "warning_tables": warning_tables(comparison, units),
    }
    write_page(path, _TEMPLATE, context)


def _draw_trade_off(comparison: Comparison, minutes: int, costs: _CostSeries, units: Units) -> Chart:
    """Draw each bundle's RMSE against a cost, with a line for the interval of its difference from the reference."""
    reference_rmse = comparison.entries[0].run.scores.horizons[minutes].model.rmse
    rmses = (reference_rmse + _rmse_differences(comparison, minutes)) / units.mg_dl
    title = f"RMSE at {minutes} minutes against {costs.name}"
    chart = Chart(title, _cost_axis(costs), _error_axis(rmses, units, "RMSE"), HALF_WIDTH)
    for entry, colour, cost, (rmse, lower, upper) in zip(comparison.entries, cycle(COLOURS), costs.values, rmses):
        chart.line([cost, cost], [lower, upper], colour)
        chart.dots([cost], [rmse], colour, entry.name, size=10, opacity=0.85)
    return chart


def _draw_differences(comparison: Comparison, units: Units) -> Chart:
    """Draw each bundle's RMSE less the reference's at every step, with its interval as a band."""
    reference = comparison.entries[0]
    steps_min = list(reference.paired)
    by_step = [_rmse_differences(comparison, minutes) for minutes in steps_min]
    curves = np.stack(by_step, axis=-1) / units.mg_dl  # (bundles, 3, steps)
    chart = Chart(
        f"RMSE less that of {reference.name}",
        x=linear_axis(0, steps_min[-1], "Minutes ahead", step=15),
        y=_error_axis(curves, units, "Difference"),
    )
    for entry, colour, (value, lower, upper) in zip(comparison.entries, cycle(COLOURS), curves):
        chart.band(steps_min, lower, upper, colour, opacity=0.12)
        chart.line(steps_min, value, colour, entry.name)
    return chart


def _rmse_differences(comparison: Comparison, minutes: int) -> Array:
    """Give an array of shape (bundles, 3) in mg/dL: the difference, and the ends of its interval or else NaN."""
    differences = [entry.paired[minutes].rmse for entry in comparison.entries]
    return np.array([(difference.value, difference.lower, difference.upper) for difference in differences], float)


def _cost_axis(costs: _CostSeries) -> Axis:
    lowest = min(costs.values)
    highest = max(costs.values)
    label = f"{costs.name.capitalize()}, {costs.unit}"
    if highest > _LOG_AXIS_RATIO * lowest:
        return log_axis(lowest, highest, label)
    return linear_axis(0, (1 + _MARGIN_SHARE) * highest, label)


def _error_axis(errors: Array, units: Units, label: str) -> Axis:
    """Make an axis around errors that are already in `units`."""
    lowest = float(np.nanmin(errors))
    highest = float(np.nanmax(errors))
    spread = highest - lowest
    margin = max((_SHORTEST_RANGE_MG_DL / units.mg_dl - spread) / 2, _MARGIN_SHARE * spread)
    return linear_axis(lowest - margin, highest + margin, f"{label}, {units.name}")
