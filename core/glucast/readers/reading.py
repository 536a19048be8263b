"""The work of `read_trace` and `read_traces`: pick the people at a path, read them, and gather the notes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from glucast.errors import GlucastError
from glucast.readers.discovery import PersonFiles, ReaderTable, discover_people, list_names
from glucast.readers.parsing.notes import Notes, printable
from glucast.readers.parsing.request import ReadRequest
from glucast.trace import Trace


def read_one_person(
    path: os.PathLike[str] | str, wanted: str | None, request: ReadRequest, table: ReaderTable
) -> Trace:
    """Read the wanted person, or the only one. It is an error if that leaves a choice."""
    with _plain_errors(path):
        people, remarks = discover_people(Path(path), wanted, request, table)
        if len(people) > 1 and wanted is not None:
            places = " and ".join(person.sources[0].name for person in people[:2])
            raise GlucastError(f"{path}: {wanted} is in both {places}: give one of them")
        if len(people) > 1:
            raise GlucastError(f"{path} holds {len(people)} people: pick one with --person ({list_names(people)})")
        return _finish(_read_person(people[0], request), Path(path), remarks)


def read_everyone(
    path: os.PathLike[str] | str, wanted: str | None, request: ReadRequest, table: ReaderTable
) -> list[Trace]:
    """Read the people who have glucose readings or, if nobody has, those who have any events."""
    with _plain_errors(path):
        people, remarks = discover_people(Path(path), wanted, request, table)
        traces = [_read_person(person, request) for person in people]
    with_readings = [trace for trace in traces if any(event.is_reading for event in trace.events)]
    with_events = [trace for trace in traces if trace.events]
    kept = with_readings or with_events or traces[:1]
    left_out = sorted({trace.person for trace in traces} - {trace.person for trace in kept})
    if left_out:
        remarks.append(f"left out of {path}, for having no glucose: {', '.join(left_out)}")
    kept[0] = _finish(kept[0], Path(path), remarks)
    return kept


def _read_person(person: PersonFiles, request: ReadRequest) -> Trace:
    request = replace(request, person=person.name, notes=Notes())
    trace = person.reader.read(person.sources, request)
    return replace(trace, person=trace.person or person.name, notes=trace.notes + request.notes.lines())


def _finish(trace: Trace, path: Path, remarks: Sequence[str]) -> Trace:
    """Add the remarks about the whole path to a trace's notes, and refuse a trace that has no events."""
    notes = trace.notes + tuple(remarks)
    if not trace.events:
        detail = f" ({'; '.join(notes)})" if notes else ": no glucose, insulin or carbs"
        raise GlucastError(f"{path}: holds no events{detail}")
    return replace(trace, notes=notes) if remarks else trace  # a copy sorts its events again


@contextmanager
def _plain_errors(path: os.PathLike[str] | str) -> Iterator[None]:
    """Make every failure a `GlucastError` that is safe to print, though it may quote a file or a file's name."""
    try:
        yield
    except MemoryError:
        raise GlucastError(f"{path}: too large for this computer's memory") from None
    except GlucastError as error:
        error.args = (printable(str(error)),)
        raise
