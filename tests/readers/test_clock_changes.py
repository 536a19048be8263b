"""Elapsed time stays right when the clocks change."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from glucast import GlucastError
from readers.facts import said, values

ZONE = "America/New_York"
AUTUMN = datetime(2029, 11, 4, 4, tzinfo=timezone.utc)
SPRING = datetime(2030, 3, 10, 5, tzinfo=timezone.utc)


def walls(start):
    return [f"{(start + timedelta(minutes=5 * step)).astimezone(ZoneInfo(ZONE)):%Y-%m-%d %H:%M}" for step in range(48)]


def sheet(start, order=list):
    return "time,glucose\n" + "".join(order(f"{wall},{100 + step}\n" for step, wall in enumerate(walls(start))))


def assert_steady(trace, start):
    assert values(trace, "glucose") == list(range(100, 148))
    assert [event.time for event in trace.events] == list(start.timestamp() + 300 * np.arange(48))


@pytest.mark.parametrize("order", [list, lambda rows: list(rows)[::-1]])
@pytest.mark.parametrize("start", [AUTUMN, SPRING])
def test_readings_stay_five_minutes_apart(read, start, order):
    trace = read(sheet(start, order), tz=ZONE)
    assert_steady(trace, start)
    assert {event.utc_offset_min for event in trace.events} == {-240, -300}


@pytest.mark.parametrize("order", [list, lambda rows: list(rows)[::-1]])
def test_a_repeated_hour_with_no_zone_asks_for_one(read, order):
    with pytest.raises(GlucastError, match=r"line \d+: an hour comes twice.*--tz"):
        read(sheet(AUTUMN, order))


def test_a_repeated_hour_that_was_sorted_together_is_left_out(read):
    trace = read(sheet(AUTUMN, sorted), tz=ZONE)
    assert values(trace, "glucose") == [*range(100, 112), *range(136, 148)]
    assert "skipped 24 rows: a reading in the hour that came twice" in said(trace)


def test_clarity_tells_the_two_passes_apart_by_the_sensors_clock(read):
    rows = sorted(f"{wall}:00,EGV,{100 + step},{7200 + 300 * step},8X\n" for step, wall in enumerate(walls(AUTUMN)))
    header = "Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Glucose Value (mg/dL),Transmitter Time,Transmitter ID\n"
    assert_steady(read(header + "".join(rows), tz=ZONE), AUTUMN)


@pytest.mark.parametrize(
    ("tz", "offset_min"), [("+05:30", 330), ("asia/kolkata", 330), ("ETC/GMT+5", -300), ("UTC", 0)]
)
def test_spellings_of_a_zone(read, tz, offset_min):
    trace = read("time,glucose\n1970-01-02 00:00,100\n", tz=tz)
    assert [(event.time, event.utc_offset_min) for event in trace.events] == [(86400 - offset_min * 60, offset_min)]
    assert not trace.notes


@pytest.mark.parametrize("tz", ["Mars/Olympus", "../etc", "", "Europe"])
def test_an_unknown_zone_is_an_error(read, tz):
    with pytest.raises(GlucastError, match="unknown time zone"):
        read(sheet(SPRING), tz=tz)
