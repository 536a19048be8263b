"""A day of forecasts against the readings, with the meals and insulin behind them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glucast.events import DAY, HOUR, LOW_MG_DL, MINUTE, Event, Kind, local_datetime
from glucast.readings import GAP_S
from glucast.trace import Trace
from glucast_evaluate.evaluation import Evaluation
from glucast_evaluate.protocol.basal import BASAL_KINDS, delivered_rates
from glucast_evaluate.report.axes import Axis, glucose_axis, time_axis
from glucast_evaluate.report.charts import Chart
from glucast_evaluate.report.page import Html, join
from glucast_evaluate.report.tables import utc_offset_min
from glucast_evaluate.report.units import Units

_HIGH_MG_DL = 180
_LABEL_S = HOUR  # doses closer than this share a label, or the labels would overlap
# A kind's colour, name and unit, and the height of its lane, as a share of the chart's.
_LANES = {
    Kind.CARBS: ("orange", "meal", "g", 0.76),
    Kind.BOLUS: ("purple", "bolus", "U", 0.42),
    Kind.LONG_ACTING: ("teal", "long-acting", "U", 0.08),
}
_BASAL_LANE = 0.3


def day_starts(one: Evaluation) -> list[int]:
    """The local midnights of the days that have readings, oldest first."""
    times = one.answers.readings.times
    offset_s = utc_offset_min(one, int(times[-1])) * MINUTE
    return (np.unique((times + offset_s) // DAY) * DAY - offset_s).tolist()


def last_full_day(one: Evaluation) -> int:
    """Chosen by its count of readings alone, never by how well the model did."""
    counts = {start: len(one.answers.readings.within(start, start + DAY).times) for start in day_starts(one)}
    return max(start for start, count in counts.items() if count >= 0.95 * max(counts.values()))


def day_figure(one: Evaluation, start: int, horizon_min: int, units: Units) -> Html:
    offset_min = -start % DAY // MINUTE
    offset_min -= DAY // MINUTE * (offset_min - utc_offset_min(one, start) > 12 * 60)
    hours = time_axis(start, start + DAY, offset_min)
    day = local_datetime(start, offset_min)
    return join(
        [
            _glucose(one, hours, horizon_min, units).figure(f"{day:%A} {day.day} {day:%B %Y}"),
            _treatments(one.trace, hours),
        ]
    )


def _glucose(one: Evaluation, hours: Axis, horizon_min: int, units: Units) -> Chart:
    """A forecast is drawn at the time that it was made for. A refusal leaves a gap."""
    answers = one.answers
    column, due = answers.horizons_min.index(horizon_min), answers.readings.times + horizon_min * MINUTE
    shown = (hours.low <= due) & (due <= hours.high)
    forecast, p10, p90 = (table[shown, column] for table in (answers.values, answers.p10, answers.p90))
    readings = answers.readings.within(hours.low, hours.high)
    highest = np.nanmax(np.concatenate([[210], readings.values, forecast, p90]))
    chart = Chart(hours, glucose_axis(30, highest + 10, units), height=300)
    chart.boxes([(hours.low, hours.high)], "green", y=(LOW_MG_DL, _HIGH_MG_DL), opacity=0.07)
    chart.level(LOW_MG_DL, "red")
    chart.band(due[shown], p10, p90, "blue", "80% band", gap=GAP_S)
    chart.line(due[shown], forecast, "blue", f"forecast, made {horizon_min} min earlier", gap=GAP_S)
    chart.dots(*readings, "ink", "reading", size=3.4)
    warned = answers.readings.times[answers.low_warning == 1]
    spans = [(time, time + 5 * MINUTE) for time in warned.tolist() if hours.low <= time < hours.high]
    chart.boxes(spans, "red", "low warning", y=(30, 30 + highest / 30), opacity=0.85)
    return chart


def _treatments(trace: Trace, hours: Axis) -> Html | None:
    start = int(hours.low)
    rates = delivered_rates(trace.events, start, DAY // MINUTE)
    doses = _standing([event for event in trace.events if event.kind in _LANES and start <= event.time < hours.high])
    # The last rate stands for ever, but once a pump's records have ended it would only look like knowledge.
    if not doses and not any(
        event.kind in BASAL_KINDS and start - DAY <= event.time < hours.high for event in trace.events
    ):
        return None
    chart = Chart(hours._replace(ticks=tuple((tick, "") for tick, _ in hours.ticks)), Axis(0, 1), height=120)
    if not np.isnan(rates).all():
        highest = float(np.nanmax(rates))
        ends = np.flatnonzero(np.diff(rates) != 0)  # only the corners of the steps are drawn
        minutes = np.unique(np.concatenate([[0, len(rates) - 1], ends, ends + 1]))
        heights = _BASAL_LANE * rates[minutes] / (highest or 1)
        label = f"basal, up to {highest:.2f} U/h"
        chart.band(start + minutes * MINUTE, 0 * heights, heights, "teal", label, opacity=0.3)
    for kind, (colour, name, unit, height) in _LANES.items():
        events = [event for event in doses if event.kind is kind]
        chart.dots([event.time for event in events], [height] * len(events), colour, name, size=7)
        for time, amount in _clusters(events):
            chart.text(time, height, f"{round(amount, 1):g} {unit}", colour, up=12)
    return chart.figure("Meals and insulin")


def _standing(events: Sequence[Event]) -> list[Event]:
    """Each dose once, without those that were taken back."""
    last_word = {(event.time, event.kind, event.value, event.duration_min): event for event in events}
    return sorted((event for event in last_word.values() if event.value and not event.withdrawn), key=lambda e: e.time)


def _clusters(events: Sequence[Event]) -> list[tuple[int, float]]:
    clusters: list[tuple[int, float]] = []
    for event in events:
        if clusters and event.time - clusters[-1][0] < _LABEL_S:
            clusters[-1] = (clusters[-1][0], clusters[-1][1] + event.value)
        else:
            clusters.append((event.time, event.value))
    return clusters
