"""The one line that says how the person is. The alerts, the page and `glucast status` all show it.

It is plain ASCII, short enough for a watch, and never advises a dose.
"""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from glucast.events import LOW_MG_DL, VERY_LOW_MG_DL
from glucast.forecast import FLOOR_MG_DL, LOW_WITHIN_MIN, STEP_MIN, Status
from glucast.model.outputs import EARLY_LOW, LOW, VERY_LOW
from glucast_edge import clock
from glucast_edge.low.urgent import TREND_AHEAD_MIN, minutes_until_under
from glucast_edge.status.chances import describe_chance, is_low_likely
from glucast_edge.status.report import Document, last_forecast, parse_time, time_of_day
from glucast_edge.status.units import format_glucose, format_iob, split_bound

_MOVING_MG_DL_PER_MIN = 0.5  # a CGM's arrow is flat up to 1, which in a low would be false comfort
_BRISK_MG_DL_PER_MIN = 1
_FAST_MG_DL_PER_MIN = 2
_DOUBTS_ABOUT_DOSES = (
    Status.ABSURD_DOSE,
    Status.FUTURE_DOSE,
    Status.CONFLICTING_DOSES,
    Status.MISDATED_DOSE,
    Status.UNREAD_TREATMENT,
    Status.STALE_PUMP,
    Status.STALE_SOURCE,
)
_CURVE_REMARK = "The curve rises because the people that the model learned from ate when low. Do not count on it."


class Level(str, Enum):
    """What the line is about. The last three can also stand with no current forecast."""

    NORMAL = "normal"
    EARLY = "early"
    NO_FORECAST = "no_forecast"
    WARNING = "warning"
    LOW = "low"
    URGENT = "urgent"


class Trend(NamedTuple):
    """How glucose moves, as an arrow and in words."""

    arrow: str
    words: str


class Headline(NamedTuple):
    """The line, in its parts. Without a current forecast, only `reading` holds a number of the person's.

    Attributes:
        level: What it is about.
        title: That in a few words, such as "LOW NOW".
        detail: Whole sentences on what is expected and when, and on insulin on board.
        reading: The reading and its trend, such as "62 mg/dL, falling". It is empty if there is none to tell of.
    """

    level: Level
    title: str
    detail: str
    reading: str = ""

    @property
    def lead(self) -> str:
        """The title with the reading, which is all that a glance takes in."""
        return f"{self.title}: {self.reading}" if self.reading else self.title

    @property
    def line(self) -> str:
        """The whole line."""
        return f"{self.lead}. {self.detail}"


def headline(status: Document, units: str) -> Headline:
    """Put a report, or what `summary.gather` gives, on one line in "mg/dL" or "mmol/L"."""
    forecast = status["forecast"]
    low = standing_low(status)
    if low and (not forecast or is_of_another_reading(low, forecast)):
        return _low_without_forecast(low, units, has_curve=bool(forecast and forecast["values"]))
    if not forecast:
        return Headline(Level.NO_FORECAST, "NO CURRENT FORECAST", why_no_forecast(status))
    if low:
        level, title = _name_low(low)
    elif is_low_likely(forecast):
        level = Level.EARLY
        title = "LOW MAY COME"
    elif forecast["values"]:
        level = Level.NORMAL
        title = "No low warning"
    else:
        level = Level.NO_FORECAST
        title = "NO FORECAST"
    trend = describe_trend(forecast.get("trend"))
    reading = f"{_format_level(forecast['glucose'], units)}, {trend.words}"
    outlook = _outlook(forecast, level, units) if low or forecast["values"] else why_no_forecast(status)
    return Headline(level, title, f"{outlook} {_on_board(status)}".lstrip(), reading)


def standing_low(status: Document) -> Document | None:
    """Give a report's `low` if it still stands. A daemon that has stopped cannot end it, so its age does."""
    forecast = last_forecast(status)
    low = status.get("low")
    if low and (status["forecast"] or status.get("running", True)):
        return low
    if not forecast or not forecast["low_warning"]:
        return None
    if clock.has_warning_lapsed(parse_time(forecast["time"]), clock.Uptime(**status["issued"])):
        return None
    if low:
        return {**low, "live": False}
    # The daemon of an older release writes no `low`.
    time = forecast["time"]
    glucose = forecast["glucose"]
    return {"since": time, "time": time, "glucose": glucose, "urgent": glucose < VERY_LOW_MG_DL, "live": False}


def is_of_another_reading(low: Document, forecast: Document) -> bool:
    """Tell whether a report's `low` is about a misdated reading, and not the forecast's."""
    return (low["time"], low["glucose"]) != (forecast["time"], forecast["glucose"])


