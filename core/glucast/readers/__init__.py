"""Traces from files, folders and archives, which are recognised by their content.

A path is unpacked into files (`parsing/unpacking.py`). Each file is offered to the `READERS` in turn, and the files are
grouped by person (`discovery.py`). The reader that recognised a person's files then turns them into a `Trace`.

The daemon imports this package for `loops/` and `parsing/`, so the readers are imported only when they are needed.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from glucast.readers.parsing.request import ReadRequest
from glucast.trace import Trace

if TYPE_CHECKING:
    from glucast.readers.protocol import Reader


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
    """Read one person's events from any supported file, folder or archive.

    Args:
        path: The file, folder or archive.
        person: Whose events to read, where it holds several people's.
        tz: The zone of times that carry none, as a name such as Europe/London or an offset such as +05:30.
        date_order: "day-first" or "month-first", where the file leaves it open.
        glucose_unit: "mg/dL" or "mmol/L", where the file leaves it open.
        time_column: The name of a plain table's column of times.
        glucose_column: The name of a plain table's column of sensor glucose.

    Returns:
        The trace, with glucose in mg/dL. Its `notes` say what was skipped or assumed.

    Raises:
        GlucastError: The path holds no events, or cannot be read without a guess. The message names the option that
            would settle it, if one would.
    """
    from glucast.readers.reading import read_one_person

    request = ReadRequest.from_options(
        tz=tz, date_order=date_order, glucose_unit=glucose_unit, time_column=time_column, glucose_column=glucose_column
    )
    return read_one_person(path, person, request, READERS)


def read_traces(path: os.PathLike[str] | str, *, person: str | None = None, **options: str | None) -> list[Trace]:
    """Read every person of a data set who has glucose readings. The arguments and errors are those of `read_trace`.

    Returns:
        At least one trace. The notes of the first also say which files and people were left out.
    """
    from glucast.readers.reading import read_everyone

    return read_everyone(path, person, ReadRequest.from_options(**options), READERS)


def _load_store() -> Reader:
    from glucast.readers.native.state_folder import StateFolderReader

    return StateFolderReader()


def _load_events_csv() -> Reader:
    from glucast.readers.native.events_csv import EventsCsvReader

    return EventsCsvReader()


def _load_ohio() -> Reader:
    from glucast.readers.datasets.ohio import OhioReader

    return OhioReader()


def _load_uom() -> Reader:
    from glucast.readers.datasets.uom import UomReader

    return UomReader()


def _load_azt1d() -> Reader:
    from glucast.readers.datasets.azt1d import Azt1dReader

    return Azt1dReader()


def _load_tidepool() -> Reader:
    from glucast.readers.devices.tidepool import TidepoolReader

    return TidepoolReader()


def _load_loop_json() -> Reader:
    from glucast.readers.loops.loop_json import LoopJsonReader

    return LoopJsonReader()


def _load_receiver_json() -> Reader:
    from glucast.readers.devices.receiver_json import ReceiverJsonReader

    return ReceiverJsonReader()


def _load_clarity() -> Reader:
    from glucast.readers.devices.clarity import ClarityReader

    return ClarityReader()


def _load_libreview() -> Reader:
    from glucast.readers.devices.libreview import LibreViewReader

    return LibreViewReader()


def _load_spreadsheet() -> Reader:
    from glucast.readers.devices.spreadsheet import SpreadsheetReader

    return SpreadsheetReader()


# Each format, as messages name it, and the function that loads its reader. The first to recognise a file gets it.
READERS = {
    "the daemon's store": _load_store,
    "events CSV": _load_events_csv,
    "OhioT1DM XML": _load_ohio,
    "T1D-UOM": _load_uom,
    "AZT1D": _load_azt1d,
    "Tidepool": _load_tidepool,
    "oref0's files, Nightscout JSON": _load_loop_json,
    "a Dexcom receiver's records as JSON": _load_receiver_json,
    "Dexcom Clarity": _load_clarity,
    "LibreView": _load_libreview,
    "a table of time and glucose, whose columns --time-column and --glucose-column can name": _load_spreadsheet,
}
