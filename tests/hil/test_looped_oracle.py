"""The looped replay's oracle gives values that were worked out apart from it, and knows only what was reported."""

import pytest

from glucast.events import HOUR, MINUTE
from glucast_hil.looped.ground_truth import BOLUS, CARBS, RESUME, SUSPEND, TEMP, TrueTreatment
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.source_contents import HeldReadings, PumpState, PumpZone, ReportedTreatment, SourceContents
from glucast_hil.simulator.person import START

NOW = START + 12 * HOUR
DOSE = TrueTreatment(1, BOLUS, NOW - HOUR, 4)
MEAL = TrueTreatment(2, CARBS, NOW - 40 * MINUTE, 50, typed_at=NOW - 40 * MINUTE)
AT_UTC = [PumpZone(start=0, offset_h=0)]
LEFT_AFTER_AN_HOUR = 0.779  # of 1 U, by oref0 itself, with a DIA of 6 hours


def report(treatment, **changes):
    return ReportedTreatment(treatment, treatment.time, treatment.value)._replace(**changes)


def log(*reports, state=None):
    return SourceContents(reports, site_treatments=(), readings=HeldReadings(), pump_state=state, zones=AT_UTC)


def site(*reports):
    return SourceContents((), site_treatments=reports, readings=HeldReadings(), pump_state=None, zones=AT_UTC)


def after(*polls):
    oracle = Oracle({"dia": 6, "basalprofile": [{"minutes": 0, "rate": 1.0}]})
    for contents in polls:
        oracle.observe(contents, NOW)
    return oracle


def exactly(value):
    return pytest.approx((value, value), abs=0.01)


@pytest.mark.parametrize(
    "polls",
    [
        [log(report(DOSE))],
        [log(report(DOSE)), site(report(DOSE), report(DOSE))],
        [log(report(DOSE)), log()],
        [log(report(DOSE)), site(report(DOSE, deleted=True))],
        [log(report(DOSE)), log(report(DOSE, time=NOW))],
        [log(report(DOSE, time=NOW)), log(report(DOSE))],
    ],
    ids=["once", "by-both-sources", "then-a-hole", "then-deleted-on-the-site", "then-travel", "offset-put-right"],
)
def test_a_bolus_in_the_pumps_log_counts_once_at_its_true_time(polls):
    assert after(*polls).iob(NOW) == exactly(4 * LEFT_AFTER_AN_HOUR)


def test_a_bolus_that_was_only_ever_misdated_may_count_from_either_time():
    assert after(log(report(DOSE, time=NOW))).iob(NOW) == pytest.approx((4 * LEFT_AFTER_AN_HOUR, 4), abs=0.01)


def test_a_square_bolus_counts_as_far_as_it_has_run():
    square = TrueTreatment(1, BOLUS, NOW - HOUR, 3, 120, end=NOW + HOUR)
    assert after(log(report(square, value=1.5))).iob(NOW) == exactly(1.37)


def test_an_edit_counts_once_reported_and_an_old_copy_does_not_undo_it():
    edited = MEAL._replace(value=20, version=1)
    assert after(site(report(MEAL))).cob(NOW) == exactly(50 * 0.7358)  # 2/e is left at the peak
    assert after(site(report(edited)), site(report(MEAL))).cob(NOW) == exactly(20 * 0.7358)


def test_a_temp_ends_at_the_next_and_counts_net_of_the_schedule():
    temps = [TrueTreatment(1, TEMP, NOW - HOUR, 2, 120), TrueTreatment(2, TEMP, NOW - 30 * MINUTE, 2, 30)]
    assert after(log(*map(report, temps))).iob(NOW) == exactly(0.915)


def test_a_suspend_stands_until_a_resume_or_a_delivery_is_reported():
    suspend = TrueTreatment(1, SUSPEND, NOW - 2 * HOUR, end=NOW - HOUR)
    standing = after(log(report(suspend), state=PumpState(suspend.time + 60, None, suspend)))
    assert standing.iob(NOW) == exactly(-1.53)
    assert standing.suspended(NOW) == {True}
    for ending in (TrueTreatment(2, RESUME, NOW - HOUR), TrueTreatment(2, TEMP, NOW - HOUR, 1, 30)):
        ended = after(log(report(suspend), report(ending), state=PumpState(NOW, None, None)))
        assert ended.iob(NOW) == exactly(0.915 - 1.53)
        assert ended.suspended(NOW) == {False}
