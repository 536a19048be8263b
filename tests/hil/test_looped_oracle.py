"""The looped replay's oracle gives values that were worked out apart from it, and takes only the told for known."""

import pytest

from glucast.events import HOUR, MINUTE
from glucast_hil.looped.oracle import Oracle
from glucast_hil.looped.records import BOLUS, CARBS, RESUME, SUSPEND, TEMP, Claim, PumpState, Record, Telling
from glucast_hil.simulator.person import START

NOW = START + 12 * HOUR
DOSE = Record(1, BOLUS, NOW - HOUR, 4)
MEAL = Record(2, CARBS, NOW - 40 * MINUTE, 50, typed_at=NOW - 40 * MINUTE)
LEFT_AFTER_AN_HOUR = 0.779  # of 1 U, by oref0 itself, with a DIA of 6 hours


def claim(record, **changes):
    return Claim(record, record.time, record.value)._replace(**changes)


def log(*claims, state=None):
    return Telling(claims, (), None, (), state, [(0, 0)])


def site(*claims):
    return Telling((), claims, None, (), None, [(0, 0)])


def after(*tellings):
    oracle = Oracle({"dia": 6, "basalprofile": [{"minutes": 0, "rate": 1.0}]})
    for telling in tellings:
        oracle.hear(telling, NOW)
    return oracle


def exactly(value):
    return pytest.approx((value, value), abs=0.01)


@pytest.mark.parametrize(
    "tellings",
    [
        [log(claim(DOSE))],
        [log(claim(DOSE)), site(claim(DOSE), claim(DOSE))],
        [log(claim(DOSE)), log()],
        [log(claim(DOSE)), site(claim(DOSE, deleted=True))],
        [log(claim(DOSE)), log(claim(DOSE, time=NOW))],
        [log(claim(DOSE, time=NOW)), log(claim(DOSE))],
    ],
    ids=["once", "by-both-sources", "then-a-hole", "then-deleted-on-the-site", "then-travel", "offset-put-right"],
)
def test_a_bolus_in_the_pumps_log_counts_once_at_its_true_time(tellings):
    assert after(*tellings).iob(NOW) == exactly(4 * LEFT_AFTER_AN_HOUR)


def test_a_bolus_that_was_only_ever_misdated_may_count_from_either_time():
    assert after(log(claim(DOSE, time=NOW))).iob(NOW) == pytest.approx((4 * LEFT_AFTER_AN_HOUR, 4), abs=0.01)


def test_a_square_bolus_counts_as_far_as_it_has_run():
    square = Record(1, BOLUS, NOW - HOUR, 3, 120, end=NOW + HOUR)
    assert after(log(claim(square, value=1.5))).iob(NOW) == exactly(1.37)


def test_an_edit_counts_once_told_and_an_old_copy_does_not_undo_it():
    edited = MEAL._replace(value=20, version=1)
    assert after(site(claim(MEAL))).cob(NOW) == exactly(50 * 0.7358)  # 2/e is left at the peak
    assert after(site(claim(edited)), site(claim(MEAL))).cob(NOW) == exactly(20 * 0.7358)


def test_a_temp_ends_at_the_next_and_counts_net_of_the_schedule():
    temps = [Record(1, TEMP, NOW - HOUR, 2, 120), Record(2, TEMP, NOW - 30 * MINUTE, 2, 30)]
    assert after(log(*map(claim, temps))).iob(NOW) == exactly(0.915)


def test_a_suspend_stands_until_a_resume_or_a_delivery_is_told():
    suspend = Record(1, SUSPEND, NOW - 2 * HOUR, end=NOW - HOUR)
    standing = after(log(claim(suspend), state=PumpState(suspend.time + 60, None, suspend)))
    assert standing.iob(NOW) == exactly(-1.53)
    assert standing.suspended(NOW) == {True}
    for ending in (Record(2, RESUME, NOW - HOUR), Record(2, TEMP, NOW - HOUR, 1, 30)):
        ended = after(log(claim(suspend), claim(ending), state=PumpState(NOW, None, None)))
        assert ended.iob(NOW) == exactly(0.915 - 1.53)
        assert ended.suspended(NOW) == {False}
