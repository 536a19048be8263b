"""Draws a day of forecasts against the readings, with the meals and insulin behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY, HOUR, LOW_MG_DL, MINUTE, Event, Kind, local_datetime
from glucast.forecast import STEP_MIN
from glucast.readings import GAP_S
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.protocol.basal import BASAL_KINDS, delivered_rates
from glucast_evaluate.report.axes import Axis, Tick, glucose_axis, time_axis
from glucast_evaluate.report.charts import Chart
from glucast_evaluate.report.description import utc_offset_min
from glucast_evaluate.report.units import Units

_DAY_MIN = DAY // MINUTE
_FULL_DAY_SHARE = 0.95  # of the readings of the fullest day
_HIGH_MG_DL = 180  # the top of the target range
_AXIS_FROM_MG_DL = 30
_AXIS_REACHES_MG_DL = 210  # or higher, where glucose does
_HEADROOM_MG_DL = 10
_WARNING_STRIPS_HIGH = 30  # the chart is about this many times as high as the strip of warnings
_SHARED_LABEL_S = HOUR  # doses closer than this share a label, or the labels would overlap
_BASAL_HEIGHT = 0.3  # of the day's highest rate, as a share of the chart's height


class _Lane(NamedTuple):
    """The row of dots for one kind of treatment. Its height is a share of the chart's."""

    name: str
    unit: str
    colour: str
    height: float


_LANES = {
    Kind.CARBS: _Lane("meal", "g", "orange", height=0.76),
    Kind.BOLUS: _Lane("bolus", "U", "purple", height=0.42),
    Kind.LONG_ACTING: _Lane("long-acting", "U", "teal", height=0.08),
}


