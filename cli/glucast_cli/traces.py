"""The options of every command that takes a TRACE."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glucast_cli.options import note

if TYPE_CHECKING:
    from glucast.trace import Trace

_OPTIONS = (
    click.option("--person", metavar="ID", help="One person of a data set."),
    click.option("--tz", metavar="ZONE", help="The zone of times that carry none, such as Europe/London or +05:30."),
    click.option(
        "--date-order",
        type=click.Choice(["day-first", "month-first"], case_sensitive=False),
        help="How to read dates such as 01/02/2030, where the file leaves it open.",
    ),
    click.option(
        "--glucose-unit",
        type=click.Choice(["mg/dL", "mmol/L"], case_sensitive=False),
        help="The unit in the file, where the file leaves it open.",
    ),
    click.option("--time-column", metavar="NAME", help="In a plain spreadsheet, the column of times."),
    click.option("--glucose-column", metavar="NAME", help="In a plain spreadsheet, the column of sensor glucose."),
)


@dataclass(frozen=True)
class TraceOptions:
    """How the user asked for traces to be read. The attributes are the options of `glucast.read_trace`."""

    person: str | None = None
    tz: str | None = None
    date_order: str | None = None
    glucose_unit: str | None = None
    time_column: str | None = None
    glucose_column: str | None = None

    def read_one(self, path: Path | str) -> Trace:
        """Read the one person at a path, and print the reader's notes on standard error."""
        from glucast.readers import read_trace

        trace = read_trace(path, **asdict(self))
        echo_notes(trace)
        return trace

    def read_all(self, paths: Iterable[Path | str]) -> list[Trace]:
        """Read everyone at these paths, and print the readers' notes on standard error."""
        traces = self.read_all_without_notes(paths)
        for trace in traces:
            echo_notes(trace)
        return traces

    def read_all_without_notes(self, paths: Iterable[Path | str]) -> list[Trace]:
        """Read everyone at these paths, and print nothing. A person whom two paths lead to counts once."""
        from glucast.readers import read_traces

        traces: list[Trace] = []
        for path in paths:
            for trace in read_traces(path, **asdict(self)):
                if not any(trace.person == other.person and trace.events == other.events for other in traces):
                    traces.append(trace)
        return traces


def echo_notes(trace: Trace) -> None:
    """Print what the reader skipped or assumed on standard error, after the person's name."""
    from glucast.readers.parsing.notes import printable

    for line in trace.notes:
        note(printable(f"{trace.person}: {line}"))


def trace_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a command with the options for reading traces. It receives them as one argument, `trace_options`."""

    @functools.wraps(command)
    def with_trace_options(*arguments: Any, **options: Any) -> Any:
        reading_options = {field.name: options.pop(field.name) for field in fields(TraceOptions)}
        return command(*arguments, trace_options=TraceOptions(**reading_options), **options)

    decorated: Callable[..., Any] = with_trace_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
