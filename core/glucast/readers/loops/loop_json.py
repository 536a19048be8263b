"""The JSON files of a loop: an oref0 folder, a Nightscout export, or any one of their files."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast.readers.loops.loop_trace import RowType, classify_row, trace_from_rows
from glucast.readers.parsing.documents import keys_in, parse_json, rows_in
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.notes import NoEvents
from glucast.readers.parsing.request import ReadRequest
from glucast.readers.protocol import Reader
from glucast.trace import Trace

# The rest of an oref0 folder is working copies of these, and results.
_OREF0_DATA_FILES = (
    "monitor/glucose.json",
    "monitor/pumphistory-24h-zoned.json",
    "monitor/carbhistory.json",
    "settings/profile.json",
    "settings/basal_profile.json",
)
# A file of a loop's results has one of these keys.
_RESULT_KEYS = {"openaps", "loop", "uploader", "predBGs", "eventualBG", "mealCOB", "basaliob"}
# All the keys of oref0's files of autosens, the running temp and the pump's status.
_STATE_FILE_KEYS = ({"ratio"}, {"duration", "rate", "temp"}, {"status", "bolusing", "suspended"})
_CLOCK_FILE = re.compile(r'"\d{4}-\d\d-\d\dT[^"]*"')


class LoopJsonReader(Reader):
    """Reads the files of one folder together, as the person that the folder is named after."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        keys = keys_in(source.head)
        is_state = keys in _STATE_FILE_KEYS or _CLOCK_FILE.fullmatch(source.head.strip())
        is_result = not keys.isdisjoint(_RESULT_KEYS) and "eventType" not in keys
        if is_state or is_result:
            raise NoEvents(
                f"{source.name}: holds a loop's state or results, and no events: give the folder that it is in"
            )
        if classify_row(keys) is RowType.UNKNOWN:
            return []
        return [Path(self.group_key(source)).name or source.stem]

    def group_key(self, source: InputFile) -> str:
        return os.path.normpath(self.program_folder(source) or Path(source.name).absolute().parent)

    def program_folder(self, source: InputFile) -> Path | None:
        path = Path(source.name).absolute()
        return path.parent.parent if f"{path.parent.name}/{path.name}" in _OREF0_DATA_FILES else None

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        if len(sources) == 1:
            (source,) = sources
            trace = trace_from_rows(_read_rows(source), request, place=source.name)
            trace = replace(trace, person=source.stem)
        else:
            trace = self._read_together(sources, request)
        # These two files of oref0's have the same rows as a site's.
        if any(source.stem.lower() in ("glucose", "carbhistory") for source in sources):
            trace = replace(trace, format="oref0")
        return trace

    def _read_together(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        is_oref0_folder = all(self.program_folder(source) for source in sources)
        rows = []
        carb_history = []
        for source in sources:
            try:
                file_rows = _read_rows(source)
            except GlucastError as error:
                if not is_oref0_folder:
                    raise
                request.notes.say(f"left out {error}; oref0 may have been writing it")
                continue
            if source.stem == "carbhistory":
                carb_history += file_rows
            else:
                rows += file_rows
        if not is_oref0_folder:
            request.notes.say(f"joined {len(sources)} files as one person's")
        return trace_from_rows(rows, request, place=self.group_key(sources[0]), carb_history=carb_history)


def _read_rows(source: InputFile) -> list[Any]:
    return list(rows_in(parse_json(source.read_text(), source.name)))
