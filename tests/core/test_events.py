"""What an event may hold, and the order of a trace."""

import math
import struct
from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, event
from glucast import Event, GlucastError, Kind, Trace


@given(st.floats(0, 1e6))
def test_a_value_survives_float32(value):
    original = event(0, "gsr", value, value)
    (on_the_wire,) = struct.unpack("<f", struct.pack("<f", original.value))
    assert event(0, "gsr", on_the_wire, on_the_wire) == original


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"value": math.nan}, "cannot have the value nan"),
        ({"value": math.inf}, "cannot have the value inf"),
        ({"value": -1}, "cannot have the value -1"),
        ({"duration_min": -5}, "cannot last -5"),
        ({"kind": "snack"}, "unknown kind 'snack'"),
        ({"time": START * 1000}, "not in seconds"),
        ({"known_at": math.nan}, "not in seconds"),
        ({"utc_offset_min": 3600}, "no time zone"),
    ],
)
def test_a_bad_field_is_named(fields, cause):
    with pytest.raises(GlucastError, match=cause):
        Event(**{"time": START, "kind": Kind.BOLUS, **fields})


def test_a_datetime_gives_instant_and_offset():
    when = datetime(2030, 1, 12, 17, tzinfo=timezone(timedelta(hours=-7)))
    assert Event.at(when, "bolus", 2) == Event(START, Kind.BOLUS, 2, utc_offset_min=-420)


def test_a_datetime_needs_a_zone():
    with pytest.raises(GlucastError, match="no zone"):
        Event.at(datetime(2030, 1, 13), "bolus", 2)


def test_a_trace_is_in_arrival_order_with_readings_last():
    reading = event(5, "glucose", 100)
    bolus = event(5, "bolus", 1)
    late = event(0, "basal", 1, known_at=START + 600)
    assert Trace((late, reading, bolus)).events == (bolus, reading, late)
