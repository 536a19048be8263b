import json

import numpy as np
import pytest

from builders import START, event, readings
from glucast import Trace, read_trace
from glucast.inspection.trace import inspect_trace
from glucast_hil.simulator.person import simulate


def inspected(*events):
    return inspect_trace(Trace(events))


def warnings(about):
    return "\n".join(about["warnings"])


def test_coverage_gaps_and_time_in_range():
    levels = [53, 54, 69, 70, 180, 181, 250, 251, 100, 100]
    minutes = [0, 5, 10, 15, 20, 75, 80, 85, 90, 95]
    glucose = inspected(*map(event, minutes, ["glucose"] * 10, levels))["glucose"]
    assert (glucose["coverage_percent"], glucose["interval_min"], glucose["mean"]) == (50, 5, 130.8)
    assert glucose["longest_gaps"] == [{"start": "2030-01-13T00:20:00+00:00", "minutes": 55}]
    assert list(glucose["time_in_range_percent"].values()) == [10, 20, 40, 20, 10]


def test_time_in_range_goes_by_time_and_not_by_scans():
    scans = [event(minute, "glucose", 60) for minute in range(45, 60, 1)]
    about = inspected(*(event(minute, "glucose", 100) for minute in (0, 15, 30, 60)), *scans)
    assert about["glucose"]["time_in_range_percent"]["low"] == 20
    assert (about["glucose"]["coverage_percent"], about["glucose"]["gaps"]) == (100, 0)


def test_daily_totals_are_what_was_delivered_in_each_local_day():
    def local(minute, *rest, **fields):
        return event(minute + 300, *rest, utc_offset_min=-300, **fields)

    about = inspected(
        *(local(0, "basal", 1), local(60, "temp_basal", 3, 120), local(120, "temp_basal")),
        *(local(600, "suspend"), local(630, "resume"), local(1380, "temp_basal", 0, 120)),
        *(local(700, "bolus", 4), local(700.2, "bolus", 4), local(1430, "bolus", 1), local(1500, "carbs", 20)),
        *(local(800, "bolus", 9), local(800, "bolus", 9, withdrawn=True), local(1620, "glucose", 100)),
    )
    days = [(day["date"], day["basal_u"], day["bolus_u"], day["carbs_g"]) for day in about["daily"]]
    assert days == [("2030-01-13", 24 + 2 - 0.5 - 1, 5, None), ("2030-01-14", 2, None, 20)]
    assert about["totals"] == {"basal_u": 26.5, "bolus_u": 5, "long_acting_u": None, "carbs_g": 20}
    assert "1 of the doses and meals repeat" in warnings(about)


@pytest.mark.parametrize(
    ("odd", "warning"),
    [
        (event(7, "glucose", 5), "sensor_error"),
        (event(7, "glucose", 5.5), "wrong_unit"),
        (event(5.1, "glucose", 99), "duplicate_reading"),
        (event(9000, "glucose", 99, known_at=START), "future_reading"),
        (event(900, "bolus", 1), "ahead of the clock or the last reading"),
        (event(7, "bolus", 80), "too large to be likely"),
        (event(7, "carbs", 650), "left out, from the carbs of 650"),
        (event(-START / 60, "glucose", 99), "nothing lies between 1970-01-01"),
        (event(-800, "suspend"), "a resume may be missing"),
    ],
)
def test_a_fault_is_a_warning(odd, warning):
    clean = (event(0, "basal", 1), *readings(60))
    assert not inspected(*clean)["warnings"]
    assert warning in warnings(inspected(*clean, odd))


@pytest.mark.parametrize(
    "only", [event(0, "glucose", 5), event(0, "glucose", 99), event(0, "bolus", 1, withdrawn=True)]
)
def test_a_trace_of_one_event_can_be_inspected(only):
    assert json.dumps(inspected(only), allow_nan=False)


@pytest.fixture(scope="module")
def sensor():
    events = [event for event in simulate(3, seed=2).events if event.is_reading]
    return np.array([(event.time - START) / 60 for event in events]), np.array([event.value for event in events])


@pytest.mark.parametrize(
    ("process", "warning"),
    [
        (lambda t, v: v, None),
        (lambda t, v: np.round(np.interp(t, t[::3], v[::3])), "interpolated from a reading every 15 minutes"),
        (lambda t, v: np.convolve(v, np.hanning(9) / 4, "same").clip(40), "looks smoothed"),
        (lambda t, v: np.r_[v[:20], np.linspace(100, 150, 10), v[30:]], "a straight line in 1 of them"),
    ],
)
def test_processed_glucose_is_recognised(sensor, process, warning):
    about = inspected(event(0, "basal", 1), *(event(t, "glucose", v) for t, v in zip(sensor[0], process(*sensor))))
    assert [warning in found for found in about["warnings"][:1]] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("folder", "person", "sign"),
    [("hupa-ucm", None, "looks interpolated"), ("azt1d", "8", "looks smoothed"), ("azt1d", "4", None)],
)
def test_real_processed_glucose_is_recognised_and_the_smoothest_raw_trace_is_not(shared, folder, person, sign):
    found = warnings(inspect_trace(read_trace(shared / "data" / folder, person=person)))
    assert sign in found if sign else not found
