"""What the page says of the present: the headline, the reading, the cautions, and how long all that holds."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from glucast.forecast import Status
from glucast_edge import clock
from glucast_edge.page.chart import Chart, draw_chart
from glucast_edge.status import snooze
from glucast_edge.status.chances import Chance, list_chances
from glucast_edge.status.headline import (
    Headline,
    Level,
    Trend,
    curve_remark,
    describe_trend,
    headline,
    is_of_another_reading,
    standing_low,
    why_no_forecast,
)
from glucast_edge.status.recent import Recent
from glucast_edge.status.report import Document, last_forecast, parse_time, time_of_day
from glucast_edge.status.summary import is_current
from glucast_edge.status.units import format_iob, split_bound

_TRUSTED_S = 60  # without news from the rig. page.css has a class for each ten seconds up to this
# These two keep the page small, whatever a source makes the daemon say.
_LONGEST_TEXT = 400
_MOST_PROBLEMS = 12


class Reading(NamedTuple):
    """The current reading, spelled for the page.

    Attributes:
        bound: "under" or "over" for a reading beyond the sensor's range, and otherwise empty.
        level: The glucose, without its unit.
        trend: How it moves.
        time: Its time of day, in the person's zone.
        age_s: Its age.
        iob: Insulin on board in U, or None if unknown.
        cob: Carbs on board in g, or None if unknown.
    """

    bound: str
    level: str
    trend: Trend
    time: str
    age_s: int
    iob: str | None
    cob: str | None


class View(NamedTuple):
    """All that the page shows of the present.

    Attributes:
        life_s: How long it may be shown, counted from when it was asked for.
        headline: The line that the alerts have. Its `reading` is empty unless that is news beside `reading`.
        reading: The reading, or None if it is not current.
        chances: The current forecast's probabilities, if it has any.
        notices: Each caution, as a heading and its words.
        chart: The chart, or None if there is no current reading.
        curve_remark: What to say beside the curve, if anything.
        low_time: The time of day of the reading for which a low warning stands, or None if none does.
        snoozed: Until when that low is snoozed, in words, or None.
        next_step: What to do about a stale forecast, or None.
        problems: What is wrong, as a topic and its words.
        snooze_min: How long the button snoozes, or None if there are no alerts to snooze.
    """

    life_s: int
    headline: Headline
    reading: Reading | None
    chances: list[Chance]
    notices: list[tuple[str, str]]
    chart: Chart | None
    curve_remark: str | None
    low_time: str | None
    snoozed: str | None
    next_step: str | None
    problems: list[tuple[str, str]]
    snooze_min: int | None


def build_view(status: Document, recent: Recent | None, units: str) -> View:
    """Turn what `summary.gather` and `read_recent` give into the page's words, in "mg/dL" or "mmol/L"."""
    if not status["running"]:
        status = _without_forecast(status, "the rig's glucast has stopped, and sends no alerts")
    elif status["forecast"] and _seconds_left(status) < 0:
        status = _without_forecast(status, "its reading has just become too old")
    forecast = status["forecast"]
    low = standing_low(status)
    line = headline(status, units)
    # Only a low reading that has just come with a wrong date is not the one in large type, and yet no old number.
    is_other_reading = low and (is_of_another_reading(low, forecast) if forecast else low["live"] and status["running"])
    problems = list(status["problems"].items())[:_MOST_PROBLEMS]
    return View(
        life_s=min(_seconds_left(status), _TRUSTED_S) if forecast else _TRUSTED_S,
        headline=line if is_other_reading else line._replace(reading=""),
        reading=_describe_reading(status, units) if forecast else None,
        chances=list_chances(forecast, units) if forecast else [],
        notices=_list_notices(status, line),
        chart=draw_chart(forecast, recent, units) if forecast else None,
        curve_remark=curve_remark(status),
        low_time=time_of_day(low["time"]) if low else None,
        snoozed=snooze.snooze_in_words(status["snooze"]) if status["snooze"] and status["running"] else None,
        next_step=shorten(status["next_step"]) if status["next_step"] and status["running"] else None,
        problems=[(topic, shorten(problem)) for topic, problem in problems],
        snooze_min=snooze.DEFAULT_MIN if low and status["running"] else None,
    )


def shorten(text: str) -> str:
    """Cut the middle out of a long text, as a problem ends with its cure."""
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]} … {text[-half:]}"


def _without_forecast(status: Document, why: str) -> Document:
    return {**status, "stale": True, "why_stale": why, "forecast": None, "stale_forecast": last_forecast(status)}


def _age_s(status: Document) -> int:
    """The board's clock may have been set back, and then the uptime knows better."""
    by_clock_s = clock.now() - parse_time(status["forecast"]["time"])
    return max(by_clock_s, clock.seconds_since(clock.Uptime(**status["issued"])))


def _seconds_left(status: Document) -> int:
    forecast = status["forecast"]
    return parse_time(forecast["valid_until"]) - parse_time(forecast["time"]) - _age_s(status)


def _describe_reading(status: Document, units: str) -> Reading:
    forecast = status["forecast"]
    bound, level = split_bound(forecast["glucose"], units)
    return Reading(
        bound=bound,
        level=level,
        trend=describe_trend(forecast.get("trend")),
        time=time_of_day(forecast["time"]),
        age_s=_age_s(status),
        iob=None if forecast["iob"] is None else format_iob(forecast["iob"]),
        cob=None if forecast["cob"] is None else f"{forecast['cob']:.0f}",
    )


def _list_notices(status: Document, line: Headline) -> list[tuple[str, str]]:
    notices = []
    forecast = status["forecast"]
    quality = Status(forecast["status"]) if forecast else Status.OK
    if quality is not Status.OK and not quality.is_refusal:
        notices.append(("Caution", f"{quality.meaning}."))
    if not is_current(status) and line.level is not Level.NO_FORECAST:  # the headline is about a low instead
        notices.append(("No forecast", why_no_forecast(status)))
    if status["stale_forecast"]:
        taken = datetime.fromisoformat(status["stale_forecast"]["time"])
        notices.append(("Last reading", f"at {taken:%H:%M} on {taken:%A}, {taken.day} {taken:%B}."))
    if status.get("suspended_since") and status["running"]:
        notices.append(("Pump suspended", f"since {time_of_day(status['suspended_since'])}."))
    return notices
