"""Traces from files, folders and archives, recognised by their content."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol, cast

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import InputFile, find_input_files
from glucast.readers.parsing.notes import NoEvents, Notes, printable
from glucast.readers.parsing.request import Request
from glucast.trace import Trace

# A module in this package, and what it reads. The first to recognise a file gets it.
READERS = {
    "native.state_folder": "the daemon's store",
    "native.events_csv": "events CSV",
    "datasets.ohio": "OhioT1DM XML",
    "datasets.uom": "T1D-UOM",
    "datasets.azt1d": "AZT1D",
    "devices.tidepool": "Tidepool",
    "loops.loop_json": "oref0's files, Nightscout JSON",
    "devices.receiver_json": "a Dexcom receiver's records as JSON",
    "devices.clarity": "Dexcom Clarity",
    "devices.libreview": "LibreView",
    "devices.spreadsheet": "and a table of time and glucose, whose columns --time-column and --glucose-column can name",
}
_DATA_SUFFIXES = (".csv", ".tsv", ".json", ".xml", ".xlsx", ".xls", ".gz", ".zip")
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Office file: save it as CSV or XLSX",
    b"%PDF": "is a PDF report: export the data as CSV",
}


class Reader(Protocol):
    """A reader's module. It may have two more functions.

    `joined_by(source) -> str`: one person's files are read together where this is equal; without it, each stands alone.
    `own_folder(source) -> Path | None`: a program's folder in which this file counts; its other files are passed over.
    """

    def people(self, source: InputFile, request: Request) -> Sequence[str]:
        """Whose data a file holds; nobody's, if it is not in this reader's format."""

    def read(self, sources: Sequence[InputFile], request: Request) -> Trace:
        """The events of `request.person`."""


class _Person(NamedTuple):
    name: str
    reader: Reader
    sources: list[InputFile]


def read_trace(
    path: os.PathLike[str] | str,
    *,
    person: str | None = None,
    tz: str | None = None,
    date_order: str | None = None,
    glucose_unit: str | None = None,
    time_column: str | None = None,
    glucose_column: str | None = None,
) -> Trace:
    """Read one person's events from any supported file or folder. `Trace.notes` says what was skipped or assumed.

    `person` picks from a data set, and `tz` places times that carry no zone. The rest settle what a file leaves
    open: `date_order` is "day-first" or "month-first", and `glucose_unit` is "mg/dL" or "mmol/L".
    """
    request = Request.checked(tz, date_order, glucose_unit, time_column, glucose_column)
    with _plain_errors(path):
        found, remarks = _find_people(Path(path), person, request)
        if len(found) > 1 and person is not None:
            places = " and ".join(each.sources[0].name for each in found[:2])
            raise GlucastError(f"{path}: {person} is in both {places}: give one of them")
        if len(found) > 1:
            raise GlucastError(f"{path} holds {len(found)} people: pick one with --person ({_names(found)})")
        return _with_events(Path(path), _read(found[0], request), remarks)


def read_traces(path: os.PathLike[str] | str, *, person: str | None = None, **options: str | None) -> list[Trace]:
    """Every person of a data set who has glucose readings. The options are those of `read_trace`."""
    request = Request.checked(**options)
    with _plain_errors(path):
        found, remarks = _find_people(Path(path), person, request)
        traces = [_read(each, request) for each in found]
    kept = [trace for trace in traces if any(event.is_reading for event in trace.events)]
    kept = kept or [trace for trace in traces if trace.events] or traces[:1]
    names = sorted({trace.person for trace in traces} - {trace.person for trace in kept})
    if names:
        remarks.append(f"left out of {path}, for having no glucose: {', '.join(names)}")
    return [_with_events(Path(path), kept[0], remarks), *kept[1:]]


@contextmanager
def _plain_errors(path: os.PathLike[str] | str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise GlucastError(f"{path}: too large for this computer's memory") from None
    except GlucastError as error:
        error.args = (printable(str(error)),)
        raise


def _find_people(path: Path, wanted: str | None, request: Request) -> tuple[list[_Person], list[str]]:
    sources = _without_clutter(find_input_files(path))
    people: dict[tuple[str, Reader, str], _Person] = {}
    unread = []
    for source in sources:
        try:
            reader, names = _recognise(source, request)
        except GlucastError as error:
            if len(sources) == 1:
                raise
            if source.name.lower().endswith(_DATA_SUFFIXES) and not isinstance(error, NoEvents):
                unread.append(str(error).removeprefix(f"{path}{os.sep}").partition(f". {_formats()}")[0])
            continue
        apart = reader.joined_by(source) if hasattr(reader, "joined_by") else source.name
        for name in names:
            people.setdefault((name, reader, apart), _Person(name, reader, [])).sources.append(source)
    if not people:
        raise GlucastError(f"{path}: holds no trace" + (f" ({unread[0]})" if unread else "") + f". {_formats()}")
    everyone = sorted(people.values(), key=lambda each: (len(each.name), each.name))
    found = [each for each in everyone if wanted is None or each.name.casefold() == str(wanted).casefold()]
    if not found:
        raise GlucastError(f"{path} has no person {wanted}: --person takes {_names(everyone)}")
    remarks = [f"left out {why}" for why in unread[:3]]
    return found, remarks + [f"left out {len(unread) - 3} more files"] * (len(unread) > 3)


def _without_clutter(sources: list[InputFile]) -> list[InputFile]:
    if len(sources) < 2:
        return sources
    finders = [reader.own_folder for reader in _readers() if hasattr(reader, "own_folder")]
    folders = {source: folder.absolute() for source in sources for find in finders if (folder := find(source))}
    owned = set(folders.values())
    return [each for each in sources if each in folders or owned.isdisjoint(Path(each.name).absolute().parents)]


def _readers() -> Iterator[Reader]:
    return (cast(Reader, importlib.import_module(f"{__name__}.{name}")) for name in READERS)


def _recognise(source: InputFile, request: Request) -> tuple[Reader, Sequence[str]]:
    for reader in _readers():
        people = reader.people(source, request)
        if people:
            return reader, people
    if source.head.strip() in ("", "[]", "{}"):
        raise GlucastError(f"{source.name}: the file is empty")
    from glucast.readers.devices.spreadsheet import what_is_missing

    known = (cause for start, cause in _UNREADABLE.items() if source.start.startswith(start))
    cause = next(known, None) or what_is_missing(source, request) or "not in a known format"
    raise GlucastError(f"{source.name}: {cause}. {_formats()}")


def _read(person: _Person, request: Request) -> Trace:
    request = replace(request, person=person.name, notes=Notes())
    trace = person.reader.read(person.sources, request)
    return replace(trace, person=trace.person or person.name, notes=(*trace.notes, *request.notes.lines()))


def _with_events(path: Path, trace: Trace, remarks: Sequence[str]) -> Trace:
    notes = (*trace.notes, *remarks)
    if not trace.events:
        raise GlucastError(
            f"{path}: holds no events" + (f" ({'; '.join(notes)})" if notes else ": no glucose, insulin or carbs")
        )
    return replace(trace, notes=notes) if remarks else trace


def _formats() -> str:
    return f"glucast reads {', '.join(READERS.values())}"


def _names(people: Sequence[_Person]) -> str:
    return ", ".join(each.name for each in people[:30]) + ", ..." * (len(people) > 30)
