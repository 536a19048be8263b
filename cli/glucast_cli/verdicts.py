"""Replays in the terminal, for `replay` and `demo`."""

from __future__ import annotations

import signal
import sys
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from glucast_cli import options

if TYPE_CHECKING:
    from glucast import Trace
    from glucast_hil.faults import Faults
    from glucast_hil.replay import Replay, Target

_STEPS = 200
_COLOURS = {"passed": "green", "failed": "red", "unfinished": "yellow"}


def replay_with_progress(
    trace: Trace, target: Target | None = None, faults: Faults | None = None, speed: float | None = None
) -> Replay:
    from glucast_hil import verdict
    from glucast_hil.replay import replay

    # The scratch store holds health data, so a SIGTERM must unwind and delete it.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        if sys.stderr.isatty():
            with click.progressbar(length=_STEPS, label=f"Replaying {trace.person}", file=sys.stderr) as bar:

                def progress(share: float) -> None:
                    if (steps := int(share * _STEPS) - bar.pos) > 0:
                        bar.update(steps)

                result = replay(trace, target, faults, speed, progress)
        else:
            result = replay(trace, target, faults, speed)
    finally:
        signal.signal(signal.SIGTERM, before)
    options.note(f"{verdict.label(result)}: {'passed' if result.passed else 'FAILED'}; {verdict.describe([result])}")
    if result.left_out:
        options.note(f"Warning: the trace had no room for some faults: {', '.join(result.left_out)}.")
    return result


def echo_verdict(results: Sequence[Replay]) -> None:
    from glucast_hil import verdict

    click.secho("\nVerdict", bold=True)
    for name, outcome in verdict.outcomes(results).items():
        click.echo(f"{click.style(outcome.ljust(10), _COLOURS[outcome])}  {name}")
    if len(results) > 1:
        click.echo(f"In all: {verdict.describe(results)}")
    if counts := verdict.fault_counts(results):
        struck = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        click.echo(textwrap.fill(f"Faults from seed {results[0].faults.seed}: {struck}", 100, break_on_hyphens=False))
    for result in results:
        for problem in result.problems:
            click.echo(f"{verdict.label(result)}: {problem}")
