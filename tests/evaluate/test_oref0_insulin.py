"""glucast's insulin on board against oref0 0.7.1's: equal on clean input, and right where oref0 is wrong.

glucast differs on purpose in these cases, of which `FAULTS` has the amounts for all but the last two:

- oref0 counts a square bolus as given at once.
- It skips a row that is out of order, and counts a bolus that is listed twice as two.
- It ignores a percent temp, and a Nightscout treatment of the type `SMB`.
- It rounds each piece of net basal to pulses of 0.05 U, so small temps that are set anew every loop add up to nothing.
- It takes a resume with no suspend for the end of a long suspend.
- It sets a suspend against the last rate of the day's schedule, and not against the rate of that time.
- It reads the schedule in the zone of its process, and not in the person's.
"""

from random import Random

import numpy as np
import pytest

from builders import START, event, linear_bundle
from glucast import Forecaster
from glucast.therapy.curves import CURVES
from glucast_evaluate.peers.oref0 import node
from glucast_evaluate.peers.oref0.inputs import bolus_row, newest_first, temp_rows, timestamp

NOW_MIN = 600
PULSE_U = 0.05
SETTINGS = {"rapid-acting": (75, 6), "ultra-rapid": (55, 6), "bilinear": (0, 3)}  # peak in minutes, duration in hours
FLAT = {0: 1.0}


def ago(minutes, kind, value=0.0, duration_min=0.0):
    return event(NOW_MIN - minutes, kind, value, duration_min)


def pump_rows(events):
    rows = []
    for one in events:
        if one.kind == "bolus":
            rows.append(bolus_row(one.time, one.value, one.duration_min))
        elif one.kind == "temp_basal":
            rows += temp_rows(one.time, one.value, one.duration_min)
        else:
            rows.append({"_type": f"Pump{one.kind.value.title()}", "timestamp": timestamp(one.time)})
    return newest_first(rows)


def request(rows, curve="rapid-acting", schedule=FLAT):
    basal = [{"i": at, "minutes": minute, "rate": rate} for at, (minute, rate) in enumerate(schedule.items())]
    profile = {"curve": curve, "dia": SETTINGS[curve][1], "basalprofile": basal, "suspend_zeros_iob": True}
    return {"clock": timestamp(START + 60 * NOW_MIN), "profile": profile, "history": rows}


def our_iob(events, curve="rapid-acting", schedule=FLAT):
    peak_min, duration_h = SETTINGS[curve]
    basal = [event(minute, "basal", rate) for minute, rate in schedule.items()]
    setting = event(0, "insulin_curve", peak_min, 60 * duration_h)
    (forecast,) = Forecaster(linear_bundle()).run([setting, *basal, *events, ago(0, "glucose", 120)])
    return forecast.iob


def boluses(rng):
    return [ago(minutes, "bolus", rng.randint(1, 120) / 20) for minutes in rng.sample(range(400), 6)]


def temps(rng):
    """Some run out, and some are replaced or cancelled. None is running now: oref0 counts a minute ahead."""
    starts = sorted(rng.sample(range(31, 400), 8), reverse=True)
    return [ago(minutes, "temp_basal", rng.randint(0, 60) / 20, rng.choice([30, 30, 30, 0])) for minutes in starts]


def suspends(rng):
    times = sorted(rng.sample(range(1, 300), 4), reverse=True)
    return [ago(minutes, kind) for minutes, kind in zip(times, ["suspend", "resume"] * 2)]


def everything(rng):
    return [*boluses(rng), *temps(rng), ago(28, "suspend"), ago(rng.randint(1, 20), "resume")]


@pytest.mark.parametrize("curve", SETTINGS)
def test_on_clean_input_iob_agrees_within_oref0s_pulse_rounding(oref0_cache, curve):
    # oref0 rounds each piece of net basal to whole pulses, and a history has several pieces.
    limits_u = {boluses: 0.0011, temps: PULSE_U, suspends: PULSE_U, everything: 1.5 * PULSE_U}
    cases = [make(Random(seed)) for make in limits_u for seed in range(25)]
    replies = node.run((request(pump_rows(events), curve) for events in cases), oref0_cache)
    differences = np.abs([our_iob(events, curve) - reply["iob"] for events, reply in zip(cases, replies)])
    for make, of_kind in zip(limits_u, differences.reshape(len(limits_u), -1)):
        print(f"{curve}, {make.__name__}: largest difference {of_kind.max():.3f} U, mean {of_kind.mean():.3f} U")
        assert of_kind.max() <= limits_u[make]


