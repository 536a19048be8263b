"""A file as people really save it gives the same events as a clean one."""

import gzip
import os
import re

import pytest

from glucast import GlucastError, read_trace
from glucast.readers import read_traces
from readers.facts import CLEAN, facts, said, values, zipped
from readers.workbooks import workbook

EXPECTED = [
    (480, "bolus", 1.5),
    (480, "glucose", 120),
    (485, "glucose", 126),
    (1210, "bolus", 0.25),
    (1210, "glucose", 90),
]
DAY = 47496  # 13 January 2030, as a serial number
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("tea", "thé").encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "capitals and spaces": CLEAN.upper().replace(",", " , "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "titles and empty rows": "My export, 2030\nPrinted 13/01/2030 21:00\n\n" + CLEAN.replace("tea\n", "tea\n\n,,,\n"),
    "two exports pasted together": CLEAN + CLEAN,
    "newest first": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    "code fence": f"```csv\n{CLEAN}```",
    "units in cells": CLEAN.replace("120", "120 mg/dL").replace("1.5", "1.5 U"),
    "date and time apart": CLEAN.replace("time", "Date,Time").replace("13 ", "13,"),
    "day first": CLEAN.replace("2030-01-13", "13/01/2030"),
    "dots and a short year": CLEAN.replace("2030-01-13", "13.1.30"),
    "month first, AM and PM": re.sub(r"(08:0\d)", r"\1 AM", CLEAN.replace("2030-01-13", "1/13/2030")).replace(
        "20:10", "8:10 pm"
    ),
    "month names": re.sub(r"2030-01-13 (\d\d:\d\d)", r'"Sun, January 13th 2030 \1"', CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip from a Mac": zipped(**{"export/a.csv": CLEAN, "__MACOSX/export/._a.csv": "x", "readme.txt": "hello"}),
    "gzip in a zip": zipped(**{"a.csv.gz": gzip.compress(CLEAN.encode())}),
    "workbook": workbook(
        [
            ["My export"],
            ["Date", "Time", "Bolus", "Glucose"],
            *(
                [DAY, minute / 1440, bolus, mg_dl]
                for minute, bolus, mg_dl in ((480, 1.5, 120), (485, None, 126), (1210, 0.25, 90))
            ),
        ]
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_the_same_events_however_the_file_was_saved(read, how):
    assert facts(read(SAVED[how], "whatever.dat")) == EXPECTED


@pytest.mark.parametrize(
    "time",
    [
        "2030-01-13T08:00:00Z",
        "2030-01-13T13:30:00.250+0530",
        "2030/01/13 3:00 -05:00",
        "1894521600",
        "1894521600000",
        "47496.33333333",
    ],
)
def test_spellings_of_one_instant(read, time):
    assert facts(read(f"time,glucose\n{time},100\n")) == [(480, "glucose", 100)]


def test_noon_and_midnight_on_a_twelve_hour_clock(read):
    assert [fact[0] for fact in facts(read("time,bg\n1/13/2030 12:05 AM,99\n1/13/2030 12:05 PM,99\n"))] == [5, 725]


def test_a_pipe_is_read_once():
    source, sink = os.pipe()
    os.write(sink, CLEAN.encode())
    os.close(sink)
    assert facts(read_trace(f"/dev/fd/{source}")) == EXPECTED
    os.close(source)


@pytest.mark.parametrize(
    ("content", "message", "settled", "expected"),
    [
        (
            "time,bg\n01/02/2030 00:00,99\n",
            "'01/02/2030' could .*--date-order",
            {"date_order": "day-first"},
            (19 * 1440, 99),
        ),
        ("time,bg\n13/01/2030 00:00,99\n01/14/2030 00:00,90\n", "--date-order", {"date_order": "day-first"}, (0, 99)),
        ("time,bg\n2030-01-13 00:00,10\n", "error codes.*--glucose-unit", {"glucose_unit": "mmol/l"}, (0, 180.156)),
        ("time,bg mmol/L\n2030-01-13 00:00,99\n", "too high.*--glucose-unit", {"glucose_unit": "mg/dL"}, (0, 99)),
        (
            "time,bg,cgm\n2030-01-13 00:00,80,99\n",
            "'bg' and 'cgm'.*--glucose-column",
            {"glucose_column": "CGM"},
            (0, 99),
        ),
        ("time,ts,bg\n1,2030-01-13 00:00,99\n", "--time-column", {"time_column": "ts"}, (0, 99)),
        ("a,b\n2030-01-13 00:00,99\n", "--time-column", {"time_column": "a", "glucose_column": "b"}, (0, 99)),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, message, settled, expected):
    with pytest.raises(GlucastError, match=f"trace.csv: .*{message}"):
        read(content)
    assert [fact[::2] for fact in facts(read(content, **settled))] == [expected]


@pytest.mark.parametrize("name", ["glucose (mmol/L)", "glucose", "glucose (mg/dL)"])
def test_mmol_is_converted_where_it_is_certain(read, name):
    trace = read(f"time,{name}\n2030-01-13 00:00,5.5\n2030-01-13 00:05,10\n2030-01-13 00:10,LOW\n")
    assert values(trace, "glucose") == [99.0857, 180.156, 40]


def test_codes_are_not_glucose_and_limits_are_clipped_values(read):
    cells = ["100", "38", "5", "Low", "High", "39", "6.1"]
    trace = read("time,glucose\n" + "".join(f"2030-01-13 0{hour}:00,{cell}\n" for hour, cell in enumerate(cells)))
    assert values(trace, "glucose") == [100, 40, 400, 39, 6.1]
    assert "skipped 2 rows: a sensor's error code" in said(trace)
    assert "1 reading in mmol/L among mg/dL" in said(trace)


def test_skipped_rows_are_counted_with_the_place_of_the_first(read):
    trace = read(CLEAN + "2030-01-13 21:00,n/a,,\n2030-01-13 21:05,#REF!,,\n2030-01-13 21:10,80,,\nTotal,336,,\n")
    assert values(trace, "glucose") == [120, 126, 90, 80]
    assert "skipped 2 rows: not a number (first: trace.csv, line 5: 'n/a')" in trace.notes
    assert "skipped 1 row: not a date and time (trace.csv, line 8: 'Total')" in trace.notes
    assert "left out the columns 'note'" in trace.notes


def test_a_file_that_is_mostly_unreadable_is_an_error(read):
    with pytest.raises(GlucastError, match=r"line 2: a date with no time of day.*2 rows cannot be read"):
        read("date,glucose\n2030-01-13,100\n2030-01-14,100\n2030-01-15 08:00,100\n")


def test_people_in_one_table_are_never_mixed(save):
    path = save("id,time,gl\n" + "".join(f"{name},2030-01-13 0{h}:00,{90 + h}\n" for h, name in enumerate("aabb")))
    assert {trace.person: values(trace, "glucose") for trace in read_traces(path)} == {"a": [90, 91], "b": [92, 93]}
    with pytest.raises(GlucastError, match=r"holds 2 people: pick one with --person \(a, b\)"):
        read_trace(path)


def test_a_broken_file_in_a_folder_is_reported(save):
    save(gzip.compress(CLEAN.encode())[:-20], "b.csv.gz")
    trace = read_trace(save(CLEAN, "a.csv").parent)
    assert facts(trace) == EXPECTED
    assert "left out b.csv.gz" in said(trace)


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (";", ["1,125"], [1.125]),
        (";", ["1.125"], [1.125]),
        (",", ['"1,125"', '"2,5"'], [1.125, 2.5]),
        ("\t", ["1,125", "2.5"], [2.5]),
        (";", ["1.125", "0,025"], [0.025]),
        (",", ['"1\n2"', "1_0", "3"], [3]),
    ],
)
def test_a_mark_before_three_digits_is_decimal_only_like_the_rest_of_the_file(read, separator, cells, expected):
    rows = [("time", "bg", "bolus"), *((f"2030-01-13 0{hour}:00", "99", cell) for hour, cell in enumerate(cells))]
    trace = read("".join(separator.join(row) + "\n" for row in rows))
    assert values(trace, "bolus") == expected
    assert ("skipped" in said(trace)) == (len(expected) < len(cells))


def test_a_bad_cell_leaves_the_rest_of_its_row(read):
    trace = read("time,bg,bolus,carbs\n2030-01-13 00:00,n/a,2,x\n2030-01-13 00:05,99,#REF!,30\n")
    assert facts(trace) == [(0, "bolus", 2), (5, "carbs", 30), (5, "glucose", 99)]
    assert "skipped 2 rows: not a number" in said(trace)


def test_a_bare_date_is_midnight_only_beside_a_row_from_minutes_away(read):
    trace = read("time,bg\n12/01/2030 23:55,90\n13/01/2030,91\n13/01/2030 08:00,92\n14/01/2030,93\n")
    assert facts(trace) == [(-5, "glucose", 90), (0, "glucose", 91), (480, "glucose", 92)]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("Time,Level\n2030-01-13 00:00,99\n", {}, r"no column of glucose \(--glucose-column .* among 'Time', 'Level'"),
        (CLEAN, {"time_column": "When"}, "no column 'When' among 'time'"),
        ("2030-01-13 00:00,99\n", {}, "has no header"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "save it as CSV or XLSX"),
        (b"%PDF-1.4", {}, "is a PDF"),
        ('[{"sgv": 99, "date": 1, "notes": "表あ"}]'.encode("cp932"), {}, "save it as UTF-8"),
    ],
)
def test_a_file_that_is_nearly_readable_says_what_it_lacks(read, content, options, cause):
    with pytest.raises(GlucastError, match=cause):
        read(content, **options)


def test_linked_folders_are_followed_once(save, tmp_path):
    save(CLEAN, "elsewhere/a.csv")
    (tmp_path / "data").mkdir()
    for name, target in (("one", "elsewhere"), ("two", "elsewhere"), ("up", "."), ("round", "data")):
        (tmp_path / "data" / name).symlink_to(tmp_path / target)
    assert facts(read_trace(tmp_path / "data")) == EXPECTED


def test_a_person_with_no_events_does_not_spoil_a_data_set(save):
    save("time,glucose\n", "empty.csv")
    (trace,) = read_traces(save(CLEAN).parent)
    assert "for having no glucose: empty" in said(trace)
