"""What `glucast status` shows. It reads the state folder, and needs no running daemon."""

from __future__ import annotations

from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, LOW_MG_DL, MG_DL_PER_MMOL_L, MINUTE
from glucast.forecast import STEP_MIN, Status
from glucast.online.low_warning import LAPSE_S
from glucast_edge import clock
from glucast_edge.status import accuracy, report
from glucast_edge.status.report import Document
from glucast_edge.storage import layout

_PAST_STEPS, _CHART_ROWS = 24, 9
_SUBJECTS = {"glucose": "glucose", "insulin": "last dose", "pump_read": "pump read", "carbs": "carbs"}


def gather(state: Path, days: int) -> Document:
    """forecast.json as it stands now, with the ages of the sources, the last readings and the scores."""
    status = report.read(state)
    status["running"] = layout.is_running(state)
    status["source_ages_s"] = {
        name: {subject: clock.now() - report.seconds(time) for subject, time in times.items()}
        for name, times in status["sources"].items()
    }
    status["readings"], status["accuracy"] = [], {"days": days, "rmse": []}
    last = status["forecast"] or status["stale_forecast"]
    if last:
        until = report.seconds(last["time"])
        try:
            past = accuracy.read_past(layout.store_path(state), until, days)
        except GlucastError as error:
            status["problems"]["accuracy"] = str(error)
        else:
            ages_s = [(until - time, value) for time, value in sorted(past.readings.items())]
            status["readings"] = [{"age_s": age, "glucose": value} for age, value in ages_s if age <= 2 * HOUR]
            status["accuracy"]["rmse"] = accuracy.scores(past)
    return status


def is_current(status: Document) -> bool:
    return bool(status["forecast"] and status["forecast"]["values"])


def level(mg_dl: float, units: str, decimals: int = 0) -> str:
    return f"{mg_dl:.{decimals}f}" if units == "mg/dL" else f"{mg_dl / MG_DL_PER_MMOL_L:.{decimals + 1}f}"


def forecast_lines(status: Document, units: str) -> list[str]:
    """No number of a stale forecast is shown."""
    forecast, stale = status["forecast"], status["stale_forecast"]
    if not forecast:
        last = [f"The last reading is dated {stale['time']}, {_age(stale['time'])}."] if stale else []
        # A daemon that has stopped cannot end its warning, so the last reading's age does.
        is_recent = stale and stale["low_warning"] and clock.now() - report.seconds(stale["time"]) <= LAPSE_S
        if is_recent or (status.get("low_warning") and status["running"]):
            last.append("LOW WARNING: one stands from the last readings, and none has come since to end it")
        return [f"NO CURRENT FORECAST: {status['why_stale']}.", *last, *_suspend_lines(status)]
    lines = [
        f"Glucose {level(forecast['glucose'], units)} {units} at {forecast['time'][11:16]}, {_age(forecast['time'])}"
    ]
    state = Status(forecast["status"])
    limit = f"{level(LOW_MG_DL, units)} {units}"
    if forecast["low_warning"] and forecast["glucose"] < LOW_MG_DL:
        lines.append(f"LOW WARNING: glucose is under {limit} now")
    elif forecast["low_warning"]:
        lines.append(f"LOW WARNING: a reading under {limit} may come within 30 minutes")
    lines += _suspend_lines(status)
    if state is not Status.OK:
        lines.append(f"{'NO FORECAST' if state.is_refusal else 'CAUTION'} ({state}): {state.meaning}")
    if forecast["values"]:
        lines += ["", *_chart(status, units), "", *_horizons(forecast, units)]
    iob, cob, chance = forecast["iob"], forecast["cob"], forecast["low_probability"]
    facts = [
        f"IOB {'unknown' if iob is None else f'{iob:.2f} U'}",
        f"COB {'unknown' if cob is None else f'{cob:.0f} g'}",
    ]
    if chance is not None:
        facts.append(f"chance of a low in 30 min {'under 1%' if chance < 0.01 else f'{min(chance, 0.99):.0%}'}")
    return [*lines, ", ".join(facts)]


