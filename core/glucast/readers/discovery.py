"""Who is in a file or a folder: which reader recognises each file, and which files belong together."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import NoEvents
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.parsing.unpacking import find_input_files
from glucast.readers.protocol import Reader

ReaderTable = Mapping[str, Callable[[], Reader]]

# In a folder, a file that no reader knows is worth a note only if it has one of these suffixes.
_DATA_SUFFIXES = (".csv", ".tsv", ".json", ".xml", ".xlsx", ".xls", ".gz", ".zip")
_UNREADABLE_BY_SIGNATURE = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Office file: save it as CSV or XLSX",
    b"%PDF": "is a PDF report: export the data as CSV",
}
_MOST_FILES_NAMED = 3
_MOST_PEOPLE_NAMED = 30


class UnknownPerson(GlucastError):
    """The person who was asked for is not in the files."""


class PersonFiles(NamedTuple):
    """The files that make one person's trace, and the reader that recognised them."""

    name: str
    reader: Reader
    sources: list[InputFile]


def discover_people(
    path: Path, wanted: str | None, request: ReadRequest, table: ReaderTable
) -> tuple[list[PersonFiles], list[str]]:
    """Find the people at a path, without reading their events.

    Args:
        path: A file, a folder or an archive.
        wanted: One person's name in any letter case, or None for everyone.
        request: The user's options.
        table: The readers to try, in order.

    Returns:
        At least one person, in the order of their names, and notes on the files that were left out.

    Raises:
        GlucastError: No reader recognises anything there, or the wanted person is not there.
    """
    everyone, left_out = _group_by_person(path, _Recogniser(table, request))
    # Shorter names go first, so that person 9 comes before person 10.
    everyone.sort(key=lambda person: (len(person.name), person.name))
    found = everyone
    if wanted is not None:
        found = [person for person in everyone if person.name.casefold() == str(wanted).casefold()]
    if not found:
        raise UnknownPerson(f"{path} has no person {wanted}: --person takes {list_names(everyone)}")

    remarks = [f"left out {reason}" for reason in left_out[:_MOST_FILES_NAMED]]
    if len(left_out) > _MOST_FILES_NAMED:
        remarks.append(f"left out {len(left_out) - _MOST_FILES_NAMED} more files")
    return found, remarks


def list_names(people: Sequence[PersonFiles]) -> str:
    """List people's names for a message, and cut a long list short."""
    names = [person.name for person in people[:_MOST_PEOPLE_NAMED]]
    if len(people) > _MOST_PEOPLE_NAMED:
        names.append("...")
    return ", ".join(names)


def _group_by_person(path: Path, recogniser: _Recogniser) -> tuple[list[PersonFiles], list[str]]:
    """Give the people at a path, and the reason for each file of data that no reader would take."""
    sources = recogniser.drop_working_copies(find_input_files(path))
    people: dict[tuple[str, Reader, str], PersonFiles] = {}
    left_out = []
    for source in sources:
        try:
            reader, names = recogniser.recognise(source)
        except GlucastError as error:
            if len(sources) == 1:
                raise
            if source.name.lower().endswith(_DATA_SUFFIXES) and not isinstance(error, NoEvents):
                reason = str(error).removeprefix(f"{path}{os.sep}")
                left_out.append(reason.removesuffix(f". {recogniser.known_formats}"))
            continue
        group_key = reader.group_key(source)
        for name in names:
            person = people.setdefault((name, reader, group_key), PersonFiles(name, reader, sources=[]))
            person.sources.append(source)
    if not people:
        example = f" ({left_out[0]})" if left_out else ""
        raise GlucastError(f"{path}: holds no trace{example}. {recogniser.known_formats}")
    return list(people.values()), left_out


class _Recogniser:
    """Offers files to the readers in turn. A reader is loaded when a file first gets as far as it."""

    def __init__(self, table: ReaderTable, request: ReadRequest) -> None:
        self._table = table
        self._request = request
        self._loaded: dict[str, Reader] = {}
        *formats, last_format = table
        self.known_formats = f"glucast reads {', '.join(formats)}, and {last_format}"

    def recognise(self, source: InputFile) -> tuple[Reader, Sequence[str]]:
        """Give the first reader that knows a file, and the people that it finds there, or say why none does."""
        for reader in self._readers():
            names = reader.find_people(source, self._request)
            if names:
                return reader, names
        if source.head.strip() in ("", "[]", "{}"):
            raise GlucastError(f"{source.name}: the file is empty")
        raise GlucastError(f"{source.name}: {self._explain_unknown(source)}. {self.known_formats}")

    def drop_working_copies(self, sources: list[InputFile]) -> list[InputFile]:
        """Of the files in a program's own folder, such as oref0's or the daemon's, keep only those with the data."""
        if len(sources) < 2:
            return sources
        data_files = set()
        program_folders = set()
        for reader in self._readers():
            for source in sources:
                folder = reader.program_folder(source)
                if folder:
                    data_files.add(source)
                    program_folders.add(folder.absolute())
        return [
            source
            for source in sources
            if source in data_files or program_folders.isdisjoint(Path(source.name).absolute().parents)
        ]

    def _readers(self) -> Iterator[Reader]:
        for format_name, load in self._table.items():
            if format_name not in self._loaded:
                self._loaded[format_name] = load()
            yield self._loaded[format_name]

    def _explain_unknown(self, source: InputFile) -> str:
        from glucast.readers.devices.spreadsheet import explain_missing_columns  # loaded late, like every reader

        for signature, cause in _UNREADABLE_BY_SIGNATURE.items():
            if source.first_bytes.startswith(signature):
                return cause
        return explain_missing_columns(source, self._request) or "not in a known format"
