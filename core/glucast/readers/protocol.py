"""What a reader of a format must do.

To add a format, write a subclass of `Reader` with `find_people` and `read`, and enter it in `READERS`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.request import ReadRequest
from glucast.trace import Trace


class Reader(Protocol):
    """Recognises the files of one format, and reads them. An instance serves one call of `read_trace`."""

    @abstractmethod
    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        """Say whose data a file holds. Every file may be offered, so judge its format by `source.head` alone.

        Returns:
            The people's names, or none if the file is not in this format.

        Raises:
            GlucastError: The file is in this format, and is of no use.
        """

    @abstractmethod
    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        """Read the events of `request.person`, and record in `request.notes` what was skipped or assumed.

        Args:
            sources: That person's files with one `group_key`. By default, that is a single file.
            request: The user's options, the person and the notes.

        Raises:
            GlucastError: The files cannot be read without a guess.
        """

    def group_key(self, source: InputFile) -> str:
        """Give a key that is equal for the files of a person that are read together. By default, each stands alone."""
        return source.name

    def program_folder(self, source: InputFile) -> Path | None:
        """Give the folder of the program that keeps this file, if it is one of the few there that hold the data.

        The other files in such a folder, as in oref0's, are working copies and are passed over.
        """
        return None
