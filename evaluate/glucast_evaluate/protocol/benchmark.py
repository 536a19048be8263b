"""The 21 people, from two public data sets, on whom glucast's accuracy is measured."""

from __future__ import annotations

import os
from dataclasses import replace
from datetime import date
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import Kind, local_datetime
from glucast.trace import Trace

# By the data set's folder. AZT1D's subject 8 is left out because that CGM trace is smoothed.
PEOPLE = {
    "azt1d": ("1", "2", "3", "4", "6", "7", "10", "11", "13", "14", "15", "16", "18", "19", "20", "22", "23", "25"),
    "t1d-uom": ("2301", "2307", "2308"),
}
_LAST_DAY = {"2301": date(2023, 12, 23)}  # two sensors overlap from the next day on
_OWN_EXPORT_ADVICE = "For your own export, leave out --benchmark and --person"


def read_people(data_dir: Path | str) -> list[Trace]:
    """Read everyone, in the order of `PEOPLE`, as `read_person` reads one."""
    return [read_person(data_dir, name) for names in PEOPLE.values() for name in names]


def read_person(data_dir: Path | str, name: str) -> Trace:
    """Read one of the benchmark's people. A T1D-UOM trace is cut to the span that has both CGM and basal.

    Args:
        data_dir: The folder that holds `azt1d` and `t1d-uom`.
        name: The person's number in their data set.

    Raises:
        GlucastError: The person is not one of the benchmark's, or their files cannot be read.
    """
    from glucast.readers import read_trace

    data_set = next((data_set for data_set, names in PEOPLE.items() if name in names), None)
    if data_set is None:
        raise GlucastError(f"{name} is not one of the benchmark's people. {_OWN_EXPORT_ADVICE}")
    folder = Path(data_dir) / data_set
    if os.path.exists(data_dir) and not os.path.exists(folder):  # noqa: PTH110 - Path's raises at a name too long
        cause = f"--benchmark needs a folder that holds {data_set}, and {data_dir} is not one"
        raise GlucastError(f"{cause}. {_OWN_EXPORT_ADVICE}")
    trace = read_trace(folder, person=name)
    if data_set == "t1d-uom":
        return _cut_to_cgm_and_basal(trace, _LAST_DAY.get(name, date.max))
    return trace


def _cut_to_cgm_and_basal(trace: Trace, last_day: date) -> Trace:
    """Keep readings only from the span that has both. Earlier doses stay, since they still act in it."""
    cgm_times = [event.time for event in trace.events if event.kind is Kind.GLUCOSE]
    basal_times = [event.time for event in trace.events if event.kind is Kind.BASAL]
    if not cgm_times or not basal_times:
        raise GlucastError(f"{trace.person} needs both CGM and basal for the benchmark")
    start = max(min(cgm_times), min(basal_times))
    end = min(max(cgm_times), max(basal_times))
    events = tuple(
        event
        for event in trace.events
        if event.time <= end
        and (event.time >= start or event.kind is not Kind.GLUCOSE)
        and local_datetime(event.time, event.utc_offset_min).date() <= last_day
    )
    return replace(trace, events=events)
