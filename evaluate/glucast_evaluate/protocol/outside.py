"""The outside people: 25 more, from two public data sets of glucose alone, who are the benchmark's second test.

A person's first 40 days are their test, which is scored after the first 7, by a model that never saw that person.
Models are fitted and chosen on the later days alone.
"""

from __future__ import annotations

import csv
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.events import DAY, MG_DL_PER_MMOL_L, Event, Kind
from glucast.trace import Trace
from glucast_evaluate.protocol.targets import real_readings

BRIST1D = "brist1d-open"
DUTCH = "dutch-adolescents"

# By the data set's folder. The Dutch file has one more person, 973, with under a day of readings.
PEOPLE = {
    BRIST1D: ("P01", "P03", "P04", "P05", "P06", "P07", "P11", "P12", "P13", "P16", "P17", "P18", "P19", "P23", "P24"),
    DUTCH: ("903", "907", "914", "918", "926", "929", "941", "962", "987", "995"),
}
EVERYONE = (*PEOPLE[BRIST1D], *PEOPLE[DUTCH])
# Lows are scored on these, since a 15-minute sensor seldom shows three low readings in a row.
WITH_5_MINUTE_SENSORS = tuple(name for name in PEOPLE[BRIST1D] if name not in ("P01", "P05", "P06", "P13"))

_UNSCORED_S = 7 * DAY
_TEST_S = 40 * DAY
_HISTORY_RECORD = "0"  # the other kind of glucose record is a scan, which comes when the person chooses


class FirstDays(NamedTuple):
    """One person's test.

    Attributes:
        trace: The events of their first 40 days.
        scored_from: The first second that is scored, in seconds since 1970.
    """

    trace: Trace
    scored_from: int


def read_person(data_dir: Path | str, name: str) -> Trace:
    """Read all the days of one of the outside people.

    Args:
        data_dir: The folder that holds `brist1d-open` and `dutch-adolescents`.
        name: The person's name in their data set.

    Raises:
        GlucastError: The person is not one of them, or their file cannot be read.
    """
    from glucast.readers import read_trace

    if name in PEOPLE[BRIST1D]:
        trace = read_trace(Path(data_dir) / BRIST1D / f"{name}.csv", tz="Europe/London")
        return replace(trace, format=BRIST1D)
    if name in PEOPLE[DUTCH]:
        return _read_dutch(Path(data_dir) / DUTCH / "Abbott.csv", name)
    raise GlucastError(f"{name} is not one of the outside people, who are {', '.join(EVERYONE)}")


def first_days(trace: Trace) -> FirstDays:
    """Cut a person's test out of their whole trace."""
    start = _first_reading_time(trace)
    events = tuple(event for event in trace.events if event.time < start + _TEST_S)
    return FirstDays(replace(trace, events=events), scored_from=start + _UNSCORED_S)


def later_days(trace: Trace) -> Trace:
    """Give what follows a person's test, which is no event at all for one with 40 days or fewer."""
    test_end = _first_reading_time(trace) + _TEST_S
    return replace(trace, events=tuple(event for event in trace.events if event.time >= test_end))


def _first_reading_time(trace: Trace) -> int:
    return int(real_readings(trace).times[0])


def _read_dutch(path: Path, name: str) -> Trace:
    """Read the sensor's history. The rows of the hour in which the clocks change have no offset, and are left out."""
    events = []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                is_history = row["Subject code number"] == name and row["Record Type"] == _HISTORY_RECORD
                if is_history and row["UTC offset [hr]"]:
                    when = datetime.strptime(row["Local datetime [ISO8601]"], "%Y-%m-%dT%H:%M:%S%z")
                    mmol_l = float(row["Historic Glucose [mmol/l]"])
                    events.append(Event.at(when, Kind.GLUCOSE, mmol_l * MG_DL_PER_MMOL_L))
    except OSError as error:
        raise GlucastError(f"{path}: cannot read it: {error.strerror or error}") from error
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise GlucastError(f"{path}: not the Dutch adolescents' file, or a damaged one ({error!r})") from error
    if not events:
        raise GlucastError(f"{path}: has no readings of {name}")
    return Trace(tuple(events), person=name, format=DUTCH)
