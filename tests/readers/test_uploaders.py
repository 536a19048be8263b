"""Each uploader's habits, as whole sites' rows. The basal is 1 U/h."""

import json

import pytest

from builders import START, linear_bundle
from glucast import Forecaster, Kind, Status, read_trace
from glucast.events import Cause
from glucast.readers.loops import devicestatus, nightscout_profile
from glucast.readers.loops.treatments import treatment_records
from glucast.readers.parsing.notes import Notes
from readers.facts import entry, facts, iso, rate_at, said, treatment, values

DAY_MIN = 1440
AAPS = {"enteredBy": "openaps://AndroidAPS"}
LOOP = {"enteredBy": "loop://iPhone"}
TRIO = {"enteredBy": "Trio"}
TANDEM = {"enteredBy": "Pump (tconnectsync)"}
UNREAD = ("doubt", Cause.UNREAD_TREATMENT, 360)


def settings(*rates, zone="UTC"):
    basal = [{"time": f"{hour:02}:00", "value": rate} for hour, rate in enumerate(rates)]
    return {"dia": 6, "timezone": zone, "basal": basal}


def profile(minute, *rates, zone="UTC", **fields):
    return {"defaultProfile": "A", "startDate": iso(minute), "store": {"A": settings(*rates, zone=zone)}, **fields}


def temp(minute, rate, duration, **fields):
    return treatment(minute, "Temp Basal", absolute=rate, duration=duration, **fields)


@pytest.fixture
def site(read):
    """Read treatments with a profile and three hours of readings."""
    readings = [entry(minute, 100 + minute % 7) for minute in range(0, 181, 5)]
    return lambda *rows: read([profile(-9000, 1), *readings, *rows], "site.json")


