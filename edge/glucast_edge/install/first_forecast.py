"""Waiting for a service that has just started to forecast."""

from __future__ import annotations

import time
from pathlib import Path

from glucast.errors import GlucastError
from glucast_edge import clock
from glucast_edge.status import report

_NEXT_READING_S = 360  # from one reading's date until a loop has surely fetched the next
_SHORTEST_WAIT_S = 15  # for a source that has given no recent reading
_LOOK_EVERY_S = 0.5


def worth_waiting_s(state: Path) -> int:
    """Give how long a first forecast may still take: until the next reading is due, or 0 if there is one."""
    status = _read(state)
    if status.get("forecast"):
        return 0
    sources = status.get("sources", {}).values()
    newest = max((report.parse_time(times["glucose"]) for times in sources if "glucose" in times), default=0)
    return min(max(newest + _NEXT_READING_S - clock.now(), _SHORTEST_WAIT_S), _NEXT_READING_S)


def wait_for_forecast(state: Path, wait_s: int) -> None:
    """Wait until there is a forecast, for up to `wait_s`. A refusal counts, as it says why there is no curve."""
    deadline_s = time.monotonic() + wait_s
    while time.monotonic() < deadline_s and not _read(state).get("forecast"):
        time.sleep(_LOOK_EVERY_S)


def _read(state: Path) -> report.Document:
    try:
        return report.read(state)
    except GlucastError:
        return {}
