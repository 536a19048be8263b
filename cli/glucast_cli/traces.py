"""The options of every command that takes a TRACE."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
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
class Reading:
    """How to read traces. What the readers skipped or assumed goes to standard error."""

    person: str | None = None
    tz: str | None = None
    date_order: str | None = None
    glucose_unit: str | None = None
    time_column: str | None = None
    glucose_column: str | None = None

    def one(self, path: Path | str) -> Trace:
        from glucast.readers import read_trace

        return reported(read_trace(path, **asdict(self)))

    def all(self, paths: Iterable[Path | str]) -> list[Trace]:
        """Everyone at these paths. A person whom two paths lead to counts once."""
        return [reported(trace) for trace in self.quietly(paths)]

    def quietly(self, paths: Iterable[Path | str]) -> list[Trace]:
        from glucast.readers import read_traces

        traces: list[Trace] = []
        for path in paths:
            for trace in read_traces(path, **asdict(self)):
                if not any((trace.person, trace.events) == (other.person, other.events) for other in traces):
                    traces.append(trace)
        return traces


def reported(trace: Trace) -> Trace:
    from glucast.readers.parsing.notes import printable

    for line in trace.notes:
        note(printable(f"{trace.person}: {line}"))
    return trace


def trace_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass them on as one argument, `reading`."""

    @functools.wraps(command)
    def with_reading(*arguments: Any, **options: Any) -> Any:
        reading = Reading(**{name: options.pop(name) for name in asdict(Reading())})
        return command(*arguments, reading=reading, **options)

    decorated: Callable[..., Any] = with_reading
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
