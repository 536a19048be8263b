"""The strips under the chart: one for each kind of dose, and one for the basal rate."""

from __future__ import annotations

import math
from itertools import groupby
from typing import NamedTuple

from glucast.events import MINUTE
from glucast_edge.page.axes import TimeAxis
from glucast_edge.status.recent import Recent

_LABEL_WIDTH = 13  # percent: four digits and a space, on a screen of 320 pixels
_SUSPEND_LABEL_WIDTH = 8


class Group(NamedTuple):
    """Doses that are too close for a label each. The label is at `x`, and a bar runs from `left` to `right`."""

    x: float
    left: float
    right: float
    total: str


class DoseLane(NamedTuple):
    """The doses of one kind.

    Attributes:
        kind: The name of its style.
        name: Its caption.
        unit: The unit of its amounts.
        total: The sum of all its doses.
        ticks: The place of each dose.
        groups: The labels, none of which overlaps another.
    """

    kind: str
    name: str
    unit: str
    total: str
    ticks: list[float]
    groups: list[Group]


class Suspend(NamedTuple):
    """Where the pump was suspended, and whether there is room to say so."""

    x: float
    width: float
    has_room: bool


class BasalLane(NamedTuple):
    """The basal rate as an SVG `path` of steps, the `newest` rate in words, and the `suspends`."""

    path: str
    newest: str
    suspends: list[Suspend]


def draw_doses(recent: Recent, axis: TimeAxis) -> list[DoseLane]:
    """Give the lanes of boluses and of carbs, and one of long-acting insulin if there was any."""
    lanes = [
        _draw_lane("insulin", "Bolus", "U", recent.boluses, axis),
        _draw_lane("carbs", "Carbs", "g", recent.carbs, axis),
    ]
    if recent.long_acting:
        lanes.append(_draw_lane("insulin", "Long", "U", recent.long_acting, axis))
    return lanes


def draw_basal(recent: Recent, axis: TimeAxis) -> BasalLane | None:
    """Give the lane of the basal rate, or None if nothing is known of it."""
    known = {time: rate for time, rate in recent.basal.items() if not math.isnan(rate)}
    if not known:
        return None
    highest = max(known.values()) or 1
    # A rate of zero keeps a sliver, which tells it from an unknown one.
    tops = {time: round(94 * (1 - known[time] / highest)) if time in known else 100 for time in recent.basal}
    runs = _find_runs(tops, axis)
    steps = "".join(f"V{top}H{right}" for _, right, top in runs)
    newest = known.get(max(recent.basal))
    suspends = [
        Suspend(left, round(right - left, 1), right - left >= _SUSPEND_LABEL_WIDTH)
        for left, right, is_suspended in _find_runs(recent.suspended, axis)
        if is_suspended
    ]
    return BasalLane(f"M0 100{steps}V100Z", "unknown" if newest is None else f"{round(newest, 2):g} U/h", suspends)


def _draw_lane(kind: str, name: str, unit: str, doses: dict[int, float], axis: TimeAxis) -> DoseLane:
    """The largest doses get the labels, and each other dose is added to the nearest of those."""
    places = {time: axis.x(time) for time in doses}
    anchors: list[float] = []
    for time in sorted(doses, key=lambda time: -doses[time]):
        if all(abs(places[time] - anchor) >= _LABEL_WIDTH for anchor in anchors):
            anchors.append(places[time])
    groups = []
    for x, members in groupby(sorted(doses), lambda time: min(anchors, key=lambda anchor: abs(places[time] - anchor))):
        times = list(members)
        total = _format_amount(sum(doses[time] for time in times), unit)
        groups.append(Group(x, places[times[0]], places[times[-1]], total))
    return DoseLane(kind, name, unit, _format_amount(sum(doses.values()), unit), sorted(places.values()), groups)


def _format_amount(amount: float, unit: str) -> str:
    """Spell an amount in at most four characters."""
    decimals = 0 if unit == "g" or amount >= 100 else 1 if amount >= 10 else 2
    return f"{round(amount, decimals):g}"


def _find_runs(by_minute: dict[int, int] | dict[int, bool], axis: TimeAxis) -> list[tuple[float, float, int]]:
    """Give the left edge, the right edge and the value of each run of minutes that have one value."""
    runs = []
    for value, minutes in groupby(sorted(by_minute), by_minute.__getitem__):
        ends = list(minutes)
        runs.append((axis.x(ends[0] - MINUTE), axis.x(ends[-1]), value))
    return runs
