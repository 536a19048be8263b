"""The rules that make one account of many sources' records."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from builders import START, event
from glucast.events import Cause
from glucast.therapy.reconciling.reconcile import reconcile
from glucast.therapy.reconciling.records import RIG, Channel, Record, Role


def log(minute, kind, *numbers, **fields):
    return Record(
        Channel.PUMP_LOG, f"{minute} {kind}", event(minute, kind, *numbers, **fields), author=RIG, from_pump=True
    )


def upload(minute, kind, *numbers, name="", **fields):
    return Record(Channel.SITE, name, event(minute, kind, *numbers, **fields), author=RIG, from_pump=True)


def typed(minute, kind, *numbers, name="", **fields):
    return Record(Channel.SITE, name, event(minute, kind, *numbers, **fields), author="Careportal")


def copy(record):
    return record._replace(channel=Channel.CARB_HISTORY)


def wire(minute, kind, *numbers):
    return Record(Channel.SERIAL, "", event(minute, kind, *numbers))


def seen(record):
    return record._replace(role=Role.STATE)


def account(*records, **options):
    found = reconcile(records, lambda start, end: [event(-999, "basal", 1)], **options)
    events = sorted((each.event for each in found.treatments), key=lambda each: (each.time, each.kind.value))
    treatments = [(round((each.time - START) / 60, 2), each.kind.value, each.value) for each in events]
    return treatments, {doubt.cause for doubt in found.doubts}


SETTLED = set()
CONFLICT = {Cause.CONFLICTING_DOSES}
ENDS = (log(-60, "temp_basal"), log(200, "temp_basal"))
DOSES = {
    "one bolus by every route": (
        [log(0, "bolus", 4), upload(0, "bolus", 4), wire(0.2, "bolus", 4)],
        [(0.2, 4)],
        SETTLED,
    ),
    "a site repeats itself": ([typed(0, "bolus", 4), typed(0.3, "bolus", 4)], [(0, 4)], SETTLED),
    "a pump's log does not": ([log(0, "bolus", 0.3), log(0.3, "bolus", 0.3)], [(0, 0.6)], SETTLED),
    "nor do uploads with the pump's ids": (
        [upload(0, "bolus", 0.3)._replace(own_id="a"), upload(0.3, "bolus", 0.3)._replace(own_id="b")],
        [(0, 0.6)],
        SETTLED,
    ),
    "a sum that equals its neighbour": (
        [log(0, "bolus", 0.6), log(0.2, "bolus", 0.3), log(0.4, "bolus", 0.3)],
        [(0, 1.2)],
        SETTLED,
    ),
    "oref0 uploads two as one": (
        [log(0, "bolus", 4), log(1.5, "bolus", 0.3), upload(0, "bolus", 4.3)],
        [(0, 4), (1.5, 0.3)],
        SETTLED,
    ),
    "an upload of a square that has grown since": (
        [log(0, "bolus", 3, 60), upload(0, "bolus", 1, 20)],
        [(0, 3)],
        SETTLED,
    ),
    "an upload that is newer than the log": ([log(0, "bolus", 1), upload(5, "bolus", 1)], [(0, 1), (5, 1)], SETTLED),
    "an upload fills a hole": ([*ENDS, upload(5, "bolus", 4)], [(5, 4)], CONFLICT),
    "an upload has more than the log": ([log(0, "bolus", 2), upload(0, "bolus", 5)], [(0, 2)], CONFLICT),
    "an upload in the next zone": (
        [*ENDS, log(0, "bolus", 4, utc_offset_min=-240), upload(60, "bolus", 4, utc_offset_min=-300)],
        [(0, 4)],
        {Cause.MISDATED_DOSE},
    ),
    "the same, with no offset": (
        [*ENDS, log(0, "bolus", 4, utc_offset_min=-240), upload(60, "bolus", 4)],
        [(0, 4)],
        CONFLICT,
    ),
    "the same, with no log": (
        [upload(0, "bolus", 4, utc_offset_min=-240), upload(60, "bolus", 4, utc_offset_min=-300)],
        [(0, 4)],
        {Cause.MISDATED_DOSE},
    ),
    "an upload is deleted": ([log(0, "bolus", 4), upload(0, "bolus", 4, name="a", withdrawn=True)], [(0, 4)], SETTLED),
    "an upload is moved": (
        [log(0, "bolus", 4), upload(0, "bolus", 4, name="a", withdrawn=True), upload(22, "bolus", 4, name="a")],
        [(0, 4)],
        CONFLICT,
    ),
    "a device has what was programmed": ([wire(0, "bolus", 5), log(0.2, "bolus", 3)], [(0, 5)], CONFLICT),
    "a pen beside the pump": ([log(0, "bolus", 0.3), typed(1, "bolus", 4)], [(0, 0.3), (1, 4)], SETTLED),
    "the pump's bolus is also typed in": ([log(0, "bolus", 4), typed(1, "bolus", 4)], [(0, 4)], SETTLED),
    "or it may be": ([log(0, "bolus", 4), typed(8, "bolus", 4)], [(0, 4), (8, 4)], CONFLICT),
    "two rescues": ([typed(0, "carbs", 15), typed(8, "carbs", 15)], [(0, 15), (8, 15)], SETTLED),
    "two foods": ([typed(0, "carbs", 15), typed(0, "carbs", 25)], [(0, 15), (0, 25)], SETTLED),
    "wizard carbs are edited on the site": ([log(0, "carbs", 40), upload(0, "carbs", 25)], [(0, 40)], CONFLICT),
}


@pytest.mark.parametrize("case", DOSES)
def test_doses(case):
    records, expected, causes = DOSES[case]
    for order in (records, records[::-1]):
        treatments, doubts = account(*order)
        doses = [(minute, value) for minute, kind, value in treatments if kind != "temp_basal"]
        assert (doses, doubts) == (expected, causes)


MEAL = typed(0, "carbs", 60, name="a")
EDITED = typed(20, "carbs", 40, name="a")
GONE = MEAL.changed(withdrawn=True)


@pytest.mark.parametrize(
    ("records", "while_read", "while_lost"),
    [
        ([MEAL, copy(MEAL)], [60], [60]),
        ([GONE, copy(MEAL)], [], []),
        ([GONE, EDITED, copy(MEAL)], [40], [40]),
        ([MEAL, copy(GONE)], [60], []),
        ([MEAL, copy(GONE), copy(EDITED)], [60], [40]),
        ([MEAL, copy(EDITED)], [60], [40]),
    ],
)
def test_the_site_outranks_oref0s_copy_of_it_while_it_can_be_read(records, while_read, while_lost):
    for site_read, grams in ((START + 3600, while_read), (None, while_lost)):
        assert [value for _, _, value in account(*records, site_read=site_read)[0]] == grams


def test_carbs_that_only_the_copy_has_count_and_are_doubted_once_the_site_has_been_read_again():
    records = (typed(-30, "bolus", 1, name="b"), copy(MEAL)._replace(first_seen=START + 60))
    for read_s, causes in ((60, SETTLED), (120, CONFLICT)):
        assert account(*records, site_read=START + read_s) == ([(-30, "bolus", 1), (0, "carbs", 60)], causes)


STATES = {
    "a resume ends it": ([log(30, "resume"), upload(30, "resume")], 30, SETTLED),
    "a temp disproves it": ([log(30, "temp_basal", 1, 30)], 30, CONFLICT),
    "a bolus disproves it": ([log(30, "bolus", 1)], 30, CONFLICT),
    "the pump's own status disproves it": ([seen(log(30, "resume"))], 30, CONFLICT),
    "a zero temp does not": ([log(30, "temp_basal", 0, 30)], None, SETTLED),
    "nor does a status of the same minute": ([seen(log(0.5, "resume"))], None, SETTLED),
    "a typed bolus leaves it open": ([typed(30, "bolus", 1)], None, CONFLICT),
    "as does an uploaded status": ([seen(upload(30, "resume"))], None, CONFLICT),
}


@pytest.mark.parametrize("case", STATES)
def test_what_ends_a_suspend(case):
    records, minute, causes = STATES[case]
    treatments, doubts = account(log(0, "suspend"), upload(0, "suspend"), *records)
    states = [(time, kind) for time, kind, _ in treatments if kind in ("suspend", "resume")]
    resumes = [] if minute is None else [(minute, "resume")]
    assert (states, doubts) == ([(0, "suspend"), *resumes], causes)


def test_a_suspend_that_only_statuses_show_counts_and_is_doubted():
    found = account(seen(upload(0, "suspend")), seen(upload(5, "suspend")), seen(upload(40, "resume")))
    assert found == ([(0, "suspend", 0), (40, "resume", 0)], CONFLICT)


@pytest.mark.parametrize(
    ("minute", "rate", "left_min", "is_explained"),
    [
        (10, 2, 20, True),
        (10, 0.5, 20, False),
        (20, 2, 30, False),
        (10, 0, 0, False),
        (40, 0, 0, True),
        (-1, 0, 0, True),
    ],
)
def test_the_running_temp_shows_whether_the_history_is_whole(minute, rate, left_min, is_explained):
    _, doubts = account(log(0, "temp_basal", 2, 30), seen(log(minute, "temp_basal", rate, left_min)))
    assert doubts == (set() if is_explained else {Cause.STALE_PUMP})


def test_planned_carbs_wait_for_their_time():
    planned = typed(60, "carbs", 12)._replace(role=Role.PLANNED)
    assert [account(planned, now=START + minute * 60)[0] for minute in (59, 60)] == [[], [(60, "carbs", 12)]]


@settings(max_examples=200)
@given(
    st.data(), st.dictionaries(st.integers(0, 40), st.tuples(st.sampled_from(["bolus", "carbs"]), st.integers(1, 3)))
)
def test_a_dose_counts_once_whichever_sources_tell_of_it_in_whatever_order(data, doses):
    records = []
    for step, (kind, amount) in doses.items():
        minute = 5 * step
        uploaded = upload(minute, kind, amount, name=str(step))
        routes = [
            log(minute, kind, amount),
            uploaded,
            uploaded._replace(identity=f"{step} again"),
            wire(minute, kind, amount),
        ]
        if kind == "carbs":
            routes.append(copy(uploaded))
        records += data.draw(st.lists(st.sampled_from(routes), min_size=1, unique=True))
    treatments, doubts = account(*data.draw(st.permutations(records)))
    expected = sorted((5 * step, kind, amount) for step, (kind, amount) in doses.items())
    # A hole in the log looks like a change of zone if an equal dose lies whole half hours away.
    assert treatments == expected or (doubts and set(treatments) < set(expected))


@pytest.mark.parametrize("shift_min", [360, -360])
def test_a_larger_upload_in_another_zone_is_doubted_while_the_logged_dose_acts(shift_min):
    logged = log(600, "bolus", 7, 80)._replace(last_missed=START)
    uploaded = upload(600 + shift_min, "bolus", 7.5, 85, utc_offset_min=-shift_min)
    found = reconcile([logged, uploaded], lambda start, end: [])
    assert found.treatments == [logged]
    while_it_acts = logged.event.time + 90 * 60
    assert {doubt.cause for doubt in found.doubts if doubt.start <= while_it_acts < doubt.end} == {
        Cause.CONFLICTING_DOSES
    }
