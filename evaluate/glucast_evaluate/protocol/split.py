"""Training, then validation, then test: three spans in time order."""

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
    validation_start: int
    test_start: int  # past the last reading, where nothing is held out


def split(trace: Trace, test_days: float = TEST_DAYS) -> Split:
    """The test span is the last `test_days`, or the data set's own; with 0, nothing is held out.

    Where those days would hold over half of the readings, it is the last quarter of the readings.
    Validation is the last fifth of the readings before it, and at most 10 days.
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
        test_start = _end(times) - round(test_days * DAY) + 1
        if test_start <= int(times[(len(times) - 1) // 2]) - 1:
            test_start = int(times[len(times) * 3 // 4])
    training = times[times < test_start]
    if not len(training):
        return Split(test_start, test_start)
    return Split(max(int(training[len(training) * 4 // 5]), _end(training) - _LONGEST_VALIDATION_S), test_start)


def _end(times: Array) -> int:
    """The last reading, passing over lone ones that a wrong clock has put days later."""
    accompanied = times[1:][np.diff(times) <= DAY]
    return int(accompanied[-1] if len(accompanied) else times[-1])
