import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, event, readings
from glucast import Event, GlucastError, Kind, Trace
from glucast.formats.trace_writers import write_events
from readers.facts import facts, said, values

HEADER = "time,kind,value,duration_min\n"
EVENTS = st.builds(
    Event,
    time=st.integers(-(10**9), 4 * 10**9),
    kind=st.sampled_from(Kind),
    value=st.floats(0, 1e6),
    duration_min=st.floats(0, 1e6),
    utc_offset_min=st.integers(-18 * 60, 18 * 60),
    known_at=st.none() | st.integers(-(10**9), 4 * 10**9),
    withdrawn=st.booleans(),
)


def written(trace):
    file = io.StringIO()
    write_events(trace, file)
    return file.getvalue()


@given(events=st.lists(EVENTS, max_size=30), simulated=st.booleans())
def test_every_field_and_the_label_round_trip(read, events, simulated):
    trace = Trace((*readings(10), event(1, "skin_temperature", -3.5), *events), simulated=simulated)
    again = read(written(trace))
    assert (again.events, again.simulated, again.notes) == (trace.events, simulated, ())


def test_a_plain_trace_has_the_four_fixed_columns():
    trace = Trace((event(0, "basal", 0.8), event(1, "suspend"), event(2, "temp_basal"), event(3, "bolus", 2, 30)))
    assert written(trace) == HEADER + (
        "2030-01-13T00:00:00+00:00,basal,0.8,\n2030-01-13T00:01:00+00:00,suspend,,\n"
        "2030-01-13T00:02:00+00:00,temp_basal,0,0\n2030-01-13T00:03:00+00:00,bolus,2,30\n"
    )


def test_events_come_in_the_order_in_which_they_were_known(read):
    trace = read(
        "time,kind,value,duration_min,known_at\n2030-01-13T00:00:00Z,carbs,40,,2030-01-13T00:30:00Z\n"
        "2030-01-13T00:05:00Z,glucose,100,,\n2030-01-13T00:05:00Z,bolus,1,,\n"
    )
    assert facts(trace) == [(5, "bolus", 1), (5, "glucose", 100), (0, "carbs", 40)]
    assert trace.events[-1].known_at == START + 1800


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2030-01-13T00:05:00Z,glucose,abc,", "not a number: 'abc'"),
        ("2030-01-13T00:05:00Z,glucose,nan,", "not a number"),
        ("2030-01-13T00:05:00Z,bolus,,", "no value"),
        ("2030-01-13T00:05:00Z,bolus,-1,", "bolus cannot have the value"),
        ("2030-01-13T00:05:00Z,bolus,4,5,30", "more cells"),
        ("2030-01-13T00:05:00Z,temp_basal,1,", "needs a duration_min"),
        ("2030-01-13T00:05:00Z,dose,1,", "unknown kind 'dose'"),
        ("2030-02-30T00:05:00Z,bolus,1,", "not a date and time"),
        ('2030-01-13T00:05:00Z,steps,"1,250",5', "decimals or thousands"),
        ('2030-01-13T00:05:00Z,"bolus,1,', "quote is never closed"),
    ],
)
def test_a_bad_row_is_an_error_with_its_line(read, row, cause):
    with pytest.raises(GlucastError, match=f"trace.csv, line 3: .*{cause}"):
        read(f"{HEADER}2030-01-13T00:00:00Z,glucose,100,\n{row}\n2030-01-13T00:10:00Z,glucose,100,\n")


def test_a_point_before_three_digits_is_refused_among_decimal_commas(read):
    with pytest.raises(GlucastError, match=r"line 3: .*decimals or thousands"):
        read("time;kind;value;duration_min\n2030-01-13T00:00Z;bolus;1,5;\n2030-01-13T00:00Z;temp_basal;0;1.440\n")


def test_a_file_cut_off_in_a_number_is_an_error(read):
    with pytest.raises(GlucastError, match="line 4: the file is cut off"):
        read(written(Trace(tuple(readings(10))))[:-3])


@pytest.mark.parametrize(("cell", "simulated"), [("TRUE", True), ("1.0", True), ("FALSE", False), ("0.0", False)])
def test_the_label_survives_a_spreadsheet(read, cell, simulated):
    assert read(f"time,kind,value,simulated\n2030-01-13T00:00Z,glucose,99,{cell}\n").simulated is simulated


def test_error_codes_stay_in_the_record_for_the_forecaster_to_name(read):
    assert values(read(written(Trace((event(0, "glucose", 5),)))), "glucose") == [5]


def test_a_file_wholly_in_mmol_is_converted_and_says_so(read):
    trace = read(written(Trace((event(0, "glucose", 5.5), event(5, "glucose", 10), event(6, "bolus", 2)))))
    assert facts(trace) == [(0, "glucose", 99.0857), (5, "glucose", 180.156), (6, "bolus", 2)]
    assert "mmol/L" in said(trace)
