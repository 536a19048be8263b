"""Comparing the daemon's store with the events that were sent, and its forecasts with the offline ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from glucast.events import Event
from glucast.forecast import STEP_MIN, Forecast
from glucast.model.outputs import RISKS
from glucast_hil.replay.checks import EQUALS_OFFLINE, NONE_CORRUPT, NONE_LOST, NONE_TWICE, Checks

# A little over one step of each figure's rounding, which is what another processor may differ by.
_IOB_ROUNDING_U = 0.0011
_COB_ROUNDING_G = 0.11
_PROBABILITY_PER_MG_DL = 0.05  # how far each probability may move for each mg/dL of tolerance
_FORECAST_DECIMALS = 2


def compare_store(checks: Checks, events: Sequence[Event], stored: Iterable[Event]) -> None:
    """Fail a check for each event that the daemon's disk lacks, holds too often, or holds without its being sent."""
    sent = Counter(event for event, _ in groupby(events))  # an immediate repeat counts as a resend
    held = Counter(stored)
    position_of_event = {event: position for position, event in enumerate(events)}
    position_of_time = {event.time: position for event, position in position_of_event.items()}
    for event in sent - held:
        checks.fail(NONE_LOST, position_of_event[event], "it was acknowledged, and is not in the store")
    for event in held - sent:
        if event in sent:
            checks.fail(NONE_TWICE, position_of_event[event], f"it is in the store {held[event]} times")
        else:
            position = position_of_time.get(event.time, len(events))
            checks.fail(NONE_CORRUPT, position, f"the store holds {event.kind} {event.value:g}, not as it was sent")


def compare_forecasts(
    checks: Checks, received: Mapping[int, Forecast], offline: Iterable[Forecast | None], tolerance_mg_dl: float
) -> float:
    """Fail a check for each answer that differs from the offline one.

    Args:
        checks: Where failures are recorded.
        received: The daemon's forecasts, by the index of their event.
        offline: An offline forecaster's answer to each event, which is None for one that is no reading.
        tolerance_mg_dl: How far a curve may differ. Above 0, the other figures may differ by their rounding too.

    Returns:
        The largest difference at any point of any curve, in mg/dL.
    """
    largest_mg_dl = 0.0
    for position, expected in enumerate(offline):
        actual = received.get(position)
        if actual == expected:
            continue
        if actual is None:
            checks.fail(EQUALS_OFFLINE, position, "no forecast came")
        elif expected is None:
            checks.fail(EQUALS_OFFLINE, position, "a forecast came for no reading")
        else:
            largest_mg_dl = max(largest_mg_dl, _largest_difference_mg_dl(actual, expected))
            difference = _describe_field_difference(actual, expected, tolerance_mg_dl)
            difference = difference or _describe_curve_difference(actual, expected, tolerance_mg_dl)
            if difference:
                checks.fail(EQUALS_OFFLINE, position, difference)
                compare_on_board(checks, position, actual, expected)
    return round(largest_mg_dl, _FORECAST_DECIMALS)


def compare_on_board(checks: Checks, position: int, actual: Forecast, expected: Forecast) -> bool:
    """Return whether insulin and carbs on board are as expected. An excess also fails as a dose counted twice."""
    insulin_u = actual.iob or 0.0
    expected_u = expected.iob or 0.0
    carbs_g = actual.cob or 0.0
    expected_g = expected.cob or 0.0
    if actual.status.is_refusal == expected.status.is_refusal:
        if insulin_u - expected_u > _IOB_ROUNDING_U:
            description = f"{insulin_u:g} U of insulin on board, where the doses make {expected_u:g} U"
            checks.fail(NONE_TWICE, position, description)
        if carbs_g - expected_g > _COB_ROUNDING_G:
            description = f"{carbs_g:g} g of carbs on board, where the doses make {expected_g:g} g"
            checks.fail(NONE_TWICE, position, description)
    return abs(insulin_u - expected_u) <= _IOB_ROUNDING_U and abs(carbs_g - expected_g) <= _COB_ROUNDING_G


def _largest_difference_mg_dl(actual: Forecast, expected: Forecast) -> float:
    actual_points = actual.values + actual.p10 + actual.p90
    expected_points = expected.values + expected.p10 + expected.p90
    return max((abs(one - other) for one, other in zip(actual_points, expected_points)), default=0.0)


def _describe_field_difference(actual: Forecast, expected: Forecast, tolerance_mg_dl: float) -> str | None:
    exact_fields = ["time", "utc_offset_min", "glucose", "status"]
    if actual.low_probability == expected.low_probability:  # else the warning's threshold may lie between the two
        exact_fields.append("low_warning")
    tolerances = {
        "iob": _IOB_ROUNDING_U if tolerance_mg_dl else 0.0,
        "cob": _COB_ROUNDING_G if tolerance_mg_dl else 0.0,
        **{risk.name: tolerance_mg_dl * _PROBABILITY_PER_MG_DL for risk in RISKS},
    }
    for name in [*exact_fields, *tolerances]:
        value = getattr(actual, name)
        offline = getattr(expected, name)
        if value == offline:
            continue
        if name in exact_fields or value is None or offline is None or abs(value - offline) > tolerances[name]:
            return f"{name} is {value}, and offline {offline}"
    return None


def _describe_curve_difference(actual: Forecast, expected: Forecast, tolerance_mg_dl: float) -> str | None:
    offline_curves = _curves_by_column(expected)
    for column, curve in _curves_by_column(actual).items():
        offline_curve = offline_curves[column]
        if len(curve) != len(offline_curve):
            return f"{column} has {len(curve)} steps, and offline {len(offline_curve)}"
        for step, (value, offline) in enumerate(zip(curve, offline_curve), 1):
            if round(abs(value - offline), _FORECAST_DECIMALS) > tolerance_mg_dl:
                return f"{column}_{step * STEP_MIN} is {value}, and offline {offline}"
    return None


def _curves_by_column(forecast: Forecast) -> dict[str, tuple[float, ...]]:
    """Name each curve as the forecast CSV does."""
    return {"forecast": forecast.values, "p10": forecast.p10, "p90": forecast.p90}