def forecasts(trace):
    return {(each.time - START) // 60: each for each in Forecaster(linear_bundle()).run(trace.events)}


def offline(minute, duration, **fields):
    return treatment(minute, "OpenAPS Offline", duration=duration, **fields, **AAPS)


# Each pump stops at minute 60. The second row, or the shorter duration, says that it ran again at minute 120.
OPEN_AND_CLOSED = {
    "oref0": (
        [treatment(60, "Note", _type="PumpSuspend", enteredBy="openaps://medtronic/722")],
        [treatment(120, "Note", _type="PumpResume", enteredBy="openaps://medtronic/722")],
    ),
    "Careportal": ([treatment(60, "Suspend Pump")], [treatment(120, "Resume Pump")]),
    "Trio": (
        [treatment(60, "Note", notes="PumpSuspend", **TRIO)],
        [treatment(120, "Note", notes="PumpResume", **TRIO)],
    ),
    "tconnectsync": ([treatment(60, "Basal Suspension", **TANDEM)], [treatment(120, "Basal Resume", **TANDEM)]),
    "600-series": (
        [temp(60, 0, 1440, key600="SUSPEND0000000A")],
        [treatment(120, "Temp Basal", duration=0, key600="RESUME0000000B")],
    ),
    "Loop": (
        [temp(60, 0, 0, reason="suspend", syncIdentifier="a", **LOOP)],
        [temp(60, 0, 60, reason="suspend", syncIdentifier="a", **LOOP)],
    ),
    "AndroidAPS temp": (
        [temp(60, 0, 4800, type="PUMP_SUSPEND", _id="a", **AAPS)],
        [temp(60, 0, 60, type="PUMP_SUSPEND", _id="a", **AAPS)],
    ),
    "AndroidAPS mode": (
        [offline(60, 2147483647, mode="SUSPENDED_BY_PUMP", reason="OTHER")],
        [offline(120, 0, mode="CLOSED_LOOP")],
    ),
    "AndroidAPS disconnect": (
        [offline(60, 180, reason="DISCONNECT_PUMP", _id="a")],
        [offline(60, 60, reason="DISCONNECT_PUMP", _id="a")],
    ),
}


@pytest.mark.parametrize("uploader", OPEN_AND_CLOSED)
def test_a_suspend_stops_the_basal_until_it_ends(site, uploader):
    opened, closed = OPEN_AND_CLOSED[uploader]
    for rows, minutes in ((opened, 120), (opened + closed, 60)):
        trace = site(*rows)
        assert facts(trace, "suspend") == [(60, "suspend", 0)]
        assert forecasts(trace)[180] == forecasts(site(temp(60, 0, minutes)))[180]


@pytest.mark.parametrize(
    "fields", [{"mode": "SUSPENDED_BY_USER"}, {"mode": "DISABLED_LOOP"}, {"reason": "SUSPEND"}, {}]
)
def test_a_loop_that_is_paused_leaves_the_basal_running(site, fields):
    last = forecasts(site(temp(0, 1, 30), offline(60, 120, **fields)))[180]
    assert (last.iob, last.status) == (0, Status.OK)


DOSES = {
    "Loop posts a stopped bolus again": (
        [
            treatment(
                9, "Correction Bolus", insulin=1.2, programmed=4, syncIdentifier="a", _id="2" * 8 + "a" * 16, **LOOP
            ),
            treatment(
                9, "Correction Bolus", insulin=4, programmed=4, syncIdentifier="a", _id="1" * 8 + "a" * 16, **LOOP
            ),
        ],
        [(9, "bolus", 1.2)],
    ),
    "Loop stops a bolus before any insulin": ([treatment(9, "Correction Bolus", programmed=4, **LOOP)], []),
    "AndroidAPS 2 stops an extended bolus": (
        [
            treatment(10, "Combo Bolus", enteredinsulin=3, relative=2, duration=90, **AAPS),
            treatment(40, "Combo Bolus", enteredinsulin=0, relative=0, duration=0, **AAPS),
        ],
        [(10, "bolus", 1, 30)],
    ),
    "600-series dual bolus": (
        [treatment(9, "Combo Bolus", insulin=2, enteredinsulin="5.0", duration=120, key600="BOLUS01")],
        [(9, "bolus", 2), (9, "bolus", 3, 120)],
    ),
    "tconnectsync bolus": (
        [treatment(9, "Combo Bolus", insulin=3, carbs=20, notes="Extended Bolus", pump_event_id="51,50", **TANDEM)],
        [(9, "bolus", 3), (9, "carbs", 20), (9, "doubt", Cause.MISDATED_DOSE, 360)],
    ),
    "tconnectsync extended part": (
        [treatment(9, "Combo Bolus", insulin=2, notes="Extended Bolus", pump_event_id="59", **TANDEM)],
        [(9, "bolus", 2), (9, "doubt", Cause.MISDATED_DOSE, 360)],
    ),
    "tconnectsync newest basal": ([temp(9, 0.4, None, **TANDEM)], [(9, "temp_basal", 0.4, 1440)]),
    "equal doses with ids of their own": (
        [treatment(9 + step / 6, "Carb Correction", carbs=30, syncIdentifier=f"s{step}", **LOOP) for step in (0, 1)],
        [(9, "carbs", 60)],
    ),
    "a suspend stops an extended bolus": (
        [treatment(10, "Combo Bolus", enteredinsulin=3, splitNow=50, duration=90), treatment(40, "Suspend Pump")],
        [(10, "bolus", 1.5), (10, "bolus", 0.5, 30), (40, "suspend", 0)],
    ),
    "a pen while the pump is suspended": (
        [treatment(10, "Note", notes="PumpSuspend", **TRIO), treatment(40, "External Insulin", insulin=2, **TRIO)],
        [(10, "suspend", 0), (10, "temp_basal", 0), (40, "bolus", 2)],
    ),
    "suspends that overlap": (
        [offline(10, 30, mode="DISCONNECTED_PUMP"), offline(20, 50, mode="SUSPENDED_BY_PUMP")],
        [(10, "suspend", 0), (70, "resume", 0)],
    ),
    "two uploaders read one pump": (
        [treatment(10, "Bolus", insulin=6, **TRIO), treatment(14, "Combo Bolus", insulin=6, **TANDEM)],
        [(10, "bolus", 6), (14, "bolus", 6), (14, "doubt", Cause.CONFLICTING_DOSES, 360)],
    ),
    "an event type that names the insulin": ([treatment(9, "Basal Injection", insulin=20)], [(9, "long_acting", 20)]),
    "Juggluco": (
        [
            treatment(9, "<none>", insulin=18, notes="Long-Acting", insulinType="Evening", app="Juggluco"),
            treatment(19, "<none>", insulin=3, notes="Rapid-Acting", insulinType="Day", app="Juggluco"),
        ],
        [(9, "long_acting", 18), (19, "bolus", 3)],
    ),
    "xDrip+ prime": (
        [treatment(9, "<none>", notes="Priming 2.0U", insulinInjections='[{"units": 2}]', enteredBy="xdrip")],
        [],
    ),
    "a note that is an insulin's name": ([treatment(9, "Note", insulin=20, notes="Lantus")], [(9, "long_acting", 20)]),
    "a note that may be": (
        [treatment(9, "Correction Bolus", insulin=2, notes="forgot Lantus")],
        [(9, "bolus", 2), (9, *UNREAD)],
    ),
    "overrides and targets": (
        [
            treatment(9, "Exercise", duration=43200, notes="Ill", **TRIO),
            treatment(9, "Exercise", duration=2880, enteredBy="iAPS"),
            treatment(9, "Temporary Override", duration=60, insulinNeedsScaleFactor=0.5, enteredBy="Loop"),
            treatment(9, "Temporary Target", duration=60, targetTop=140, **AAPS),
        ],
        [],
    ),
    "a meter in each unit": (
        [
            treatment(9, "BG Check", glucose=28, glucoseType="Finger", units="mg/dl"),
            treatment(19, "BG Check", glucose=22, glucoseType="Finger", units="mmol"),
            treatment(29, "BG Check", glucose=5.5, glucoseType="Finger", units="mg/dl"),
            treatment(39, "BG Check", glucose=22, glucoseType="Finger"),
        ],
        [(9, "finger_stick", 28), (19, "finger_stick", 396.343), (29, "finger_stick", 99.0857)],
    ),
    "a bad meter value costs no bolus": (
        [treatment(9, "Meal Bolus", insulin=2, glucose="?", glucoseType="Finger")],
        [(9, "bolus", 2)],
    ),
    "bad carbs cost no bolus": ([treatment(9, "Meal Bolus", insulin=2, carbs="lots")], [(9, "bolus", 2), (9, *UNREAD)]),
}


@pytest.mark.parametrize("habit", DOSES)
def test_doses(site, habit):
    rows, expected = DOSES[habit]
    found = [fact for fact in facts(site(*rows)) if fact[1] not in ("glucose", "basal", "insulin_curve")]
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize(
    "row",
    [
        treatment(60, "Bolus", insulin=-0.5, **TRIO),
        treatment(60, "Bolus", insulin="two"),
        treatment(60, "Pen Injection", amount=4),
        treatment(60, "Bolus", bolus={"amount": 4}),
        treatment(60, "Combo Bolus", enteredinsulin=4),
        treatment(60, "Meal", carbInput=40),
        treatment(60, "Basal Change", rate=2, duration=30),
        treatment(60, "Temp Basal", absolute="high", duration=30),
        treatment(60, "Temp Basal", absolute=2),
        treatment(60, "Zero Temp", absolute=0, duration=30),
        treatment(60, "Profile Switch", profileJson="{cut off"),
        treatment(60, "Auto Suspend"),
        treatment(60, "Note", notes="Pump suspended"),
        offline(60, 60, mode="SOMETHING_NEW"),
    ],
    ids=lambda row: json.dumps({**row, "created_at": 0}),
)
def test_a_row_that_is_not_understood_is_reported(site, row):
    trace = site(temp(0, 1, 30), row)
    assert [forecasts(trace)[minute].status for minute in (55, 60, 180)] == ["ok", *["unread_treatment"] * 2]
    assert "skipped 1 row" in said(trace)


def test_negative_carbs_correct_the_meals_before_them_from_their_own_time(site):
    meals = [treatment(minute, "Meal Bolus", carbs=grams, isValid=True) for minute, grams in ((70, 30), (80, 10))]
    corrected = forecasts(site(*meals, treatment(90, "Carb Correction", carbs=-25, isValid=True)))
    assert corrected[85] == forecasts(site(*meals))[85]
    assert corrected[90].cob == forecasts(site({**meals[0], "carbs": 15}))[90].cob
    assert not forecasts(site(*meals, treatment(90, "Carb Correction", carbs=-99)))[90].cob


def test_late_negative_carbs_come_off_what_is_still_on_board(site):
    meal = treatment(0, "Meal Bolus", carbs=60)
    corrected = forecasts(site(meal, treatment(90, "Carb Correction", carbs=-15)))
    assert corrected[90].cob == pytest.approx(forecasts(site(meal))[90].cob - 15, abs=0.1)


@pytest.mark.parametrize("field", ["userEnteredAt", "creation_date"])
def test_back_dated_carbs_are_known_from_when_they_were_typed(site, field):
    found = forecasts(site(treatment(40, "Carb Correction", carbs=30, **{field: iso(70)}, **LOOP)))
    assert (found[65].cob, found[70].cob) == (None, 24.8)


def test_the_carbs_of_one_meals_fat_and_protein_all_count(site):
    rows = [treatment(minute, "Carb Correction", carbs=8, id="one", **TRIO) for minute in (60, 90, 120)]
    assert values(site(*rows), "carbs") == [8, 8, 8]


def test_overlapping_exports_follow_an_edit_of_a_time(site):
    row = treatment(30, "Carb Correction", carbs=20, _id="65a1b2c3d4e5f60718293a4b", srvModified=1)
    assert facts(site(row, {**row, "created_at": iso(50), "srvModified": 2}), "carbs") == [(50, "carbs", 20)]


def switch(minute, *rates, zone="UTC", **fields):
    return treatment(minute, "Profile Switch", profileJson=json.dumps(settings(*rates, zone=zone)), **fields)


def rate(profiles, switches, minute):
    return rate_at(nightscout_profile.read_therapy(profiles, switches, None, Notes()), START + minute * 60)


@pytest.mark.parametrize(("days", "expected"), [(371, 0.4), (373, 1)])
def test_a_switch_lapses_when_nightscout_stops_honouring_it(days, expected):
    assert rate([profile(-999 * DAY_MIN, 1)], [switch(-days * DAY_MIN, 0.4)], 0) == expected


@pytest.mark.parametrize(("author", "expected"), [(TRIO, 1), ({"enteredBy": "Loop"}, 1), ({}, 0.4)])
def test_the_profile_of_an_uploader_that_never_switches_ends_an_older_switch(author, expected):
    assert rate([profile(-DAY_MIN, 1, **author)], [switch(-9 * DAY_MIN, 0.4)], 0) == expected


@pytest.mark.parametrize(("named", "real"), [("Africa/Maputo", "Europe/Paris"), ("Asia/Karachi", "Asia/Kolkata")])
def test_a_switch_runs_in_the_persons_zone_and_not_in_one_that_once_had_its_offset(named, real):
    rates = range(24)
    profiles = [profile(-300 * DAY_MIN, 1, zone=real)]
    for minute in (10, 40):
        found = rate(profiles, [switch(-150 * DAY_MIN, *rates, zone=named)], minute)
        assert found == rate([profile(-DAY_MIN, *rates, zone=real)], [], minute)


def test_a_switch_that_was_made_abroad_keeps_its_zone():
    assert rate([profile(-DAY_MIN, 1)], [switch(-60, *range(24), zone="Asia/Tokyo")], 0) == 9


def test_a_timed_switch_and_its_note_end_together():
    timed = {"originalDuration": 3600000}
    rows = [
        switch(0, 1, percentage=200, duration=216000000000, **timed),
        {**switch(1, 2, **timed), "eventType": "Note"},
    ]
    assert [rate([profile(-60, 1)], rows, minute) for minute in (30, 70)] == [2, 1]


NOW = treatment(0, "")["created_at"]
EARLIER = treatment(-240, "")["created_at"]
PUMP = {"clock": NOW, "status": {"timestamp": NOW}}


@pytest.mark.parametrize(
    ("status", "minute"),
    [
        ({"device": "openaps://rig", "pump": {"clock": iso(-3, -300)}}, -3),
        ({"device": "medtronic-600://1", "pump": PUMP}, 0),
        ({"device": "loop://iPhone", "pump": PUMP, "loop": {"timestamp": NOW}}, 0),
        (
            {"device": "loop://iPhone", "pump": PUMP, "loop": {"timestamp": NOW, "failureReason": "pumpDataTooOld"}},
            -200,
        ),
        ({"device": "loop://iPhone", "pump": PUMP, "loop": {"timestamp": NOW, "failureReason": "glucoseTooOld"}}, None),
        ({"device": "openaps://Pixel 8", "pump": PUMP}, None),
        ({"device": "openaps://Pixel 8", "pump": {**PUMP, "status": {"timestamp": EARLIER}}}, -240),
        ({"device": "Trio", "pump": PUMP}, None),
        ({"device": "iAPS", "pump": PUMP, "openaps": {"enacted": {"timestamp": EARLIER, "received": True}}}, -240),
        ({"device": "xDrip-Libre", "uploader": {"battery": 50}}, None),
    ],
)
def test_a_phones_clock_is_not_taken_for_a_read_of_the_pump(status, minute):
    records = treatment_records([temp(-200, 1, 30, **LOOP)], None, Notes())
    assert devicestatus.pump_read([status], records, START) == (None if minute is None else START + minute * 60)


def test_tconnectsync_has_read_the_pump_up_to_its_newest_row():
    records = treatment_records([temp(minute, 1, 5, **TANDEM) for minute in (-50, -45)], None, Notes())
    assert devicestatus.pump_read([], records, START) == START - 45 * 60


@pytest.mark.parametrize(
    ("device", "pump", "kinds"),
    [
        ("iAPS", {"status": {"suspended": True}}, [Kind.SUSPEND]),
        ("loop://iPhone", {"suspended": False}, [Kind.RESUME]),
        ("loop://iPhone", {}, []),
        ("openaps://Pixel 8", {"status": {"status": "suspended"}}, [Kind.SUSPEND]),
        ("medtronic-600://1", {"status": {"suspended": False}}, []),
    ],
)
def test_a_status_shows_whether_the_pump_is_suspended(device, pump, kinds):
    states = devicestatus.site_states([{"device": device, "pump": {"clock": NOW, **pump}}])
    assert [state.event.kind for state in states] == kinds


@pytest.mark.parametrize(
    ("case", "iob", "cob"),
    [
        ("aaps-negative-carbs", 4.73, 17.4),
        ("trio-suspend", -1.53, None),
        ("old-profile-switch", 0, None),
        ("aaps-switch-zone", 0, None),
        ("trio-fat-protein", 0, 39.7),
    ],
)
def test_sites_that_were_once_read_wrongly(shared, case, iob, cob):
    if not (shared / "cases").is_dir():
        pytest.skip("needs the folder cases/ in GLUCAST_SHARED")
    *_, last = Forecaster(linear_bundle()).run(read_trace(shared / "cases/nightscout" / case).events)
    assert (last.status, round(last.iob, 2), last.cob) == (Status.OK, iob, cob)
