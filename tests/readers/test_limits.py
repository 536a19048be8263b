"""Broken and outsized files are refused by name, and no small file costs much."""

import gzip
import os
import sys

import pytest

from glucast import GlucastError, read_trace
from glucast.inspection.trace import inspect_trace
from glucast.readers import read_traces
from glucast.readers.parsing.limits import LARGEST_BYTES
from readers.facts import CLEAN, entry, iso, record, said, treatment, values, zipped

LAUGHS = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'
BOMB = CLEAN.encode() + b"\n" * 2**25
REFUSED = {
    "the file is empty": lambda: "",
    "not in a known format": lambda: bytes(range(256)),
    "holds no events": lambda: "time,glucose\n",
    "DOCTYPE": lambda: f'{LAUGHS}<patient id="1">&b;</patient>',
    "DOCTYPE, which": lambda: zipped(**{"xl/workbook.xml": "<w/>", "xl/sharedStrings.xml": f"{LAUGHS}<sst>&b;</sst>"}),
    "line 1: is nested deeper than the limit of 64": lambda: '<patient id="1">' + "<a>" * 100_000,
    "nested deeper than the limit of 64": lambda: '[{"sgv": 100, "date": 1, "x": ' + "[" * 100_000,
    "limit of 200 times": lambda: gzip.compress(BOMB, 1),
    "200 times its size": lambda: zipped(a=BOMB),
    "limit of 200 times its size, or": lambda: zipped(
        **dict.fromkeys(map(str, range(20)), gzip.compress(BOMB[: 2**21], 1))
    ),
    "200,000,000 cells": lambda: "time,bg" + ",x" * 400 + "\n1" * 500_000,
    "not in a known format. glucast": lambda: "/" * 10_000,
    "line 2: not a date and time": lambda: "time,bg\n2030-01-13 8:00" + " " * 100_000 + "x,99\n",
    "archives are nested deeper": lambda: zipped(a=zipped(a=zipped(a=zipped(a=CLEAN)))),
    "damaged or cut off": lambda: zipped(a=CLEAN)[:-30],
    "line 1, column 25: the JSON is cut off": lambda: '[{"sgv": 100, "date": 18',
    "line 2: the XML is cut off": lambda: '<patient id="1">\n<bolus><event ',
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_broken_or_hostile_file_is_refused_by_name(save, message):
    with pytest.raises(GlucastError, match=f"trace.csv.*{message}"):
        read_traces(save(REFUSED[message]()))


def test_a_file_over_the_size_limit_is_refused_unread(save):
    path = save(CLEAN)
    os.truncate(path, LARGEST_BYTES + 1)
    with pytest.raises(GlucastError, match="limit of 1024 MiB"):
        read_trace(path)


def test_too_many_rows_or_files_are_refused(read, monkeypatch):
    monkeypatch.setattr("glucast.readers.parsing.delimited.MOST_ROWS", 3)
    monkeypatch.setattr("glucast.readers.parsing.documents.MOST_ROWS", 3)
    monkeypatch.setattr("glucast.readers.parsing.unpacking.MOST_FILES", 2)
    for content in (CLEAN, [entry(minute, 100) for minute in range(4)], zipped(a="", b="", c="")):
        with pytest.raises(GlucastError, match=r"limit of (3 rows|3 objects|2 files)"):
            read(content)


def test_brackets_in_a_note_are_not_nesting(read):
    assert values(read([entry(0, 100, notes='\\":[' * 100)]), "glucose") == [100]


def test_a_schedule_with_more_rates_than_any_pump_is_left_out(read):
    profile = {"dia": 5, "basal": [{"timeAsSeconds": second, "value": 1} for second in range(289)]}
    trace = read([profile, treatment(0, "SMB", insulin=1)])
    assert (len(trace.events), "limit of 288 rates" in said(trace)) == (1, True)


def test_a_files_name_cannot_steer_the_terminal(read):
    with pytest.raises(GlucastError, match=r"\?\[2J\?a.csv: the file is empty"):
        read("", "\x1b[2J\na.csv")


@pytest.mark.parametrize("edge", ["1900-01-01T00:00:00Z", "2999-12-31T23:59:00Z"])
def test_a_row_at_the_end_of_time_is_skipped_alone(read, edge):
    dose = treatment(0, "SMB", insulin=1)
    trace = read([{"dia": 5, "basal": 1}, dose, {**dose, "created_at": edge}], tz="America/New_York")
    assert (values(trace, "bolus"), "skipped 1 row: not a date" in said(trace)) == ([1], True)


def lines(header, row):
    return lambda count: header + "".join(f"\n{row(step)}" for step in range(count))


def switch(step):
    profile = {"timezone": "Nowhere", "basal": [{"time": "00:00", "value": 1 + step % 2}]}
    return treatment(step * 600, "Profile Switch", profileJson=profile, duration=30)


GROWING = {
    "events CSV": lines("time,kind,value", lambda step: f"{iso(step * 600)},glucose,99"),
    "a table of many people": lines("id,time,bg", lambda step: f"{step // 2},{iso(step)},99"),
    "T1D-UOM": lines("bg_ts,value", lambda step: f"{iso(step * 2)},5.5"),
    "profile switches and percent temps": lambda count: [
        row
        for step in range(count)
        for row in (switch(step), treatment(step * 600, "Temp Basal", percent=9, duration=1e5))
    ],
    "pump history": lambda count: [
        record(step, name, amount=1, carb_input=9) for step in range(count) for name in ("Bolus", "BolusWizard")
    ],
}


def calls_to_inspect(path):
    """A count of work that, unlike time, is the same on a busy machine."""
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1

    sys.setprofile(count)
    try:
        for trace in read_traces(path):
            inspect_trace(trace)
    finally:
        sys.setprofile(None)
    return calls


@pytest.mark.parametrize("shape", GROWING)
def test_work_grows_in_step_with_the_file(save, shape):
    _, small, large = (calls_to_inspect(save(GROWING[shape](count))) for count in (4, 40, 160))
    assert small < large < 4.4 * small
