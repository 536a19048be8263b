"""Excel workbooks: their dates, their sheets, and the limits around openpyxl."""

import io
import re
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import glucast_hil.fuzz
from glucast import GlucastError
from glucast.readers import read_traces
from readers.facts import facts, said, zipped
from readers.workbooks import sheet_xml, workbook, workbook_parts

DAY = 47496  # 13 January 2030, as a serial number
DAY_FROM_1904 = 46034
FROM_1904 = 'date1904="1"'
STRINGS = ("time", "glucose")
HEADER = '<row r="1"><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>'
ROW = f"<row><c><v>{DAY}.5</v></c><c><v>100</v></c></row>"
SHEET = sheet_xml(HEADER + ROW)
ENTITIES = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


def book(sheet=SHEET, strings=STRINGS, **other_parts):
    return zipped(**(workbook_parts([sheet], strings) | other_parts))


def saved_by_openpyxl(rows, epoch):
    """Its dates and times are formatted as such."""
    saved = openpyxl.Workbook()
    saved.epoch = epoch
    for row in rows:
        saved.active.append(row)
    file = io.BytesIO()
    saved.save(file)
    return file.getvalue()


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904], ids=["1900", "1904"])
@pytest.mark.parametrize(
    "rows",
    [
        [["Time", "Glucose"], [datetime(2030, 1, 13, 8, 5), 120]],
        [["Date", "Time", "Glucose"], [date(2030, 1, 13), time(8, 5), 120]],
    ],
    ids=["one column", "two columns"],
)
def test_formatted_dates_are_the_same_from_either_epoch(read, rows, epoch):
    assert facts(read(saved_by_openpyxl(rows, epoch))) == [(485, "glucose", 120)]


@pytest.mark.parametrize(
    "rows",
    [
        [["time", "bg"], [DAY_FROM_1904 + 0.5, 100]],
        [["date", "time", "bg"], [DAY_FROM_1904, 0.5, 100]],
        [["Zulu Time", "Tidepool Data Type", "Value", "Units"], [DAY_FROM_1904 + 0.5, "cbg", 100, "mg/dL"]],
    ],
    ids=["one column", "two columns", "Tidepool"],
)
def test_unformatted_dates_count_from_1904_where_the_workbook_does(read, rows):
    assert facts(read(workbook(rows, properties=FROM_1904))) == [(720, "glucose", 100)]


def test_both_times_of_an_event_count_from_1904(read):
    rows = [["time", "kind", "value", "known_at"], [DAY_FROM_1904 + 0.5, "bolus", 2, DAY_FROM_1904 + 0.75]]
    (bolus,) = read(workbook(rows, properties=FROM_1904)).events
    assert facts([bolus]) == [(720, "bolus", 2)]
    assert bolus.known_at - bolus.time == 6 * 3600


def test_a_tidepool_workbook_is_read_across_its_sheets(read):
    common = ["Zulu Time", "Tidepool Data Type", "Timezone Offset"]
    cgm = [[*common, "Value", "Units"], [DAY + 0.5, "cbg", -300, 110, "mg/dL"]]
    basal = [
        [*common, "Delivery Type", "Duration (mins)", "Rate", "Suppressed Rate"],
        [DAY, "basal", -300, "temp", 30, 2, 1],
    ]
    trace = read(workbook(cgm, basal), "TidepoolExport.xlsx")
    assert facts(trace) == [(0, "basal", 1), (0, "temp_basal", 2, 30), (720, "glucose", 110)]
    assert {event.utc_offset_min for event in trace.events} == {-300}


def test_each_sheet_of_plain_tables_is_a_person(save):
    sheets = [[["time", "bg"], [DAY, mg_dl]] for mg_dl in (100, 200)]
    traces = read_traces(save(workbook(*sheets), "book.xlsx"))
    assert [(trace.person, trace.events[0].value) for trace in traces] == [("sheet1", 100), ("sheet2", 200)]


def test_a_formula_gives_its_stored_result(read):
    row = f"<row><c><v>{DAY}</v></c><c><f>5*18</f><v>90</v></c></row>"
    assert facts(read(book(sheet_xml(HEADER + row)))) == [(0, "glucose", 90)]


