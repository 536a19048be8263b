"""oref0's own forecasts, which `glucast status` scores beside glucast's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from glucast.events import MINUTE, Event
from glucast.readers.loops.devicestatus import instant_of
from glucast_edge.storage.oref0_curve import Oref0Curve

_CURVE_NAMES = ("IOB", "COB", "UAM", "ZT")
_STEP_MIN = 5
_OLDEST_READING_S = 12 * MINUTE  # that oref0 forecasts from
_ABSURD_MG_DL = 1000


def read_curves(suggested: Any, events: Sequence[Event]) -> list[Oref0Curve]:
    """Give the curves of a determine-basal result, or none if it is malformed or its reading is not among `events`."""
    if not isinstance(suggested, dict) or not isinstance(suggested.get("predBGs"), dict):
        return []
    start = _find_start(suggested, events)
    if start is None:
        return []
    curves = []
    for name in _CURVE_NAMES:
        values = suggested["predBGs"].get(name)
        if isinstance(values, list):
            curves.append(Oref0Curve(start, name, _value_at(values, 30), _value_at(values, 60)))
    return curves


def _find_start(suggested: dict[str, Any], events: Sequence[Event]) -> int | None:
    """Find the time of the reading that oref0 forecast from. The result gives only that reading's value."""
    made = instant_of(suggested.get("deliverAt") or suggested.get("timestamp"))
    if made is None:
        return None
    recent = (event for event in events if -MINUTE <= made - event.time <= _OLDEST_READING_S)
    times = (event.time for event in recent if event.is_reading and event.value == suggested.get("bg"))
    return max(times, default=None)


def _value_at(values: list[Any], minutes: int) -> float | None:
    step = minutes // _STEP_MIN
    if step >= len(values):  # oref0 trims the end of a curve, and what it has trimmed is not guessed
        return None
    value = values[step]
    return float(value) if isinstance(value, (int, float)) and 0 < value < _ABSURD_MG_DL else None
