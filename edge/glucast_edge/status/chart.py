"""The chart of `glucast status`. It is only ASCII, for a rig's serial console.

A column is a step of 5 minutes, and step 0 is the newest reading. Row 0 is the limit of a low, and is drawn as a line.
"""

from __future__ import annotations

from glucast.events import LOW_MG_DL, MINUTE
from glucast.forecast import STEP_MIN
from glucast_edge.status.report import Document, time_of_day
from glucast_edge.status.summary import RECENT_S
from glucast_edge.status.units import format_glucose

_STEP_S = STEP_MIN * MINUTE
_STEPS_PER_HOUR = 60 // STEP_MIN
_PAST_STEPS = RECENT_S // _STEP_S
_ROW_HEIGHTS_MG_DL = (10, 15, 20, 30, 40, 60, 100)  # round numbers, of which the smallest that fits is taken
_FEWEST_ROWS = 5
_MOST_ROWS = 10


def chart_lines(status: Document, units: str) -> list[str]:
    """Draw the recent readings of a status, and its current forecast with any band."""
    forecast = status["forecast"]
    past = {-round(reading["age_s"] / _STEP_S): reading["glucose"] for reading in status["readings"]}
    past[0] = forecast["glucose"]
    levels = [*past.values(), *forecast["values"], *forecast["p10"], *forecast["p90"]]
    row_mg_dl, rows = _choose_rows(min(levels), max(levels))
    lines = []
    for row in reversed(rows):
        label = format_glucose(LOW_MG_DL + row * row_mg_dl, units)
        lines.append(f"{label:>5} |{_draw_row(row, row_mg_dl, past, forecast)}".rstrip())
    legend = "       o reading   * forecast"
    if forecast["p10"]:
        legend += "   : 80% band"
    return [*lines, *_time_axis(forecast), legend]


def _row_of(mg_dl: float, row_mg_dl: int) -> int:
    return round((mg_dl - LOW_MG_DL) / row_mg_dl)


def _choose_rows(lowest_mg_dl: float, highest_mg_dl: float) -> tuple[int, range]:
    """Give the height of a row in mg/dL, and the rows from the bottom up."""
    for row_mg_dl in _ROW_HEIGHTS_MG_DL:
        bottom = min(_row_of(lowest_mg_dl, row_mg_dl), 0)
        count = _row_of(highest_mg_dl, row_mg_dl) - bottom + 1
        if count <= _MOST_ROWS:
            break
    return row_mg_dl, range(bottom, bottom + max(count, _FEWEST_ROWS))


def _draw_row(row: int, row_mg_dl: int, past: dict[int, float], forecast: Document) -> str:
    blank = "-" if row == 0 else " "
    cells = []
    for step in range(-_PAST_STEPS, 1):
        has_reading = step in past and _row_of(past[step], row_mg_dl) == row
        cells.append("o" if has_reading else blank)
    band_bottoms = [_row_of(mg_dl, row_mg_dl) for mg_dl in forecast["p10"]]
    band_tops = [_row_of(mg_dl, row_mg_dl) for mg_dl in forecast["p90"]]
    for index, mg_dl in enumerate(forecast["values"]):
        if _row_of(mg_dl, row_mg_dl) == row:
            cells.append("*")
        elif band_bottoms and band_bottoms[index] <= row <= band_tops[index]:
            cells.append(":")
        else:
            cells.append(blank)
    return "".join(cells)


def _time_axis(forecast: Document) -> list[str]:
    steps = range(-_PAST_STEPS, len(forecast["values"]) + 1)
    ticks = "".join("-" if step % _STEPS_PER_HOUR else "+" for step in steps)
    labels = " "
    for step in steps[::_STEPS_PER_HOUR]:
        label = f"{step // _STEPS_PER_HOUR:+d}h" if step else time_of_day(forecast["time"])
        labels += f"{label:^{_STEPS_PER_HOUR + 1}}"[:_STEPS_PER_HOUR]  # an odd width centres it under its tick
    return [f"      +{ticks}", labels.rstrip()]
