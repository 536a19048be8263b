"""The arguments of `glucast replay`, and which of them go together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click

from glucast_cli.traces import TraceOptions

PERSON_PLACEHOLDER = "{person}"  # in the path of --model

# Every parameter that is in neither of these is for a replay of traces only.
_FOR_LOOP_ONLY = ("days", "sources", "keep", "stop_at_failure")
_FOR_BOTH_MODES = ("loop", "output", "model", "horizon_min", "low_threshold", "fault_names", "seed", "junit", "as_json")


@dataclass(frozen=True)
class ReplayArguments:
    """One field for each of the command's parameters, which its help describes."""

    # For both modes
    loop: bool
    output: Path | None
    model: Path | None
    horizon_min: int | None
    low_threshold: float | None
    fault_names: str | None
    seed: int
    junit: Path | None
    as_json: bool

    # For a replay of traces
    traces: Sequence[Path]
    trace_options: TraceOptions
    benchmark: bool
    port: str | None
    baud: int
    speed: float | None
    tolerance: float | None
    fault_rate: float
    kills: int
    whole: bool
    report: Path | None
    units: str

    # For --loop
    days: float
    sources: str
    keep: Path | None
    stop_at_failure: bool


def check_mode(arguments: ReplayArguments) -> None:
    """Raise `click.UsageError` if the traces are missing, or an argument would be ignored in the chosen mode."""
    if arguments.loop and arguments.traces:
        raise click.UsageError("--loop simulates its own person, and takes no trace")
    if not arguments.loop and not arguments.traces:
        raise click.UsageError("Missing argument 'TRACE...'.")
    for option in click.get_current_context().command.params:
        if not isinstance(option, click.Option) or option.name in _FOR_BOTH_MODES or not _is_given(str(option.name)):
            continue
        if arguments.loop and option.name not in _FOR_LOOP_ONLY:
            raise click.UsageError(f"{option.opts[-1]} does not go with --loop")
        if not arguments.loop and option.name in _FOR_LOOP_ONLY:
            raise click.UsageError(f"{option.opts[-1]} needs --loop")


def check_fault_options(fault_names: Sequence[str]) -> None:
    """Raise `click.UsageError` for a setting of faults that are not chosen, lest the run pass without them."""
    if _is_given("seed") and not fault_names:
        raise click.UsageError("--seed needs --faults")
    if _is_given("fault_rate") and not fault_names:
        raise click.UsageError("--fault-rate needs --faults")
    if _is_given("kills") and "kill" not in fault_names:
        raise click.UsageError("--kills needs --faults with kill")


def _is_given(parameter: str) -> bool:
    return click.get_current_context().get_parameter_source(parameter) is click.core.ParameterSource.COMMANDLINE
