"""The verdict as a page, with each replay's forecasts, faults and round trips on one time axis."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from glucast.events import DAY, HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import STEP_MIN
from glucast_evaluate.protocol.targets import real_readings
from glucast_evaluate.report.axes import Axis, glucose_axis, log_axis, time_axis
from glucast_evaluate.report.charts import Chart
from glucast_evaluate.report.page import Html, folded, join, notice, section, table, tag, tiles, write_page
from glucast_evaluate.report.units import MG_DL, Units, number
from glucast_hil.faults.plan import GROUPS, NAMES
from glucast_hil.replay import verdict
from glucast_hil.replay.runner import Replay

_SHOWN_MIN = 30
_MOST_POINTS = 2000  # of a line: two a pixel
_COLOURS = {"line": "teal", "board": "purple", "data": "orange"}
_LANE_PIXELS = 30


def timeline(result: Replay, units: Units = MG_DL) -> Html:
    """The whole replay, and a day of it close up: that of the first problem, or else the last."""
    first, last = int(result.times[0]), int(result.times[-1])
    problems = [problem.position for check in result.checks for problem in check.examples]
    start = int(np.clip(result.times[min(problems)] - 12 * HOUR, first, None)) if problems else last - DAY
    title = "The day of the first problem" if problems else "The last day"
    return join(
        [
            *_figures(result, first, last, units),
            folded(title, *_figures(result, start, start + DAY, units)) if last - first > 2 * DAY else None,
            folded("The daemon's log", tag("pre", result.log, style="white-space: pre-wrap")) if result.log else None,
        ]
    )


def write_verdict(path: Path | str, results: Sequence[Replay], timelines: Sequence[Html], *scores: Html) -> None:
    failed = [result for result in results if not result.passed]
    problems = [(verdict.label(result), problem) for result in failed for problem in result.problems]
    groups = {name: group for group, names in GROUPS.items() for name in names}
    counts = [(name, groups[name], f"{count:,}") for name, count in verdict.fault_counts(results).items()]
    each = (folded(verdict.label(result), drawn) for result, drawn in zip(results, timelines))
    caveat = notice(verdict.ALTERED) if verdict.altered_data(results) else None
    write_page(
        path,
        "Replay verdict",
        notice(f"Failed: {', '.join(map(verdict.label, failed))}.", "bad")
        if failed
        else notice("Passed: every check holds.", "good"),
        _headline(results),
        section(
            "Checks",
            table(("Check", "Outcome"), verdict.outcomes(results).items(), text_columns=2),
            table(("Person", "First problems"), problems, text_columns=2) if problems else None,
            folded("Faults injected", table(("Fault", "Where", "Times"), counts, text_columns=2)) if counts else None,
        ),
        section("People", _people(results)) if len(results) > 1 else None,
        section("Timeline", *(timelines if len(results) == 1 else each)),
        folded("Accuracy of the forecasts off the wire", caveat, *scores) if scores else None,
        subtitle=_subtitle(results),
    )


def _subtitle(results: Sequence[Replay]) -> str:
    first, models = results[0], {f"{result.bundle.model} ({result.bundle.identity})" for result in results}
    who = f"Person: {verdict.label(first)}" if len(results) == 1 else f"{len(results)} people"
    model = models.pop() if len(models) == 1 else "each person's own"
    return f"{who}. Model: {model}. " + (
        f"Faults from seed {first.faults.seed}." if first.faults.names else "No faults."
    )


def _headline(results: Sequence[Replay]) -> Html:
    total = verdict.totals(results)
    trip_ms, damaged = total["round_trip_ms"], total["damaged_frames"]
    return tiles(
        ("Events", f"{total['events']:,}", f"in {total['elapsed_s']:.1f} s"),
        ("Frames damaged", f"{damaged / max(total['frames'], 1):.1%}", f"{damaged:,} of {total['frames']:,}"),
        ("Kills", str(total["kills"]), "with signal 9"),
        ("Round trip", number(trip_ms["median"], 2, " ms"), f"99% within {number(trip_ms['p99'], 2, ' ms')}"),
        ("From offline", f"{total['largest_difference_mg_dl']:g} mg/dL", "the largest difference"),
    )


def _people(results: Sequence[Replay]) -> Html:
    rows = (
        (
            verdict.label(result),
            "passed" if result.passed else "FAILED",
            f"{len(result.round_trips_s):,}",
            f"{result.damaged_frames / max(result.frames, 1):.1%}",
            result.kills,
            f"{result.largest_difference_mg_dl:g}",
        )
        for result in results
    )
    return table(
        ("Person", "Outcome", "Events", "Frames damaged", "Kills", "From offline, mg/dL"), rows, text_columns=2
    )


def _figures(result: Replay, start: int, end: int, units: Units) -> list[Html]:
    offset_min = next(event.utc_offset_min for event in result.trace.events if event.is_reading)
    axis = time_axis(start, end, offset_min)
    charts = {"Forecasts": _forecasts(result, axis, units)}
    if result.struck:
        charts["Faults"] = _faults(result, axis)
    if len(result.round_trips_s):
        charts["Round trips"] = _round_trips(result, axis)
    problems = [result.times[problem.position] for check in result.checks for problem in check.examples]
    for chart in charts.values():
        chart.boxes([(time, time) for time in problems if start <= time <= end], "red", "problem", opacity=0.9)
    return [chart.figure(title) for title, chart in charts.items()]


def _forecasts(result: Replay, axis: Axis, units: Units) -> Chart:
    ahead_min = min(_SHOWN_MIN, result.horizon_min)
    shown = [forecast for forecast in result.forecasts if axis.low <= forecast.time <= axis.high]
    stride = len(shown) // _MOST_POINTS + 1
    made = [forecast for forecast in shown if forecast.values and forecast.time + ahead_min * MINUTE <= axis.high]
    made = sorted(made, key=lambda forecast: forecast.time)[::stride]
    due = [forecast.time + ahead_min * MINUTE for forecast in made]
    values = [forecast.values[ahead_min // STEP_MIN - 1] for forecast in made]
    readings = real_readings(result.trace).within(axis.low, axis.high + 1)
    chart = Chart(axis, glucose_axis(20, max(200, *readings.values.tolist(), *values, 0) + 10, units), height=240)
    chart.level(LOW_MG_DL, "red")
    chart.dots(readings.times[::stride], readings.values[::stride], "ink", "reading in the trace", size=2.4)
    chart.line(due, values, "blue", f"forecast, made {ahead_min} min earlier", width=1, gap=20 * MINUTE * stride)
    refused = [forecast.time for forecast in shown if not forecast.values]
    chart.dots(refused, [28] * len(refused), "orange", "refusal", size=4)
    return chart


def _faults(result: Replay, axis: Axis) -> Chart:
    """A lane for each fault of the line and the board. Those of the data strike once each, and share one."""
    lanes: dict[str, list[int]] = {}
    for fault in sorted(result.struck, key=lambda fault: NAMES.index(fault.name)):
        if axis.low <= (time := result.times[fault.position]) <= axis.high:
            lanes.setdefault(fault.name, []).append(time)
    data = sorted((lanes.pop(name)[0], name) for name in GROUPS["data"] if name in lanes)
    rows = len(lanes) + min(len(data), 6)
    chart = Chart(axis, Axis(0, max(rows, 1)), height=34 + _LANE_PIXELS * max(rows, 1))
    for row, (name, times) in enumerate(lanes.items()):
        group = "board" if name in GROUPS["board"] else "line"
        if not row % 2:
            chart.boxes([(axis.low, axis.high)], y=(rows - row - 1, rows - row), opacity=0.08)
        chart.dots(times, [rows - row - 0.72] * len(times), _COLOURS[group], group, size=3 if len(times) > 30 else 6)
        chart.text(axis.low, rows - row - 0.35, name, "grey", anchor="start")
    for turn, (time, name) in enumerate(data):
        row = rows - len(lanes) - turn % 6
        chart.dots([time], [row - 0.72], _COLOURS["data"], "data")
        anchor = "end" if time > (axis.low + axis.high) / 2 else "start"
        chart.text(time, row - 0.35, name, _COLOURS["data"], anchor=anchor)
    return chart


def _round_trips(result: Replay, axis: Axis) -> Chart:
    trips_ms = 1000 * result.round_trips_s
    times = result.times[: len(trips_ms)]
    chart = Chart(axis, log_axis(max(trips_ms.min(), 0.01), trips_ms.max(), "ms"), height=170)
    shown = (axis.low <= times) & (times <= axis.high)
    chart.dots(times[shown], trips_ms[shown], "blue", "an event, with any resends and restarts", size=2.4, opacity=0.6)
    return chart
