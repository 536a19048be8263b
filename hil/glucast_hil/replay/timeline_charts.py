"""Draws a replay's forecasts, faults and round trips on one time axis, which is the trace's clock."""

from __future__ import annotations

from glucast.events import LOW_MG_DL, MINUTE
from glucast.forecast import STEP_MIN
from glucast.readings import GAP_S
from glucast_evaluate.protocol.targets import real_readings
from glucast_evaluate.report.axes import Axis, glucose_axis, log_axis, time_axis
from glucast_evaluate.report.charts import Anchor, Chart
from glucast_evaluate.report.units import Units
from glucast_hil.faults.plan import GROUPS, NAMES
from glucast_hil.replay.result import Replay

_SHOWN_HORIZON_MIN = 30
_MOST_POINTS = 2000  # of a line: two a pixel
_AXIS_FROM_MG_DL = 20
_AXIS_REACHES_MG_DL = 200  # or higher, where glucose does
_HEADROOM_MG_DL = 10
_REFUSAL_MG_DL = 28  # where a refusal's dot stands, under any forecast
_SHORTEST_TRIP_MS = 0.01  # a logarithmic axis cannot start at zero

_GROUP_COLOURS = {"line": "teal", "board": "purple", "data": "orange"}
_MOST_DATA_LANES = 6
_MOST_LARGE_DOTS = 30  # in a lane; more would run together
_LANE_PIXELS = 30
_MARGIN_PIXELS = 34  # that a chart has above and below its plot
# Both are measured down from the top of a lane, which is 1 high.
_NAME_DROP = 0.35
_DOT_DROP = 0.72


def problem_times(result: Replay) -> list[int]:
    """Give the time at which each problem's event was sent, in seconds since 1970 and in the order of sending."""
    positions = sorted(problem.position for check in result.checks for problem in check.examples)
    return [int(result.times[position]) for position in positions]


def draw_span(result: Replay, start: int, end: int, units: Units) -> list[Chart]:
    """Draw the forecasts, and the faults and round trips if there are any, with a red line at each problem."""
    offset_min = next(event.utc_offset_min for event in result.trace.events if event.is_reading)
    axis = time_axis(start, end, offset_min)
    charts = [_draw_forecasts(result, axis, units)]
    if result.injected:
        charts.append(_draw_faults(result, axis))
    if len(result.round_trips_s):
        charts.append(_draw_round_trips(result, axis))
    problems = [(time, time) for time in problem_times(result) if start <= time <= end]
    for chart in charts:
        chart.boxes(problems, "red", "problem", opacity=0.9)
    return charts


def _draw_forecasts(result: Replay, axis: Axis, units: Units) -> Chart:
    """Draw each forecast at the time that it was made for. Of a long span, only every so many points are drawn."""
    ahead_min = min(_SHOWN_HORIZON_MIN, result.horizon_min)
    ahead_s = ahead_min * MINUTE
    in_span = [forecast for forecast in result.forecasts if axis.low <= forecast.time <= axis.high]
    stride = len(in_span) // _MOST_POINTS + 1
    with_curve = [forecast for forecast in in_span if forecast.values and forecast.time + ahead_s <= axis.high]
    drawn = sorted(with_curve, key=lambda forecast: forecast.time)[::stride]
    target_times = [forecast.time + ahead_s for forecast in drawn]
    values = [forecast.values[ahead_min // STEP_MIN - 1] for forecast in drawn]
    refusal_times = [forecast.time for forecast in in_span if not forecast.values]
    readings = real_readings(result.trace).within(axis.low, axis.high + 1)

    highest = max([_AXIS_REACHES_MG_DL, *readings.values.tolist(), *values])
    chart = Chart("Forecasts", axis, glucose_axis(_AXIS_FROM_MG_DL, highest + _HEADROOM_MG_DL, units), height=240)
    chart.level(LOW_MG_DL, "red")
    chart.dots(readings.times[::stride], readings.values[::stride], "ink", "reading in the trace", size=2.4)
    chart.line(target_times, values, "blue", f"forecast, made {ahead_min} min earlier", width=1, gap=GAP_S * stride)
    chart.dots(refusal_times, [_REFUSAL_MG_DL] * len(refusal_times), "orange", "refusal", size=4)
    return chart


def _draw_faults(result: Replay, axis: Axis) -> Chart:
    """Give each fault of the line and the board a lane. Those of the data strike once, and share the lanes below."""
    times_by_fault: dict[str, list[int]] = {}
    for fault in sorted(result.injected, key=lambda fault: NAMES.index(fault.name)):
        time = result.times[fault.position]
        if axis.low <= time <= axis.high:
            times_by_fault.setdefault(fault.name, []).append(time)
    own_lanes = {name: times for name, times in times_by_fault.items() if name not in GROUPS["data"]}
    data_faults = sorted((times[0], name) for name, times in times_by_fault.items() if name in GROUPS["data"])

    data_lanes = min(len(data_faults), _MOST_DATA_LANES)
    lanes = max(len(own_lanes) + data_lanes, 1)
    chart = Chart("Faults", axis, Axis(0, lanes), height=_MARGIN_PIXELS + _LANE_PIXELS * lanes)
    for lane, (name, times) in enumerate(own_lanes.items()):
        top = lanes - lane
        if lane % 2 == 0:
            chart.boxes([(axis.low, axis.high)], y=(top - 1, top), opacity=0.08)
        group = "board" if name in GROUPS["board"] else "line"
        size = 3 if len(times) > _MOST_LARGE_DOTS else 6
        chart.dots(times, [top - _DOT_DROP] * len(times), _GROUP_COLOURS[group], group, size=size)
        chart.text(axis.low, top - _NAME_DROP, name, "grey", anchor="start")
    for turn, (time, name) in enumerate(data_faults):
        top = data_lanes - turn % _MOST_DATA_LANES
        anchor: Anchor = "end" if time > (axis.low + axis.high) / 2 else "start"
        chart.dots([time], [top - _DOT_DROP], _GROUP_COLOURS["data"], "data")
        chart.text(time, top - _NAME_DROP, name, _GROUP_COLOURS["data"], anchor=anchor)
    return chart


def _draw_round_trips(result: Replay, axis: Axis) -> Chart:
    trips_ms = 1000 * result.round_trips_s
    times = result.times[: len(trips_ms)]
    in_span = (axis.low <= times) & (times <= axis.high)
    trips_axis = log_axis(max(trips_ms.min(), _SHORTEST_TRIP_MS), trips_ms.max(), "ms")
    chart = Chart("Round trips", axis, trips_axis, height=170)
    label = "an event, with any resends and restarts"
    chart.dots(times[in_span], trips_ms[in_span], "blue", label, size=2.4, opacity=0.6)
    return chart
