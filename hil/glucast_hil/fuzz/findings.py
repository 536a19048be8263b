"""Runs one input under limits on time and memory, and describes how it fails. None of this needs atheris."""

from __future__ import annotations

import signal
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast_hil.fuzz.fuzz_target import FuzzTarget

CPU_LIMIT_S = 5.0  # for one small input
MEMORY_LIMIT_BYTES = 2**30  # beyond what the process holds when the limit is set
_LONGEST_MESSAGE = 600
_STATM_DATA_FIELD = 5  # in /proc/self/statm: the pages of data and stack


class Finding(NamedTuple):
    """An input that makes a parser fail.

    Attributes:
        data: The input.
        place: The type of the error and the line that raised it. Findings with the same place count as one fault.
        message: The start of the error's text.
    """

    data: bytes
    place: str
    message: str

    @property
    def cause(self) -> str:
        """The place and the message, for a report."""
        return f"{self.place}: {self.message}"


class Hang(BaseException):
    """An input took too long. This is no `Exception`, which a parser might catch and report as a damaged file."""


def check_input(target: FuzzTarget, data: bytes) -> Finding | None:
    """Run one input. Give a finding if it hangs, causes a numpy warning, or raises anything but a `GlucastError`."""
    try:
        with _limit_cpu_time(), warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # numpy's would reach the user as half a traceback
            target.run(data)
    except GlucastError:
        return None
    except (Exception, Hang) as error:
        place = f"{type(error).__name__} in {_failing_line(error)}"
        return Finding(data, place, str(error)[:_LONGEST_MESSAGE])
    return None


@contextmanager
def limit_memory() -> Iterator[None]:
    """Make an input that asks for all of the machine's memory fail, so that the machine does not."""
    import resource  # Windows lacks it, and the command must get far enough there to say what it needs

    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
    held_pages = int(Path("/proc/self/statm").read_text().split()[_STATM_DATA_FIELD])
    with suppress(ValueError):  # the hard limit is lower already
        resource.setrlimit(resource.RLIMIT_DATA, (held_pages * resource.getpagesize() + MEMORY_LIMIT_BYTES, hard_limit))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, (soft_limit, hard_limit))


@contextmanager
def _limit_cpu_time() -> Iterator[None]:
    def raise_hang(*_: object) -> None:
        raise Hang(f"no result in {CPU_LIMIT_S} s")

    previous_handler = signal.signal(signal.SIGPROF, raise_hang)
    signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous_handler)


def _failing_line(error: BaseException) -> str:
    """Give the innermost line of glucast in the traceback. A line of the fuzzer is given only if there is no other."""
    in_glucast = []
    for frame, line_number in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module.startswith("glucast"):
            in_glucast.append(f"{module}:{line_number}")
    in_parsers = [line for line in in_glucast if not line.startswith("glucast_hil.fuzz")]
    return (in_parsers or in_glucast)[-1]
