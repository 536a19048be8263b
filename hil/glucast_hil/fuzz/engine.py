"""Fuzzes one target with atheris, which is libFuzzer for Python.

atheris adds a counter to each branch of the target's bytecode. libFuzzer picks an input from its corpus, has the
target's mutator change it, runs it, and adds it to the corpus if it took a branch in a new way.

libFuzzer can run only once in a process, and ends that process when it stops. So each campaign runs in a forked child,
which sends its findings to the parent as they come. libFuzzer would also stop at the first error, so the child catches
Python's errors and hangs itself (see findings.py) and goes on. What it cannot catch, such as a segmentation fault or a
call that never returns, ends the campaign: libFuzzer then saves the input, and the parent makes a finding of it.
"""

from __future__ import annotations

import faulthandler
import gc
import multiprocessing
import os
import platform
import re
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from types import FunctionType
from typing import Any

from glucast.errors import GlucastError, require
from glucast_hil.fuzz.findings import Finding, check_input, limit_memory
from glucast_hil.fuzz.fuzz_target import FuzzTarget
from glucast_hil.fuzz.mutations import ByteMutator

WALL_LIMIT_S = 90  # for an input that Python cannot interrupt; the C harness ends its own hangs after 60 s
_LEAST_ROOM_BYTES = 2**12  # an input may grow to this size, or to twice that of the largest seed
_MUTATIONS_IN_A_ROW = 3  # an input seldom survives more, since one bad field has a file refused
_LOG_LINES_SHOWN = 5


@dataclass
class FuzzResult:
    """What has come of a campaign so far.

    Attributes:
        runs: How many inputs were run, the seeds included.
        seed_coverage: How many branches of the covered modules the seeds reached.
        coverage: How many of them all the inputs reached.
        findings: The shortest input for each place that fails, by that place.
    """

    runs: int = 0
    seed_coverage: int = 0
    coverage: int = 0
    findings: dict[str, Finding] = field(default_factory=dict)

    def add(self, finding: Finding) -> None:
        """Keep a finding, unless its place is known already from an input that is no longer."""
        known = self.findings.get(finding.place)
        if known is None or len(finding.data) < len(known.data):
            self.findings[finding.place] = finding


def import_atheris() -> Any:
    """Import atheris, or raise a `GlucastError` that names the extra which brings it."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        raise GlucastError("fuzzing needs atheris, which glucast's extra [fuzz] installs only on Linux on x86-64")
    return require("atheris", "fuzz")


def fuzz(target: FuzzTarget, result: FuzzResult, seed: int, seconds: float, most_runs: float = float("inf")) -> None:
    """Run a campaign on one target.

    Args:
        target: The parser and its seeds, which are all run whatever the limits are.
        result: Filled in as the campaign goes, so that the caller keeps the findings of one that is interrupted.
        seed: The same seed gives the same inputs in the same order.
        seconds: The processor time after which to stop.
        most_runs: The number of inputs after which to stop.

    Raises:
        GlucastError: If atheris is missing, or the campaign ends early with no input to blame.
    """
    atheris = import_atheris()
    forking = multiprocessing.get_context("fork")
    receiver, sender = forking.Pipe(duplex=False)
    runs = forking.RawValue("q", 0)  # in shared memory, so the count survives the child's death
    with TemporaryDirectory(prefix="glucast-libfuzzer-") as folder, receiver:
        campaign = _Campaign(atheris, target, Path(folder), sender, runs)
        child = forking.Process(target=campaign.run, args=(seed, seconds, most_runs))
        child.start()
        sender.close()
        try:
            with suppress(EOFError):  # the child has ended
                while True:
                    result.add(receiver.recv())
            child.join()
        finally:
            child.kill()
            child.join()
            log = campaign.log_path.read_text(errors="replace")
            result.runs = runs.value
            _read_coverage(log, result)
        if child.exitcode != 0:
            result.add(_explain_death(campaign.fatal_input_path, log, child.exitcode))


def _read_coverage(log: str, result: FuzzResult) -> None:
    """Take the coverage from libFuzzer's status lines, such as `#64 INITED cov: 120 ft: 188`."""
    for stage, branches in re.findall(r"^#\d+\s+(\w+)\s+cov: (\d+)", log, re.MULTILINE):
        result.coverage = int(branches)
        if stage == "INITED":
            result.seed_coverage = int(branches)


