"""Insulin and carbs on board, from the curves and from each way in which delivery is written."""

import numpy as np
import pytest

from builders import START, event, linear_bundle, readings
from glucast import Forecaster, GlucastError, Kind, Trace
from glucast.state.history import History
from glucast.therapy.curves import CURVES, InsulinCurve
from glucast.therapy.delivery import doses_by_age

NOW = 600
BASAL = event(-600, "basal", 1)


def answer(*events):
    *_, last = Forecaster(linear_bundle()).run(Trace((*events, *readings(NOW, from_min=NOW - 60))).events)
    return last


def iob(*events):
    return answer(BASAL, *events).iob


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        (CURVES["rapid-acting"], [0.930, 0.779, 0.450, 0.208]),
        (InsulinCurve(duration_min=300), [0.925, 0.764, 0.411, 0.159]),
        (CURVES["ultra-rapid"], [0.889, 0.681, 0.314, 0.115]),
        (CURVES["bilinear"], [0.922, 0.711, 0.175, 0]),
    ],
)
def test_curves_give_oref0s_values(curve, expected):
    assert curve.on_board(np.array([30.0, 60, 120, 180])) == pytest.approx(expected, abs=6e-4)


def test_two_compartments_solve_the_sun_papers_equations():
    first = 1.0
    second = 0.0
    step_min = 0.01
    for _ in range(9000):
        passed_on = step_min * 0.0182 * first
        absorbed = step_min * 0.0182 * second
        first -= passed_on
        second += passed_on - absorbed
    assert CURVES["two-compartment"].on_board(np.array(90.0)) == pytest.approx(first + second, abs=1e-4)


def test_an_impossible_curve_is_refused():
    with pytest.raises(GlucastError, match="cannot peak at 150"):
        InsulinCurve(duration_min=300, peak_min=150)


def test_the_persons_own_curve_sets_iob():
    assert iob(event(0, "insulin_curve", 55, 360), event(NOW - 60, "bolus", 1)) == 0.681
    assert iob(event(0, "insulin_curve", 0, 180), event(NOW - 60, "bolus", 1)) == 0.711


def test_a_square_bolus_counts_only_what_was_delivered():
    assert iob(event(NOW - 60, "bolus", 3, 120)) == pytest.approx(1.5 * 0.916, abs=0.005)


def test_a_dual_bolus_is_its_two_parts():
    normal = event(NOW - 60, "bolus", 2)
    square = event(NOW - 60, "bolus", 2, 30)
    assert iob(normal, square) == pytest.approx(iob(normal) + iob(square), abs=0.001)


def test_a_bolus_under_two_ids_counts_once_and_micro_boluses_both_count():
    bolus = event(NOW - 30, "bolus", 1)
    assert iob(bolus, bolus, event(NOW - 30 + 2 / 60, "bolus", 1)) == 0.930
    assert iob(bolus, event(NOW - 27, "bolus", 1)) > 1.86


@pytest.mark.parametrize(
    "others",
    [
        [],
        [event(NOW - 12 + 2 / 60, "bolus", 0.2)],  # a repeat
        [event(NOW - 599.6, "bolus", 5), event(NOW - 599.4, "bolus", 5)],  # a repeat of one that is too old
        [event(NOW - 33, "bolus", 3, 60)],
        [event(NOW - 700, "bolus", 3, 480)],
        [event(NOW - 12.4, "bolus", 1), event(NOW - 11.6, "bolus", 2)],
        [event(NOW - 599.4, "bolus", 1), event(NOW - 0.5, "bolus", 1), event(NOW + 1, "bolus", 1)],
    ],
)
def test_many_micro_boluses_add_up_just_as_a_few_do(others, monkeypatch):
    history = History()
    for bolus in [*(event(NOW - age_min, "bolus", 0.2) for age_min in range(12, 590, 5)), *others]:
        history.add(bolus)
    all_at_once = doses_by_age(history.series[Kind.BOLUS], START + NOW * 60)
    monkeypatch.setattr("glucast.therapy.delivery._MANY_DOSES", np.inf)
    assert all_at_once.tolist() == doses_by_age(history.series[Kind.BOLUS], START + NOW * 60).tolist()


def test_withdrawing_one_of_two_ids_leaves_the_bolus():
    twins = event(NOW - 30, "bolus", 1), event(NOW - 30 + 2 / 60, "bolus", 1)
    assert iob(*twins, event(NOW - 30, "bolus", 1, withdrawn=True)) == 0.930


def test_iob_and_cob_follow_a_correction():
    wrong = [event(NOW - 30, "bolus", 9), event(NOW - 30, "carbs", 90)]
    taken_back = [event(NOW - 30, "bolus", 9, withdrawn=True), event(NOW - 30, "carbs", 90, withdrawn=True)]
    right = [event(NOW - 30, "bolus", 1), event(NOW - 30, "carbs", 10)]
    assert answer(*wrong, *taken_back, *right) == answer(*right)


def test_scheduled_basal_is_no_iob():
    assert iob(event(NOW - 100, "basal", 3)) == 0


def test_a_temp_reissued_every_five_minutes_is_one_temp():
    reissued = [event(minute, "temp_basal", 1.2, 30) for minute in range(NOW - 120, NOW, 5)]
    assert iob(*reissued) == iob(event(NOW - 120, "temp_basal", 1.2, 120)) == pytest.approx(0.305, abs=0.005)


def test_a_temp_of_no_duration_cancels():
    cancelled = iob(event(NOW - 90, "temp_basal", 3, 120), event(NOW - 60, "temp_basal", 0, 0))
    assert cancelled == iob(event(NOW - 90, "temp_basal", 3, 30)) > 0


def test_a_suspend_is_a_zero_temp_against_the_rate_of_its_time():
    suspended = iob(event(NOW - 35, "suspend"), event(NOW - 20, "temp_basal", 2, 5), event(NOW - 10, "resume"))
    assert suspended == iob(event(NOW - 35, "temp_basal", 0, 25)) == pytest.approx(-0.398, abs=0.005)


def test_a_lone_resume_invents_no_suspend():
    assert iob(event(NOW - 10, "resume")) == 0


def test_unknown_insulin_and_carbs_are_not_zero():
    assert (answer().iob, answer().cob) == (None, None)


def test_carbs_are_absorbed():
    left = [answer(event(NOW - age_min, "carbs", 50)).cob for age_min in (0, 60, 180, 360)]
    assert left == [50, 27.9, 3.1, 0]
