"""Replays in the terminal, for `replay` and `demo`."""

from __future__ import annotations

import signal
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from glucast_cli import options

if TYPE_CHECKING:
    from glucast import Trace
    from glucast_hil.faults.plan import Faults
    from glucast_hil.replay.runner import DaemonTarget, Replay

_STEPS = 200
_COLOURS = {"passed": "green", "failed": "red", "unfinished": "yellow"}


@contextmanager
def replaying(person: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the share that is done, and shows it on a terminal."""
    # The scratch store holds health data, so a SIGTERM must unwind and delete it.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        if not sys.stderr.isatty():
            yield lambda share: None
            return
        with click.progressbar(length=_STEPS, label=f"Replaying {person}", file=sys.stderr) as bar:

            def progress(share: float) -> None:
                if (steps := int(share * _STEPS) - bar.pos) > 0:
                    bar.update(steps)

            yield progress
    finally:
        signal.signal(signal.SIGTERM, before)


def echo_outcomes(outcomes: Mapping[str, str]) -> None:
    """Print each check's outcome, under a heading."""
    click.secho("\nVerdict", bold=True)
    for name, outcome in outcomes.items():
        click.echo(f"{click.style(outcome.ljust(10), _COLOURS[outcome])}  {name}")


def replay_with_progress(
    trace: Trace, target: DaemonTarget | None = None, faults: Faults | None = None, speed: float | None = None
) -> Replay:
    from glucast_hil.replay import verdict
    from glucast_hil.replay.runner import replay

    with replaying(trace.person) as progress:
        result = replay(trace, target, faults, speed, progress)
    options.note(f"{verdict.label(result)}: {'passed' if result.passed else 'FAILED'}; {verdict.describe([result])}")
    if result.left_out:
        options.note(f"Warning: the trace had no room for some faults: {', '.join(result.left_out)}.")
    return result


def echo_verdict(results: Sequence[Replay]) -> None:
    from glucast_hil.replay import verdict

    echo_outcomes(verdict.outcomes(results))
    if len(results) > 1:
        click.echo(f"In all: {verdict.describe(results)}")
    if counts := verdict.fault_counts(results):
        struck = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        click.echo(textwrap.fill(f"Faults from seed {results[0].faults.seed}: {struck}", 100, break_on_hyphens=False))
    for result in results:
        for problem in result.problems:
            click.echo(f"{verdict.label(result)}: {problem}")
