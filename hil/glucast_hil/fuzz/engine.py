"""Mutate inputs, keep those with a new outcome, and report each kind of failure once."""

from __future__ import annotations

import re
import resource
import signal
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Callable, NamedTuple

from glucast.errors import GlucastError

PATIENCE_S = 5.0  # of processor time, for one small input
MEMORY_BYTES = 2**30  # beyond what the process holds as a target starts
_MOST_KEPT, _LARGEST_KEPT_BYTES = 2000, 2**20


class FuzzTarget(NamedTuple):
    seeds: Sequence[bytes]
    mutate: Callable[[Random, bytes], bytes]
    run: Callable[[bytes], Sequence[object]]  # a few words on what came of an input; may raise GlucastError


class Finding(NamedTuple):
    data: bytes
    cause: str


@dataclass
class Result:
    runs: int = 0
    outcomes: set[str] = field(default_factory=set)
    findings: dict[str, Finding] = field(default_factory=dict)  # the shortest input for each place that fails


class Hang(BaseException):
    """Not an Exception, which a parser might take for damage and report."""


def fuzz(target: FuzzTarget, seed: int, result: Result, seconds: float, most_runs: float = float("inf")) -> None:
    """For `seconds` of processor time. The same seed gives the same inputs in the same order."""
    chance, kept = Random(seed), list(target.seeds)
    deadline_s = time.process_time() + seconds
    while result.runs < most_runs and time.process_time() < deadline_s:
        data = chance.choice(chance.choice((target.seeds, kept)))
        for _ in range(chance.choice((1, 1, 2, 4))):
            data = target.mutate(chance, data)
        outcome = attempt(target, data, result)
        if outcome not in result.outcomes and len(kept) < _MOST_KEPT and len(data) < _LARGEST_KEPT_BYTES:
            kept.append(data)
        result.outcomes.add(outcome)


def attempt(target: FuzzTarget, data: bytes, result: Result) -> str:
    """Run one input, and note in `result` if it fails. Returns the outcome, less what it quotes of the input."""
    result.runs += 1
    try:
        with _patience(), warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # numpy's would reach the user as half a traceback
            outcome = " ".join(map(str, target.run(data)))
    except GlucastError as error:
        outcome = str(error)
    except (Exception, Hang) as error:
        place = f"{type(error).__name__} in {_place(error)}"
        if place not in result.findings or len(data) < len(result.findings[place].data):
            result.findings[place] = Finding(data, f"{place}: {str(error)[:600]}")
        return ""
    return re.sub(r"""'.*'|".*"|\(.*\)|/\S+|\b[\da-f]{2}\b|[\d.]+""", "", outcome)[:160]


def _place(error: BaseException) -> str:
    """The innermost line of glucast, and of its parsers rather than the fuzzer."""
    lines = [(frame.f_globals.get("__name__", ""), line) for frame, line in traceback.walk_tb(error.__traceback__)]
    own = [f"{module}:{line}" for module, line in lines if module.startswith("glucast")]
    return ([place for place in own if not place.startswith("glucast_hil.fuzz")] or own)[-1]


@contextmanager
def bounded_memory() -> Iterator[None]:
    """An input that asks for all of the machine's memory then fails, and the machine does not."""
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    held_bytes = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    with suppress(ValueError):  # the limit is lower already
        resource.setrlimit(resource.RLIMIT_DATA, (held_bytes + MEMORY_BYTES, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)


@contextmanager
def _patience() -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise Hang(f"no result in {PATIENCE_S} s")

    previous = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
