"""Showing replays in the terminal, for the commands `replay` and `demo`."""

from __future__ import annotations

import signal
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import click

from glucast import Trace
from glucast_cli import options
from glucast_hil.faults.plan import FaultSettings
from glucast_hil.replay import verdict
from glucast_hil.replay.result import Replay
from glucast_hil.replay.runner import replay
from glucast_hil.targets.daemon_process import DaemonTarget

_PROGRESS_STEPS = 200
_WIDTH = 100
_COLOURS = {"passed": "green", "failed": "red", "unfinished": "yellow"}
_SIGNAL_EXIT_BASE = 128  # a shell adds the signal's number to this


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Let SIGTERM unwind the stack, so that a replay deletes its scratch store, which holds health data."""
    previous_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_SIGNAL_EXIT_BASE + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


@contextmanager
def show_progress(person: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction of a replay that is done. On a terminal, it moves a progress bar."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    with click.progressbar(length=_PROGRESS_STEPS, label=f"Replaying {person}", file=sys.stderr) as bar:

        def advance(fraction: float) -> None:
            steps = int(fraction * _PROGRESS_STEPS) - bar.pos
            if steps > 0:
                bar.update(steps)

        yield advance


def replay_with_progress(
    trace: Trace, target: DaemonTarget, faults: FaultSettings | None = None, speed: float | None = None
) -> Replay:
    """Call `replay` with these arguments, and show its progress and a line of results on standard error."""
    with exit_on_sigterm(), show_progress(trace.person) as progress:
        result = replay(trace, target, faults, speed, progress)
    outcome = "passed" if result.passed else "FAILED"
    options.note(f"{verdict.label(result)}: {outcome}; {verdict.describe([result])}")
    if result.left_out:
        options.note(f"Warning: the trace had no room for some faults: {', '.join(result.left_out)}.")
    return result


def echo_outcomes(outcomes: Mapping[str, str]) -> None:
    """Print each check's outcome and name, under a heading."""
    click.secho("\nVerdict", bold=True)
    width = max(len(outcome) for outcome in _COLOURS)
    for name, outcome in outcomes.items():
        click.echo(f"{click.style(outcome.ljust(width), _COLOURS[outcome])}  {name}")


def echo_verdict(results: Sequence[Replay]) -> None:
    """Print the checks' outcomes over all the replays, the faults that were injected, and the first problems."""
    echo_outcomes(verdict.outcomes(results))
    if len(results) > 1:
        click.echo(f"In all: {verdict.describe(results)}")
    if counts := verdict.fault_counts(results):
        injected = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        text = f"Faults from seed {results[0].faults.seed}: {injected}"
        click.echo(textwrap.fill(text, _WIDTH, break_on_hyphens=False))
    for result in results:
        for problem in result.problems:
            click.echo(f"{verdict.label(result)}: {problem}")