def test_a_note_names_the_row_of_the_sheet(read):
    bad_row = f'<row r="9"><c><v>{DAY}</v></c><c t="e"><v>#REF!</v></c></row>'
    assert "line 9: '#REF!'" in said(read(book(sheet_xml(HEADER + ROW + bad_row))))


@pytest.mark.parametrize("dimension", ["A1", "A1:XFD1048576"])
def test_the_size_that_a_sheet_declares_is_ignored(read, dimension):
    assert facts(read(book(sheet_xml(HEADER + ROW, dimension)))) == [(720, "glucose", 100)]


def test_a_picture_is_not_taken_for_broken_xml(read):
    assert facts(read(book(**{"xl/media/image1.png": b"\x89PNG\r\n"}))) == [(720, "glucose", 100)]


def test_the_fuzzers_seed_is_a_workbook_that_can_be_read(read):
    seed = Path(glucast_hil.fuzz.__file__).parent / "seeds" / "workbook"
    parts = {path.relative_to(seed).as_posix(): path.read_bytes() for path in seed.rglob("*.*")}
    assert facts(read(zipped(**parts))) == [(480, "glucose", 120), (485, "glucose", 124)]


def one_part_as_many_sheets():
    parts = workbook_parts([SHEET], STRINGS)
    parts["xl/workbook.xml"] = re.sub("<sheet .*?/>", lambda sheet: sheet[0] * 100, parts["xl/workbook.xml"])
    return zipped(**parts)


REFUSED = {
    "sheet1.xml, line 1: has a DOCTYPE": lambda: book(ENTITIES + SHEET),
    "styles.xml, line 1: has a DOCTYPE": lambda: book(**{"xl/styles.xml": f"{ENTITIES}<s>&b;</s>".encode("utf-16")}),
    ".hidden, line 1: has a DOCTYPE": lambda: book(**{".hidden": f"{ENTITIES}<s>&b;</s>"}),
    "nested deeper than the limit of 64": lambda: book(sheet_xml("<a>" * 100)),
    "200 times its size": lambda: book(SHEET + " " * 2**24),
    "unpacks to more than": lambda: book(sheet_xml("<row>" + '<c t="s"><v>0</v></c>' * 200 + "</row>"), ["x" * 10**5]),
    "XML elements for its size": lambda: book(sheet_xml("<a/>" * 2**19)),
    "the same parts over and over": one_part_as_many_sheets,
    "line 1: the XML is cut off": lambda: book(SHEET[:-30]),
    "damaged or unusual .*index out of range.*save it as CSV": lambda: book(strings=()),
    "damaged or unusual .*no item named": lambda: zipped(**{"xl/workbook.xml": "<workbook/>"}),
    "no sheet that can be read": lambda: zipped(**workbook_parts([])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_broken_or_outsized_workbook_is_refused_by_name(read, message):
    with pytest.raises(GlucastError, match=f"book.xlsx.*{message}"):
        read(REFUSED[message](), "book.xlsx")


def test_the_empty_cells_of_a_sparse_sheet_count_against_the_limit(read, monkeypatch):
    monkeypatch.setattr("glucast.readers.parsing.workbook.MOST_CELLS", 100_000)
    far_cells = '<row><c r="XFD1"><v>1</v></c></row>' * 10
    with pytest.raises(GlucastError, match="100,000 cells"):
        read(book(sheet_xml(HEADER + far_cells)))


def test_the_empty_rows_of_a_sparse_sheet_count_against_the_limit(read, monkeypatch):
    monkeypatch.setattr("glucast.readers.parsing.workbook._MOST_SHEET_ROWS", 1000)
    with pytest.raises(GlucastError, match="1,000 rows"):
        read(book(sheet_xml(HEADER + '<row r="2000000000"/>')))


@pytest.mark.parametrize("numbers", [(3, 2), (2, 2)])
def test_rows_that_are_numbered_out_of_order_are_refused_and_not_dropped(read, numbers):
    rows = [ROW.replace("<row>", f'<row r="{number}">') for number in numbers]
    with pytest.raises(GlucastError, match="numbered out of order"):
        read(book(sheet_xml(HEADER + "".join(rows))))