def day_starts(evaluation: Evaluation) -> list[int]:
    """Give the local midnights of the span's days that have readings, in seconds since 1970, oldest first."""
    times = evaluation.answers.readings.times
    offset_s = utc_offset_min(evaluation.trace, int(times[-1])) * MINUTE
    local_days = np.unique((times + offset_s) // DAY)
    return (local_days * DAY - offset_s).tolist()


def last_full_day(evaluation: Evaluation) -> int:
    """Give the start of the last day with nearly all of its readings. How well the model did plays no part."""
    readings = evaluation.answers.readings
    counts = {start: len(readings.within(start, start + DAY).times) for start in day_starts(evaluation)}
    enough = _FULL_DAY_SHARE * max(counts.values())
    return max(start for start, count in counts.items() if count >= enough)


def draw_day(evaluation: Evaluation, start: int, horizon_min: int, units: Units) -> list[Chart]:
    """Draw one of `day_starts`: the forecasts at one horizon, and then the treatments if any are on record."""
    offset_min = _offset_of_midnight(evaluation.trace, start)
    hours = time_axis(start, start + DAY, offset_min)
    day = local_datetime(start, offset_min)
    glucose = _draw_glucose(f"{day:%A} {day.day} {day:%B %Y}", evaluation, hours, horizon_min, units)
    treatments = _draw_treatments(evaluation.trace, hours)
    return [glucose, treatments] if treatments else [glucose]


def _offset_of_midnight(trace: Trace, start: int) -> int:
    """Give the UTC offset at which `start` is a midnight. Of the two, a day apart, it is that nearer the person's."""
    eastern_min = (-start) % DAY // MINUTE
    if eastern_min - utc_offset_min(trace, start) > _DAY_MIN // 2:
        return eastern_min - _DAY_MIN
    return eastern_min


def _draw_glucose(title: str, evaluation: Evaluation, hours: Axis, horizon_min: int, units: Units) -> Chart:
    """Draw each forecast at the time that it was made for. A refusal leaves a gap."""
    answers = evaluation.answers
    column = answers.horizons_min.index(horizon_min)
    target_times = answers.readings.times + horizon_min * MINUTE
    in_day = (hours.low <= target_times) & (target_times <= hours.high)
    times = target_times[in_day]
    forecast = answers.values[in_day, column]
    p10 = answers.p10[in_day, column]
    p90 = answers.p90[in_day, column]
    readings = answers.readings.within(hours.low, hours.high)

    highest = np.nanmax(np.concatenate([[_AXIS_REACHES_MG_DL], readings.values, forecast, p90]))
    chart = Chart(title, hours, glucose_axis(_AXIS_FROM_MG_DL, highest + _HEADROOM_MG_DL, units), height=300)
    chart.boxes([(hours.low, hours.high)], "green", y=(LOW_MG_DL, _HIGH_MG_DL), opacity=0.07)
    chart.level(LOW_MG_DL, "red")
    chart.band(times, p10, p90, "blue", "80% band", gap=GAP_S)
    chart.line(times, forecast, "blue", f"forecast, made {horizon_min} min earlier", gap=GAP_S)
    chart.dots(readings.times, readings.values, "ink", "reading", size=3.4)

    warning_times = answers.readings.times[answers.low_warning == 1].tolist()
    spans = [(time, time + STEP_MIN * MINUTE) for time in warning_times if hours.low <= time < hours.high]
    strip = (_AXIS_FROM_MG_DL, _AXIS_FROM_MG_DL + highest / _WARNING_STRIPS_HIGH)
    chart.boxes(spans, "red", "low warning", y=strip, opacity=0.85)
    return chart


def _draw_treatments(trace: Trace, hours: Axis) -> Chart | None:
    start = int(hours.low)
    doses = _valid_doses([event for event in trace.events if event.kind in _LANES and start <= event.time < hours.high])
    # The last rate stands for ever, but once a pump's records have ended it would only look like knowledge.
    has_basal = any(event.kind in BASAL_KINDS and start - DAY <= event.time < hours.high for event in trace.events)
    if not doses and not has_basal:
        return None

    unlabelled_hours = hours._replace(ticks=tuple(Tick(tick.value, "") for tick in hours.ticks))
    chart = Chart("Meals and insulin", unlabelled_hours, Axis(0, 1), height=120)
    _draw_basal(chart, start, delivered_rates(trace.events, start, _DAY_MIN))
    for kind, lane in _LANES.items():
        events = [event for event in doses if event.kind is kind]
        chart.dots([event.time for event in events], [lane.height] * len(events), lane.colour, lane.name, size=7)
        for time, amount in _amounts_by_label(events).items():
            chart.text(time, lane.height, f"{round(amount, 1):g} {lane.unit}", lane.colour, up=12)
    return chart


def _draw_basal(chart: Chart, start: int, rates: Array) -> None:
    if np.isnan(rates).all():
        return
    highest = float(np.nanmax(rates))
    # Only the corners of the steps are drawn.
    before_change = np.flatnonzero(np.diff(rates) != 0)
    minutes = np.unique(np.concatenate([[0, len(rates) - 1], before_change, before_change + 1]))
    heights = _BASAL_HEIGHT * rates[minutes] / (highest or 1)
    label = f"basal, up to {highest:.2f} U/h"
    chart.band(start + minutes * MINUTE, np.zeros(len(minutes)), heights, "teal", label, opacity=0.3)


def _valid_doses(events: Sequence[Event]) -> list[Event]:
    """Give each dose once and in time order, without those that were withdrawn."""
    latest_versions = {(event.time, event.kind, event.value, event.duration_min): event for event in events}
    valid = [event for event in latest_versions.values() if event.value and not event.withdrawn]
    return sorted(valid, key=lambda event: event.time)


def _amounts_by_label(doses: Sequence[Event]) -> dict[int, float]:
    """Add up the doses that share a label, under the time of the first of them."""
    amounts: dict[int, float] = {}
    label_time = None
    for dose in doses:
        if label_time is None or dose.time - label_time >= _SHARED_LABEL_S:
            label_time = dose.time
        amounts[label_time] = amounts.get(label_time, 0) + dose.value
    return amounts
