"""Asks oref0 for its predicted curves at a trace's readings, with only what was known at each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.state.history import History
from glucast.trace import Trace
from glucast_evaluate.peers.oref0.inputs import Oref0Settings, request
from glucast_evaluate.peers.oref0.node import run

# oref0's curves assume insulin on board alone (IOB), carbs on board (COB), an unannounced meal (UAM), or a zero temp
# basal (ZT). "main" is COB where oref0 gives it, else UAM, else IOB.
CURVES = ("main", "IOB", "COB", "UAM", "ZT")
CURVE_STEPS = 47  # of 5 minutes each, after the reading itself

Curves = Mapping[str, Sequence[float]]  # glucose in mg/dL at each step, by the curve's name


def predict_curves(
    trace: Trace, start: int, end: int | None = None, stride: int = 1, cache: Path | None = None
) -> dict[int, Curves]:
    """Give oref0's curves, with settings estimated from before `start`. The arguments are those of `run_loops`.

    Returns:
        By the time of each reading, every one of `CURVES` with `CURVE_STEPS` values, from 5 minutes ahead. IOB stands
        in for a missing COB or UAM. Where oref0 refuses a reading, as it does a flat one, the mapping is empty.

    Raises:
        GlucastError: The settings cannot be estimated, or oref0 cannot be run.
    """
    settings = Oref0Settings.estimate(trace, start)
    replies = run_loops(trace, settings, start, end, stride, cache)
    return {time: _complete_curves(reply["curves"]) for time, reply in replies.items()}


def run_loops(
    trace: Trace,
    settings: Oref0Settings,
    start: int,
    end: int | None = None,
    stride: int = 1,
    cache: Path | None = None,
) -> dict[int, dict[str, Any]]:
    """Run one loop of oref0 at each reading of a span.

    Args:
        trace: One person's events.
        settings: The person's therapy settings.
        start: The span's start, in seconds since 1970.
        end: The first second after the span, or None for the trace's end.
        stride: Only every so many readings are given to oref0, which is slow.
        cache: Where oref0 is installed, if not in the user's cache.

    Returns:
        By the time of each reading, oref0's reply as it came: "iob" in U, "curves", and the "seconds" that it took.

    Raises:
        GlucastError: The stride is under 1, or oref0 cannot be run.
    """
    if stride < 1:
        raise GlucastError(f"a stride cannot be {stride}")
    times = []

    def requests() -> Iterator[dict[str, Any]]:
        """Make them one at a time, since each holds a day of events."""
        history = History()
        readings_in_span = 0
        for event in trace.events:
            is_accepted = history.add(event) is None
            is_in_span = start <= event.time and (end is None or event.time < end)
            if is_accepted and event.is_reading and is_in_span:
                if readings_in_span % stride == 0:
                    times.append(event.time)
                    yield request(history, event, settings)
                readings_in_span += 1

    replies = run(requests(), cache)
    return dict(zip(times, replies))


def _complete_curves(given: Curves) -> Curves:
    if not given:
        return {}
    available = {**given, "main": given.get("COB") or given.get("UAM") or given["IOB"]}
    curves = {}
    for name in CURVES:
        curve = available.get(name, given["IOB"])
        ahead = list(curve[1:])  # the first value is the reading itself
        # oref0 trims a curve's flat tail, and the rising one of ZT.
        curves[name] = ahead + [curve[-1]] * (CURVE_STEPS - len(ahead))
    return curves