def health_lines(status: Document) -> list[str]:
    lines = []
    for name, times in status["sources"].items():
        ages = [f"{words} {_age(times[subject])}" for subject, words in _SUBJECTS.items() if subject in times]
        lines.append(f"{name:<11}{', '.join(ages) or 'nothing yet'}")
    lines.append(f"{'model':<11}{report.model_in_words(status['model'])}")
    if status["replay"]:
        lines.append(f"{'replay':<11}{status['replay']}, which has a store of its own and is not shown here")
    if not status["running"]:
        lines.append("WARNING: the daemon is not running")
    return lines + [f"WARNING, {topic}: {problem}" for topic, problem in status["problems"].items()]


def _suspend_lines(status: Document) -> list[str]:
    since = status.get("suspended_since")  # the daemon of an older release does not write it
    return [f"PUMP SUSPENDED since {since[11:16]}, {_age(since)}"] if since else []


def _age(iso_time: str) -> str:
    age_s = clock.now() - report.seconds(iso_time)
    unit, unit_s = ("min", MINUTE) if abs(age_s) < 2 * HOUR else ("h", HOUR) if abs(age_s) < 2 * DAY else ("days", DAY)
    return f"{abs(age_s) // unit_s} {unit} {'ahead of the clock' if age_s <= -MINUTE else 'ago'}"


def _horizons(forecast: Document, units: str) -> list[str]:
    lines, last_min = [], len(forecast["values"]) * STEP_MIN
    for minutes in sorted({min(minutes, last_min) for minutes in (30, 60, last_min)}):
        step = minutes // STEP_MIN - 1
        band = [level(forecast[edge][step], units) for edge in ("p10", "p90") if forecast[edge]]
        line = f"In {minutes:>3} min {level(forecast['values'][step], units):>5}"
        lines.append(line + (f"   80% band {' to '.join(band)}" if band else ""))
    return lines


def _chart(status: Document, units: str) -> list[str]:
    """A column is 5 minutes. Only ASCII, for a rig's serial console."""
    forecast = status["forecast"]
    past = {-round(reading["age_s"] / (STEP_MIN * MINUTE)): reading["glucose"] for reading in status["readings"]}
    past[0] = forecast["glucose"]
    values, bands = forecast["values"], list(zip(forecast["p10"], forecast["p90"]))
    shown = [*past.values(), *values, *forecast["p10"], *forecast["p90"]]
    # The rows are round numbers, and one of them is the limit of a low.
    for row_mg_dl in (10, 15, 20, 30, 40, 60, 100):
        lowest, highest = (round((edge(shown) - LOW_MG_DL) / row_mg_dl) for edge in (min, max))
        lowest = min(lowest, 0)
        if highest - lowest <= _CHART_ROWS:
            break

    def row_of(mg_dl: float) -> int:
        return round((mg_dl - LOW_MG_DL) / row_mg_dl)

    lines = []
    for row in range(max(highest, lowest + 4), lowest - 1, -1):
        blank = " " if row else "-"
        cells = ["o" if step in past and row_of(past[step]) == row else blank for step in range(-_PAST_STEPS, 1)]
        for step, value in enumerate(values):
            in_band = bands and row_of(bands[step][0]) <= row <= row_of(bands[step][1])
            cells.append("*" if row_of(value) == row else ":" if in_band else blank)
        lines.append(f"{level(LOW_MG_DL + row * row_mg_dl, units):>5} |{''.join(cells)}".rstrip())
    steps = range(-_PAST_STEPS, len(values) + 1)
    lines.append(f"{'':>5} +" + "".join("-" if step % 12 else "+" for step in steps))
    labels = (f"{step // 12:+d}h" if step else forecast["time"][11:16] for step in steps[::12])
    lines.append((" " + "".join(f"{label:^13}"[:12] for label in labels)).rstrip())
    return [*lines, f"{'':>7}o reading   * forecast{'   : 80% band' * bool(bands)}"]