def why_no_forecast(status: Document) -> str:
    """Give the sentence that says why a report has no forecast, as it is stale or was refused."""
    if status["forecast"]:
        return _sentence(Status(status["forecast"]["status"]).meaning)
    return _sentence(status["why_stale"].replace("its reading", "the last reading"))


def describe_trend(mg_dl_per_min: float | None) -> Trend:
    """Name a forecast's `trend`."""
    if mg_dl_per_min is None:
        return Trend("", "trend unknown")
    speed = abs(mg_dl_per_min)
    if speed < _MOVING_MG_DL_PER_MIN:
        return Trend("→", "steady")
    if speed >= _FAST_MG_DL_PER_MIN:
        return Trend("↑", "rising fast") if mg_dl_per_min > 0 else Trend("↓", "falling fast")
    manner = " slowly" if speed < _BRISK_MG_DL_PER_MIN else ""
    return Trend("↗", f"rising{manner}") if mg_dl_per_min > 0 else Trend("↘", f"falling{manner}")


def curve_remark(status: Document) -> str | None:
    """Give the words to show beside a curve that rises out of a low, or out of a warning of one. Else give None."""
    forecast = status["forecast"]
    if not forecast or not forecast["values"] or not forecast["low_warning"]:
        return None
    curve = [forecast["glucose"], *forecast["values"]]
    return _CURVE_REMARK if curve[-1] > min(curve) else None


def _name_low(low: Document) -> tuple[Level, str]:
    is_low = low["glucose"] < LOW_MG_DL
    if low["urgent"]:
        return Level.URGENT, "URGENT LOW" if is_low else "URGENT LOW SOON"
    return (Level.LOW, "LOW NOW") if is_low else (Level.WARNING, "LOW WARNING")


def _low_without_forecast(low: Document, units: str, has_curve: bool) -> Headline:
    """Tell of a low whose reading is misdated, or is the last before the readings stopped.

    `has_curve` is whether there is a current forecast, from another reading.
    """
    level, title = _name_low(low)
    reading = f"{_format_level(low['glucose'], units)}, dated {time_of_day(low['time'])}"
    if has_curve:
        return Headline(level, title, "Not in the forecast: the reading is late, or a clock is wrong.", reading)
    if low["live"]:
        return Headline(level, title, "No forecast: the reading is late, or a clock is wrong.", reading)
    title = title.removesuffix(" NOW").removesuffix(" SOON")
    return Headline(level, f"{title} at the last reading", "There is no current forecast.", reading)


def _outlook(forecast: Document, level: Level, units: str) -> str:
    """In a low, the curve counts on a meal. So the trend speaks there, unless the curve is the worse news."""
    values = forecast["values"]
    if level is Level.NORMAL:
        minutes = min(LOW_WITHIN_MIN, len(values) * STEP_MIN)
        return f"About {format_glucose(values[minutes // STEP_MIN - 1], units)} in {minutes} min."
    if level is Level.EARLY and (chance := describe_chance(forecast, EARLY_LOW, units)):
        return chance.sentence
    next_limit_mg_dl = LOW_MG_DL if level is Level.WARNING else VERY_LOW_MG_DL
    next_limit = format_glucose(next_limit_mg_dl, units)
    under_in_min = minutes_until_under(values, next_limit_mg_dl)
    if under_in_min and forecast["glucose"] >= next_limit_mg_dl:
        return f"Expected under {next_limit} in {under_in_min} min."
    chance = describe_chance(forecast, LOW if level is Level.WARNING else VERY_LOW, units)
    if chance and forecast["glucose"] >= LOW_MG_DL:
        return chance.sentence
    if forecast.get("trend") is None or forecast["glucose"] <= FLOOR_MG_DL:
        return ""
    projected = forecast["glucose"] + TREND_AHEAD_MIN * forecast["trend"]
    return f"At this rate, {_format_bounded(projected, units)} in {TREND_AHEAD_MIN} min."


def _on_board(status: Document) -> str:
    forecast = status["forecast"]
    if forecast["iob"] is None:
        insulin = "IOB unknown."
    else:
        doubt = ", may be wrong" if Status(forecast["status"]) in _DOUBTS_ABOUT_DOSES else ""
        insulin = f"IOB {format_iob(forecast['iob'])} U{doubt}."
    return f"{insulin} Pump suspended." if status.get("pump_suspended") else insulin


def _format_level(mg_dl: float, units: str) -> str:
    return f"{_format_bounded(mg_dl, units)} {units}"


def _format_bounded(mg_dl: float, units: str) -> str:
    return " ".join(split_bound(mg_dl, units)).lstrip()


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."
