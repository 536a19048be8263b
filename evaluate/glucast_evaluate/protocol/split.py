"""Cuts a trace into three spans in time order: training, then validation, then test."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glucast.arrays import Array
from glucast.errors import GlucastError
from glucast.events import DAY
from glucast.trace import Trace
from glucast_evaluate.protocol.targets import real_readings

TEST_DAYS = 10
_LONGEST_VALIDATION_S = 10 * DAY


class Split(NamedTuple):
    """Where the later two spans start, in seconds since 1970. Training is all that comes before them.

    Attributes:
        validation_start: The first second of the validation span.
        test_start: The first second of the test span. It is past the last reading where nothing is held out.
    """

    validation_start: int
    test_start: int


def split(trace: Trace, test_days: float = TEST_DAYS) -> Split:
    """Choose a person's validation and test spans. Training and scoring both use this, so they agree.

    The test span is the data set's own where it has one, and otherwise the last `test_days`. Where those days would
    hold over half of the readings, it is the last quarter of the readings. Validation is the last fifth of the
    readings before the test span, and at most 10 days.

    Args:
        trace: One person's events.
        test_days: The length of the test span. With 0, nothing is held out.

    Raises:
        GlucastError: The trace has no readings, or `test_days` is negative or not finite.
    """
    times = real_readings(trace).times
    if not len(times):
        raise GlucastError(f"{trace.person or 'the trace'} has no glucose readings")
    if not 0 <= test_days < np.inf:
        raise GlucastError(f"a test span cannot last {test_days:g} days")

    if not test_days:
        test_start = int(times[-1]) + 1
    elif trace.test_start is not None:
        test_start = trace.test_start
    else:
        test_start = _start_of_last_days(times, test_days)

    earlier = times[times < test_start]
    if not len(earlier):
        return Split(validation_start=test_start, test_start=test_start)
    last_fifth_start = int(earlier[len(earlier) * 4 // 5])
    validation_start = max(last_fifth_start, _last_plausible_time(earlier) - _LONGEST_VALIDATION_S)
    return Split(validation_start, test_start)


def _start_of_last_days(times: Array, days: float) -> int:
    start = _last_plausible_time(times) - round(days * DAY) + 1
    middle_time = int(times[(len(times) - 1) // 2])
    if start < middle_time:
        return int(times[len(times) * 3 // 4])
    return start


def _last_plausible_time(times: Array) -> int:
    """Give the last reading's time, passing over lone readings that a wrong clock has put days later."""
    soon_after_another = times[1:][np.diff(times) <= DAY]
    return int(soon_after_another[-1] if len(soon_after_another) else times[-1])
