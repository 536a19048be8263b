"""Lays out the page's chart, which templates/chart.html draws: three hours of readings, and the forecast."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from glucast.events import HOUR, LOW_MG_DL, MG_DL_PER_MMOL_L, MINUTE, VERY_LOW_MG_DL
from glucast.forecast import DEFAULT_HORIZON_MIN, FLOOR_MG_DL, STEP_MIN
from glucast_edge.page.axes import GlucoseAxis, Label, TimeAxis
from glucast_edge.page.lanes import BasalLane, DoseLane, draw_basal, draw_doses
from glucast_edge.status.recent import SPAN_S, Recent
from glucast_edge.status.report import Document, parse_time, time_of_day
from glucast_edge.status.units import format_glucose

_ALWAYS_SHOWN_MG_DL = (50, 200)  # a flat night must not look like a storm
_MARGIN = 1.1  # the factor between the outermost level and the chart's edge
_GRID_MG_DL: dict[str, list[float]] = {
    "mg/dL": [110, 180, 300],
    "mmol/L": [mmol_l * MG_DL_PER_MMOL_L for mmol_l in (6, 10, 16)],
}
_LISTED_MIN = (30, 60, 120, 240)


class Point(NamedTuple):
    """A place in the chart."""

    x: float
    y: float


class Outlook(NamedTuple):
    """The forecast for some `minutes` ahead: its `level`, and its `band` in words, which is empty if it has none."""

    minutes: int
    level: str
    band: str


class Chart(NamedTuple):
    """The chart's parts. Places are percentages from its left and its top.

    Attributes:
        readings: A dot for each reading. No line joins them, so a gap stays a gap.
        newest: The reading from which the forecast starts.
        curve: The forecast as SVG points. It is empty in a refusal.
        band: The outline of its 80% band, or empty.
        low: The line at 70 mg/dL.
        urgent: The line at 54 mg/dL.
        grid: The other levels that have a line.
        hours: The labels of the time axis.
        doses: The lanes of doses and meals. There are none if the store has not been read.
        basal: The lane of the basal rate, if that is known.
        span: The lowest and the highest reading, in words.
        outlook: The forecast in numbers.
    """

    readings: list[Point]
    newest: Point
    curve: str
    band: str
    low: Label
    urgent: Label
    grid: list[Label]
    hours: list[Label]
    doses: list[DoseLane]
    basal: BasalLane | None
    span: str
    outlook: list[Outlook]


def draw_chart(forecast: Document, recent: Recent | None, units: str) -> Chart:
    """Lay out a report's `forecast` and the hours before it, in "mg/dL" or "mmol/L"."""
    now = parse_time(forecast["time"])
    if recent and recent.until != now:  # a busy server has only the hours of an earlier reading, which lack doses
        recent = None
    glucose = forecast["glucose"]
    readings = {**(recent.readings if recent else {}), now: glucose}
    horizon_min = max(len(forecast["values"]) * STEP_MIN, DEFAULT_HORIZON_MIN)  # the lanes' captions need the room
    times = TimeAxis(now - SPAN_S, now + horizon_min * MINUTE)
    shown = [*readings.values(), *forecast["values"], *forecast["p10"], *forecast["p90"], *_ALWAYS_SHOWN_MG_DL]
    levels = GlucoseAxis(max(min(shown), FLOOR_MG_DL) / _MARGIN, max(shown) * _MARGIN)

    def trace(values: list[float]) -> list[Point]:
        steps = enumerate([glucose, *values] if values else [])
        return [Point(times.x(now + step * STEP_MIN * MINUTE), levels.y(mg_dl)) for step, mg_dl in steps]

    def line_at(mg_dl: float) -> Label:
        return Label(levels.y(mg_dl), format_glucose(mg_dl, units))

    return Chart(
        readings=[Point(times.x(time), levels.y(mg_dl)) for time, mg_dl in readings.items()],
        newest=Point(times.x(now), levels.y(glucose)),
        curve=_as_svg(trace(forecast["values"])),
        band=_as_svg([*trace(forecast["p90"]), *reversed(trace(forecast["p10"]))]),
        low=line_at(LOW_MG_DL),
        urgent=line_at(VERY_LOW_MG_DL),
        grid=[line_at(mg_dl) for mg_dl in _GRID_MG_DL[units] if mg_dl <= max(shown)],
        hours=[
            Label(times.x(time), _name_hour((time - now) // HOUR) or time_of_day(forecast["time"]))
            for time in range(times.start, times.end + 1, HOUR)
        ],
        doses=draw_doses(recent, times) if recent else [],
        basal=draw_basal(recent, times) if recent else None,
        span=_format_range(min(readings.values()), max(readings.values()), units),
        outlook=_list_outlook(forecast, units),
    )


def _as_svg(points: Iterable[Point]) -> str:
    return " ".join(f"{x},{y}" for x, y in points)


def _name_hour(hours: int) -> str:
    return f"{hours:+d}h".replace("-", "−") if hours else ""


def _format_range(bottom_mg_dl: float, top_mg_dl: float, units: str) -> str:
    return f"{format_glucose(bottom_mg_dl, units)} to {format_glucose(top_mg_dl, units)}"


def _list_outlook(forecast: Document, units: str) -> list[Outlook]:
    outlook = []
    for step, mg_dl in enumerate(forecast["values"]):
        minutes = (step + 1) * STEP_MIN
        if minutes in _LISTED_MIN:
            band = _format_range(forecast["p10"][step], forecast["p90"][step], units) if forecast["p10"] else ""
            outlook.append(Outlook(minutes, format_glucose(mg_dl, units), band))
    return outlook
