"""oref0's own forecasts, which `glucast status` scores beside glucast's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from glucast.events import MINUTE, Event
from glucast.readers.loops.devicestatus import instant_of
from glucast_edge.sources import Curve

_NAMES = ("IOB", "COB", "UAM", "ZT")
_OLDEST_READING_S = 12 * MINUTE  # that oref0 forecasts from


def curves(suggested: Any, events: Sequence[Event]) -> list[Curve]:
    """The curves of a determine-basal result, under the time of the reading that they start from."""
    if not isinstance(suggested, dict) or not isinstance(suggested.get("predBGs"), dict):
        return []
    made = instant_of(suggested.get("deliverAt") or suggested.get("timestamp"))
    if made is None:
        return []
    origins = [
        event.time
        for event in events
        if -MINUTE <= made - event.time <= _OLDEST_READING_S and event.is_reading and event.value == suggested.get("bg")
    ]
    lines = {name: line for name in _NAMES if isinstance(line := suggested["predBGs"].get(name), list)}
    return [(max(origins), name, _at(line, 30), _at(line, 60)) for name, line in lines.items() if origins]


def _at(line: list[Any], minutes: int) -> float | None:
    """oref0 trims the end of a curve, and what it has trimmed is not guessed."""
    value = line[minutes // 5] if minutes // 5 < len(line) else None
    return float(value) if isinstance(value, (int, float)) and 0 < value < 1000 else None