def _explain_death(fatal_input_path: Path, log: str, exit_code: int | None) -> Finding:
    summary = re.search(r"^SUMMARY: libFuzzer: (.*)", log, re.MULTILINE)
    if summary and fatal_input_path.exists():
        return Finding(fatal_input_path.read_bytes(), "The process ended", summary[1])
    last_lines = "\n".join(log.splitlines()[-_LOG_LINES_SHOWN:])
    raise GlucastError(f"atheris stopped with the exit code {exit_code}:\n{last_lines}")


class _Campaign:
    """The child's side of `fuzz`: it sets libFuzzer up, and serves its two callbacks."""

    def __init__(self, atheris: Any, target: FuzzTarget, folder: Path, sender: Connection, runs: Any) -> None:
        self.log_path = folder / "libfuzzer.log"
        self.log_path.touch()
        self.fatal_input_path = folder / "fatal-input"
        self._corpus = folder / "corpus"
        self._atheris = atheris
        self._target = target
        self._sender = sender
        self._runs = runs
        self._deadline_s = 0.0
        self._most_runs = 0.0

    def run(self, seed: int, seconds: float, most_runs: float) -> None:
        """Fuzz until a limit is reached, and then end the process."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then kills this process
        faulthandler.disable()  # libFuzzer leaves a fatal signal alone if it has a handler already
        self._redirect_output()
        self._write_seeds()
        _instrument_loaded_functions(self._atheris, self._target.covered_modules)
        self._deadline_s = time.process_time() + seconds
        self._most_runs = most_runs
        # Some readers and runtimes are imported only when an input needs them.
        with self._atheris.instrument_imports(include=["glucast"]), limit_memory():
            self._atheris.Setup(self._libfuzzer_arguments(seed), self._run_input, custom_mutator=self._mutate)
            self._atheris.Fuzz()

    def _redirect_output(self) -> None:
        """Send the output of libFuzzer, which writes to the descriptors, and that of Python to the log."""
        log = self.log_path.open("a", buffering=1)
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
        sys.stdout = log
        sys.stderr = log

    def _write_seeds(self) -> None:
        self._corpus.mkdir()
        for number, data in enumerate(self._target.seeds):
            (self._corpus / f"seed-{number}").write_bytes(data)

    def _libfuzzer_arguments(self, seed: int) -> list[str]:
        largest_seed_bytes = max(map(len, self._target.seeds))
        options = {
            "seed": Random(seed).randrange(1, 2**31),  # libFuzzer takes 0 to mean a different seed each time
            "reload": 0,  # it would reread the corpus by the clock, which no seed repeats
            "entropic": 0,  # with this way of picking inputs, runs with the same seed part after some hundreds
            "keep_seed": 1,
            "max_len": max(2 * largest_seed_bytes, _LEAST_ROOM_BYTES),
            "mutate_depth": _MUTATIONS_IN_A_ROW,
            "timeout": WALL_LIMIT_S,
            "rss_limit_mb": 0,  # `limit_memory` does this without ending the campaign
            "handle_int": 0,
            "exact_artifact_path": self.fatal_input_path,
        }
        flags = [f"-{name}={value}" for name, value in options.items()]
        return ["glucast-fuzz", *flags, str(self._corpus)]

    def _run_input(self, data: bytes) -> None:
        self._runs.value += 1
        finding = check_input(self._target, data)
        if finding:
            self._sender.send(finding)

    def _mutate(self, data: bytes, most_bytes: int, seed: int) -> bytes:
        # The limits are tested here because libFuzzer first asks for a mutation once it has run every seed.
        if self._runs.value >= self._most_runs or time.process_time() >= self._deadline_s:
            os._exit(0)
        mutator = ByteMutator(Random(seed), lambda part: self._atheris.Mutate(part[:most_bytes], most_bytes))
        return self._target.mutate(mutator, data)[:most_bytes]


def _instrument_loaded_functions(atheris: Any, modules: Sequence[str]) -> None:
    """Add atheris's counters to the functions and methods of modules that are imported already."""
    prefixes = tuple(f"{module}." for module in modules)
    functions = [each for each in gc.get_objects() if type(each) is FunctionType]
    covered = [function for function in functions if f"{function.__module__}.".startswith(prefixes)]
    # The counters are numbered in this order, which must be the same in each run for a seed to repeat.
    covered.sort(key=lambda function: (function.__module__, function.__qualname__, function.__code__.co_firstlineno))
    for function in covered:
        atheris.instrument_func(function)