def left(minutes):
    return float(CURVES["rapid-acting"].on_board(np.array(float(minutes))))


def infused(rate_u_per_h, from_min, to_min):
    return sum(rate_u_per_h / 60 * left(minute + 0.5) for minute in range(to_min, from_min))


SQUARE = [ago(60, "bolus", 3, 120)]
TWO = [ago(60, "bolus", 2), ago(30, "bolus", 1)]
TWICE = [ago(30, "bolus", 1)] * 2
DOUBLED = [ago(60, "temp_basal", 2, 60)]
PERCENT_ROWS = [{**row, "temp": "percent", "rate": 200} for row in pump_rows(DOUBLED)]
REISSUED = [ago(minutes, "temp_basal", 1.2, 30) for minutes in range(120, 0, -5)]
PAUSE = [ago(30, "suspend"), ago(5, "resume")]
SMB_ROWS = [{"eventType": "SMB", "created_at": timestamp(TWICE[0].time), "insulin": 1}]
# What happened, oref0's request where its rows are not the usual ones, oref0's answer, and the right one.
FAULTS = {
    "a square bolus counts as instant": (SQUARE, None, 2.338, infused(1.5, 60, 0)),
    "a row out of order is skipped": (TWO, request(pump_rows(TWO)[::-1]), 1.559, 2 * left(60) + left(30)),
    "a bolus listed twice counts twice": (TWICE, None, 1.859, left(30)),
    "a percent temp is ignored": (DOUBLED, request(PERCENT_ROWS), 0, infused(1, 60, 0)),
    "small reissued temps round to nothing": (REISSUED, None, 0, infused(0.2, 120, 0)),
    "a lone resume invents a suspend": ([ago(10, "resume")], None, -1.848, 0),
    "a Nightscout SMB is ignored": (TWICE[:1], request(SMB_ROWS), 0, left(30)),
}


@pytest.fixture(scope="module")
def faulty_answers(oref0_cache):
    replies = node.run((asked or request(pump_rows(events)) for events, asked, *_ in FAULTS.values()), oref0_cache)
    return {name: reply["iob"] for name, reply in zip(FAULTS, replies)}


@pytest.mark.parametrize("fault", FAULTS)
def test_glucast_is_right_where_oref0_is_wrong(faulty_answers, fault):
    events, _, wrong_u, right_u = FAULTS[fault]
    assert faulty_answers[fault] == pytest.approx(wrong_u, abs=0.002)
    assert our_iob(events) == pytest.approx(right_u, abs=0.002)
    assert abs(wrong_u - right_u) > 0.25


def test_a_suspend_is_set_against_the_rate_of_its_own_time(oref0_cache):
    schedule = {0: 1.0, 1380: 3.0}
    (reply,) = node.run([request(pump_rows(PAUSE), schedule=schedule)], oref0_cache)
    assert our_iob(PAUSE, schedule=schedule) == pytest.approx(-infused(1, 30, 5), abs=0.002)
    assert reply["iob"] == pytest.approx(-infused(3, 30, 5), abs=PULSE_U)  # it takes the day's last rate


def test_iob_does_not_depend_on_the_zone_of_the_process(oref0_cache):
    events = [ago(30, "temp_basal", 0, 25)]
    schedule = {0: 1.0, 360: 3.0}
    asked = request(pump_rows(events), schedule=schedule)
    home = node.run([asked], oref0_cache, "UTC")[0]["iob"]
    away = node.run([asked], oref0_cache, "America/Los_Angeles")[0]["iob"]
    assert our_iob(events, schedule=schedule) == pytest.approx(home, abs=PULSE_U)
    assert away == pytest.approx(home / 3, abs=PULSE_U)
