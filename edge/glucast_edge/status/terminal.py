"""The text of `glucast status`, from the document that `summary.gather` gives."""

from __future__ import annotations

import textwrap

from glucast.events import DAY, HOUR, LOW_MG_DL, MINUTE
from glucast.forecast import STEP_MIN, Status
from glucast.model.outputs import EARLY_LOW, VERY_LOW
from glucast_edge import clock
from glucast_edge.status.chances import format_probability, list_chances
from glucast_edge.status.chart import chart_lines
from glucast_edge.status.headline import curve_remark, headline, standing_low
from glucast_edge.status.report import Document, model_in_words, parse_time, time_of_day
from glucast_edge.status.snooze import snooze_in_words
from glucast_edge.status.units import format_glucose

_SUBJECT_LABELS = {"glucose": "glucose", "insulin": "last dose", "pump_read": "pump read", "carbs": "carbs"}
_LABEL_WIDTH = 11
_CHART_WIDTH = 72
_INDENT = " " * 7  # as the chart's legend has
_LISTED_HORIZONS_MIN = (30, 60)  # and the forecast's last


def forecast_lines(status: Document, units: str) -> list[str]:
    """Show the newest reading, its warnings and its forecast, in "mg/dL" or "mmol/L". A stale one shows no number."""
    forecast = status["forecast"]
    if not forecast:
        return _stale_lines(status, units)
    glucose = format_glucose(forecast["glucose"], units)
    lines = [headline(status, units).line, *_snooze_lines(status), ""]
    lines.append(f"Glucose {glucose} {units} at {time_of_day(forecast['time'])}, {_format_age(forecast['time'])}")
    if forecast["low_warning"]:
        lines.append(_low_warning_line(forecast, units))
    lines += _suspend_lines(status)
    quality = Status(forecast["status"])
    if quality is not Status.OK:
        heading = "NO FORECAST" if quality.is_refusal else "CAUTION"
        lines.append(f"{heading} ({quality}): {quality.meaning}")
    if forecast["values"]:
        remark = textwrap.wrap(
            curve_remark(status) or "", _CHART_WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT
        )
        lines += ["", *chart_lines(status, units), *remark, "", *_horizon_lines(forecast, units)]
    lines.append(_on_board_line(forecast))
    return lines + [chance.sentence for chance in list_chances(forecast, units, (EARLY_LOW, VERY_LOW))]


def health_lines(status: Document) -> list[str]:
    """Show the age of each source's newest events, the model, and every problem."""
    lines = []
    for name, times in status["sources"].items():
        ages = [f"{label} {_format_age(times[key])}" for key, label in _SUBJECT_LABELS.items() if key in times]
        lines.append(name.ljust(_LABEL_WIDTH) + (", ".join(ages) or "nothing yet"))
    lines.append("model".ljust(_LABEL_WIDTH) + model_in_words(status["model"]))
    if status["replay"]:
        remark = f"{status['replay']}, which has a store of its own and is not shown here"
        lines.append("replay".ljust(_LABEL_WIDTH) + remark)
    return lines + [f"WARNING, {topic}: {problem}" for topic, problem in status["problems"].items()]


def _stale_lines(status: Document, units: str) -> list[str]:
    lines = [f"NO CURRENT FORECAST: {status['why_stale']}."]
    stale = status["stale_forecast"]
    if stale:
        lines.append(f"The last reading is dated {stale['time']}, {_format_age(stale['time'])}.")
    if standing_low(status):
        lines.append("LOW WARNING: one stands from the last readings, and none has come since to end it")
        lines += [headline(status, units).lead, *_snooze_lines(status)]
    lines += _suspend_lines(status)
    if status.get("next_step"):
        lines.append(status["next_step"])
    return lines


def _low_warning_line(forecast: Document, units: str) -> str:
    limit = f"{format_glucose(LOW_MG_DL, units)} {units}"
    if forecast["glucose"] < LOW_MG_DL:
        return f"LOW WARNING: glucose is under {limit} now"
    return f"LOW WARNING: a reading under {limit} may come within 30 minutes"


def _snooze_lines(status: Document) -> list[str]:
    return [snooze_in_words(status["snooze"])] if status.get("snooze") else []


def _suspend_lines(status: Document) -> list[str]:
    since = status.get("suspended_since")  # the daemon of an older release does not write it
    return [f"PUMP SUSPENDED since {time_of_day(since)}, {_format_age(since)}"] if since else []


def _horizon_lines(forecast: Document, units: str) -> list[str]:
    last_min = len(forecast["values"]) * STEP_MIN
    earlier_min = [minutes for minutes in _LISTED_HORIZONS_MIN if minutes < last_min]
    lines = []
    for minutes in [*earlier_min, last_min]:
        step = minutes // STEP_MIN - 1
        line = f"In {minutes:>3} min {format_glucose(forecast['values'][step], units):>5}"
        if forecast["p10"]:
            bottom = format_glucose(forecast["p10"][step], units)
            top = format_glucose(forecast["p90"][step], units)
            line += f"   80% band {bottom} to {top}"
        lines.append(line)
    return lines


def _on_board_line(forecast: Document) -> str:
    iob = forecast["iob"]
    cob = forecast["cob"]
    probability = forecast["low_probability"]
    facts = [
        "IOB unknown" if iob is None else f"IOB {iob:.2f} U",
        "COB unknown" if cob is None else f"COB {cob:.0f} g",
    ]
    if probability is not None:
        facts.append(f"chance of a low in 30 min {format_probability(probability)}")
    return ", ".join(facts)


def _format_age(iso_time: str) -> str:
    age_s = clock.now() - parse_time(iso_time)
    span_s = abs(age_s)
    if span_s < 2 * HOUR:
        span = f"{span_s // MINUTE} min"
    elif span_s < 2 * DAY:
        span = f"{span_s // HOUR} h"
    else:
        span = f"{span_s // DAY} days"
    return f"{span} ahead of the clock" if age_s <= -MINUTE else f"{span} ago"
