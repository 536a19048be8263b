"""The simulated body, the simulated person, and `glucast simulate`."""

import json

import numpy as np
import pytest

from glucast import GlucastError, Kind, read_trace
from glucast.events import DAY
from glucast.lows import low_starts
from glucast_evaluate.protocol.targets import real_readings
from glucast_hil.simulator.person import START, simulate
from glucast_hil.simulator.physiology import Body


def glucose_by_minute(hours, carbs_g=0, bolus_u=0, basal_fraction=1):
    body = Body(75, 0.5)
    body.eat(carbs_g)
    glucose = []
    for minute in range(hours * 60):
        body.step(basal_fraction * body.resting_basal_u_per_h / 60 + bolus_u * (minute == 0))
        glucose.append(body.blood_mg_dl)
    return np.array(glucose)


def test_a_body_on_its_basal_stays_at_rest():
    assert glucose_by_minute(24) == pytest.approx(126.1, abs=0.1)


def test_a_meal_raises_glucose_within_hours():
    glucose = glucose_by_minute(8, carbs_g=50)
    assert 80 < glucose.max() - glucose[0] < 200
    assert 60 < glucose.argmax() < 180


def test_a_unit_of_insulin_lowers_glucose_by_a_usual_amount():
    glucose = glucose_by_minute(12, bolus_u=1)
    assert 20 < glucose[0] - glucose.min() < 80
    assert 120 < glucose.argmin() < 360


def test_without_insulin_glucose_climbs():
    assert glucose_by_minute(8, basal_fraction=0)[-1] > 250


@pytest.mark.parametrize("seed", range(5))
def test_a_person_is_like_a_real_one(seed):
    trace = simulate(28, seed)
    readings = real_readings(trace)
    times, glucose = readings

    def daily(kind):
        return sum(event.value for event in trace.events if event.kind is kind) / 28

    def persistence_rmse(minutes):
        return np.sqrt(np.nanmean((readings.near(times + 60 * minutes) - glucose) ** 2))

    assert 0.6 < np.mean((glucose >= 70) & (glucose <= 180)) < 0.85
    assert 0.005 < np.mean(glucose < 70) < 0.07
    assert 0.2 < len(low_starts(readings)) / 28 < 2.5
    assert 0.01 < 1 - len(times) / (28 * 288) < 0.06
    assert 18 < persistence_rmse(30) < 27
    assert 30 < persistence_rmse(60) < 45
    assert 7 < daily(Kind.BOLUS) < 40
    assert 120 < daily(Kind.CARBS) < 320


def test_a_seed_is_a_person_and_more_days_only_add_to_the_end():
    short = simulate(3, 7)
    long = simulate(5, 7)
    assert short.events == tuple(event for event in long.events if event.time < START + 3 * DAY)
    assert short.events != simulate(3, 8).events


def test_a_wristband_changes_nothing_else():
    plain = simulate(2)
    banded = simulate(2, wristband=True)
    kinds = {event.kind for event in plain.events}
    assert tuple(event for event in banded.events if event.kind in kinds) == plain.events
    assert {Kind.HEART_RATE, Kind.STEPS, Kind.GSR} <= {event.kind for event in banded.events} - kinds


@pytest.mark.parametrize("days", [0, -1, 100_000])
def test_an_impossible_length_is_refused(days):
    with pytest.raises(GlucastError, match="lasts 1 to"):
        simulate(days)


def test_the_csv_reads_back_the_same_and_labelled(cli, tmp_path):
    result = cli("simulate", "-o", tmp_path / "real.csv", "--days", 2, "--seed", 3, "--wristband", "--json")
    trace = read_trace(tmp_path / "real.csv")
    assert trace.simulated
    assert trace.events == simulate(2, 3, wristband=True).events
    assert json.loads(result.stdout)["readings"] == len(real_readings(trace).times)


def test_the_xml_reads_back_with_the_same_glucose_and_doses_and_labelled(cli, tmp_path):
    assert "simulated" in cli("simulate", "-o", tmp_path / "real.xml", "--days", 4).stderr
    trace = read_trace(tmp_path / "real.xml")
    assert trace.simulated
    assert (tmp_path / "real.xml").read_text().count("<patient") == 1
    for kind in (Kind.GLUCOSE, Kind.BOLUS, Kind.CARBS, Kind.BASAL):
        read = {event for event in trace.events if event.kind is kind}
        made = {event for event in simulate(4).events if event.kind is kind}
        assert read == made
