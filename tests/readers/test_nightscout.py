import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START
from glucast import read_trace
from glucast.events import Cause
from glucast.readers import read_traces
from glucast.readers.loops import nightscout, nightscout_profile, oref0
from glucast.readers.loops.treatments import treatment_records
from glucast.readers.parsing.notes import Notes
from readers.facts import entry, facts, iso, rate_at, reconciled, record, treatment, values

OREF0 = {"enteredBy": "openaps://medtronic/722"}


def settings(*rates, zone="UTC"):
    return {
        "dia": "5",
        "timezone": zone,
        "basal": [{"time": f"{hour:02}:00", "value": str(rate)} for hour, rate in enumerate(rates)],
    }


def profile(minute, *rates, zone="UTC", **others):
    return {"defaultProfile": "A", "startDate": iso(minute), "store": {**others, "A": settings(*rates, zone=zone)}}


def parsed(*rows, notes=None):
    notes = notes or Notes()
    therapy = nightscout_profile.read_therapy([profile(0, 1, 2)], list(rows), None, notes)
    return [fact[1:] for fact in facts(reconciled(treatment_records(list(rows), None, notes), therapy))]


UPLOADS = {
    "oref0 absolute temp": (
        "Temp Basal",
        {**OREF0, "rate": "1.5", "absolute": "1.5", "duration": "30"},
        [("temp_basal", 1.5, 30)],
    ),
    "oref0 percent temp": (
        "Temp Basal",
        {**OREF0, "rate": 150, "percent": 150, "duration": 30},
        [("temp_basal", 1.5, 30)],
    ),
    "oref0 zero percent": ("Temp Basal", {**OREF0, "rate": 0, "duration": 30}, [("temp_basal", 0, 30)]),
    "oref0 suspend": ("Note", {**OREF0, "_type": "PumpSuspend"}, [("suspend", 0)]),
    "oref0 dual wave": (
        "Meal Bolus",
        {
            "insulin": "3",
            "carbs": "40",
            "duration": "0",
            "bolus": record(0, "Bolus", amount=2),
            "square": record(1, "Bolus", amount=1, programmed=2, duration=60),
        },
        [("bolus", 2), ("carbs", 40), ("doubt", Cause.UNREAD_TREATMENT, 360), ("bolus", 1, 30)],
    ),
    "AAPS percent temp": (
        "Temp Basal",
        {
            "enteredBy": "openaps://AndroidAPS",
            "percent": 50,
            "rate": 1.5,
            "duration": 29,
            "durationInMilliseconds": 1770000,
        },
        [("temp_basal", 1.5, 29.5)],
    ),
    "AAPS micro-bolus": ("Correction Bolus", {"type": "SMB", "insulin": 0.3, "isValid": True}, [("bolus", 0.3)]),
    "AAPS prime": ("Meal Bolus", {"type": "PRIMING", "insulin": 0.7}, []),
    "AAPS basal injection": ("Meal Bolus", {"isBasalInsulin": True, "insulin": 14}, [("long_acting", 14)]),
    "AAPS extended carbs": ("Meal Bolus", {"carbs": 30, "duration": 7200000}, [("carbs", 30, 120)]),
    "AAPS extended bolus": ("Combo Bolus", {"enteredinsulin": 2, "relative": 2, "duration": 60}, [("bolus", 2, 60)]),
    "AAPS emulated temp": (
        "Temp Basal",
        {"absolute": 3, "duration": 30, "extendedEmulated": {"enteredinsulin": 1}},
        [("temp_basal", 3, 30)],
    ),
    "AAPS deletion": ("Meal Bolus", {"insulin": 5, "carbs": 50, "isValid": False}, []),
    "Loop bolus": ("Correction Bolus", {"insulin": 2, "programmed": 3, "duration": 1.33}, [("bolus", 2)]),
    "Loop square": ("Correction Bolus", {"insulin": 2, "type": "square", "duration": 90}, [("bolus", 2, 90)]),
    "Loop delivered temp": (
        "Temp Basal",
        {"absolute": 1.3, "rate": 1.3, "amount": 0.1, "duration": 5},
        [("temp_basal", 1.2, 5)],
    ),
    "Loop suspend": (
        "Temp Basal",
        {"absolute": 0, "reason": "suspend", "duration": 12.5},
        [("suspend", 0), ("temp_basal", 0, 12.5), ("resume", 0)],
    ),
    "Loop carbs": ("Carb Correction", {"carbs": 25, "absorptionTime": 180, "insulin": None}, [("carbs", 25)]),
    "Trio SMB": ("SMB", {"insulin": 0.1, "duration": 0}, [("bolus", 0.1)]),
    "Trio pen": ("External Insulin", {"insulin": 4}, [("bolus", 4)]),
    "xDrip+ injections": (
        "<none>",
        {"insulin": 15, "insulinInjections": '[{"insulin":"Lantus","units":12},{"insulin":"FIASP","units":3}]'},
        [("bolus", 3), ("long_acting", 12)],
    ),
    "Careportal percent": ("Temp Basal", {"percent": -20, "duration": 30}, [("temp_basal", 0.8, 30)]),
    "Careportal cancel": ("Temp Basal", {"duration": 0}, [("temp_basal", 0)]),
    "cancel with no rate": ("Temp Basal", {"duration": 30}, [("temp_basal", 0)]),
    "Careportal combo": (
        "Combo Bolus",
        {"insulin": 0.5, "enteredinsulin": "2", "carbs": 7, "duration": 30},
        [("bolus", 0.5), ("bolus", 1.5, 30), ("carbs", 7)],
    ),
    "Careportal meter": (
        "BG Check",
        {"glucose": 5, "glucoseType": "Finger", "units": "mmol"},
        [("finger_stick", 90.078)],
    ),
    "Careportal sensor value": ("BG Check", {"glucose": 99, "glucoseType": "Sensor"}, []),
}


@pytest.mark.parametrize("upload", UPLOADS)
def test_each_uploaders_treatments(upload):
    event_type, fields, expected = UPLOADS[upload]
    assert parsed(treatment(0, event_type, **fields)) == expected


def test_a_cancel_and_a_new_temp_in_one_second_leave_the_new_one():
    rows = [treatment(0, "Temp Basal", absolute=2, duration=30), treatment(0, "Temp Basal", duration=0)]
    assert parsed(*rows) == parsed(*rows[::-1]) == [("temp_basal", 2, 30)]


def test_entries_tell_sensor_from_meter_and_pass_codes_on():
    rows = [
        {"type": "mbg", "date": entry(20, 0)["date"], "mbg": 140},
        entry(15, None, glucose=None),
        entry(10, 5),
        entry(9, 99, isValid=False),
        {"type": "cal", "date": 1, "slope": 900},
        {"glucose": "101", "display_time": iso(5, -420)},
        entry(0, 100, dateString=iso(0, 120)),
    ]
    notes = Notes()
    events = nightscout.entry_events(rows, None, notes)
    assert facts(events) == [(0, "glucose", 100), (5, "glucose", 101), (10, "glucose", 5), (20, "finger_stick", 140)]
    assert [event.utc_offset_min for event in events[:2]] == [120, -420]
    assert notes.lines() == ("skipped 1 row: no value (entry 2)",)


def rates(profiles, switches, *minutes):
    therapy = nightscout_profile.read_therapy(profiles, switches, None, Notes())
    return [rate_at(therapy, START + minute * 60) for minute in minutes]


def test_the_profile_in_force_follows_documents_and_switches():
    profiles = [profile(600, 3), profile(0, 1, B=settings(2), Draft={"basal": []})]
    named = treatment(100, "Profile Switch", profile="B", duration=60)
    scaled = treatment(300, "Profile Switch", profile="A", percentage=150, duration=30)
    assert rates(profiles, [named, scaled], -10, 99, 100, 160, 300, 330, 600) == [1, 1, 2, 1, 1.5, 1, 3]


def test_androidaps_switches_carry_their_profile_with_a_shift():
    copy = json.dumps(settings(1, 2, 3))
    assert rates([], [treatment(0, "Profile Switch", profileJson=copy, timeshift=3600000)], 30, 90, 150) == [3, 1, 2]
    assert rates([], [treatment(0, "Note", profileJson=copy, originalPercentage=200)], 30, 90) == [1, 2]


def test_loops_zone_has_its_sign_reversed():
    assert rates([profile(0, 1, 2, zone="ETC/GMT+5")], [], 299, 300, 360) == [2, 1, 2]


def test_a_schedule_keeps_local_time_as_daylight_saving_starts():
    therapy = nightscout_profile.read_therapy([profile(0, 1, 1, 1, 2, zone="Europe/London")], [], None, Notes())
    day = START + 77 * 86400  # 31 March 2030
    assert [rate_at(therapy, day + minutes * 60) for minutes in (-1290, 90, 150)] == [1, 1, 2]


@pytest.mark.parametrize(
    "saved",
    [
        lambda rows: "\n".join(json.dumps({**row, "date": {"$numberLong": str(row["date"])}}) for row in rows),
        lambda rows: {"status": 200, "result": rows},
        lambda rows: [rows[:1], rows],
        lambda rows: json.dumps(rows).encode("utf-16"),
        lambda rows: [{**row, "sgv": round(row["sgv"] / 18.01559, 5)} for row in rows],
    ],
)
def test_entries_however_they_were_saved(read, saved):
    assert facts(read(saved([entry(5, 110), entry(0, 100)]), "a.json")) == [(0, "glucose", 100), (5, "glucose", 110)]


def test_an_export_takes_its_zone_and_basal_from_the_profile(save):
    save([entry(minute, 100) for minute in (0, 100)], "site/entries.json")
    save([treatment(30, "SMB", insulin=1)], "site/treatments.json")
    save([{"openaps": {"suggested": {"bg": 100}}}], "site/devicestatus.json")
    trace = read_trace(save([profile(-9000, 1, 2, 3, zone="Europe/Berlin")], "site/profile.json").parent)
    assert facts(trace, "basal", "insulin_curve") == [
        (-60, "insulin_curve", 75, 300),
        (0, "basal", 2),
        (60, "basal", 3),
    ]
    assert ({event.utc_offset_min for event in trace.events}, trace.notes) == (
        {60},
        ("joined 3 files as one person's",),
    )


def test_exports_in_two_folders_are_two_people(save, tmp_path):
    save([entry(0, 100)], "a/export/entries.json"), save([entry(0, 200)], "b/export/entries.json")
    assert [values(trace, "glucose") for trace in read_traces(tmp_path)] == [[100], [200]]


def test_a_treatment_dated_centuries_ahead_does_not_stretch_the_schedule(read):
    trace = read([profile(0, 1, 2), treatment(30, "SMB", insulin=1), treatment(4e8, "SMB", insulin=1)], "a.json")
    assert len(values(trace, "basal")) < 10


def test_carbs_typed_in_later_are_known_only_then(read):
    (carbs,) = read([treatment(0, "Carb Correction", carbs=20, creation_date=iso(60))], "a.json").events
    assert (carbs.time, carbs.known_at) == (START, START + 3600)


JUNK = st.sampled_from(
    [None, "", "x", -1, 1e308, float("nan"), 10**400, True, [], [1], {}, {"a": 1}, "{", 0, 5e-324, 1e5]
)
ROWS = [
    *(treatment(0, event_type, **fields) for event_type, fields, _ in UPLOADS.values()),
    treatment(0, "Profile Switch", profileJson=settings(1), percentage=90, timeshift=1, duration=5, utcOffset=60),
    {**profile(0, 1), **settings(1)},
    {"dia": 5, "curve": "ultra-rapid", "basalprofile": [{"minutes": 0, "rate": 1}]},
    record(0, "Bolus", amount=1, programmed=2, duration=30),
    entry(0, 100, dateString=iso(0), utcOffset=0),
]


def spoiled(item, junk):
    """Copies of a row, each with one field, at any depth, replaced."""
    for key in item if isinstance(item, dict) else range(len(item)) if isinstance(item, list) else ():
        for replacement in (junk, *spoiled(item[key], junk)):
            copy = item.copy()
            copy[key] = replacement
            yield copy


@given(JUNK)
def test_no_value_in_any_field_stops_the_good_rows_from_being_read(junk):
    notes = Notes()
    rows = [junk, *(bad for row in ROWS for bad in spoiled(row, junk))]
    good = [treatment(9, "SMB", insulin=1), entry(9, 99), record(9, "Bolus", amount=1)]
    therapy = nightscout_profile.read_therapy(rows, rows, None, notes)
    therapy.events(START, START + 3600)
    for row in rows:
        oref0.read_therapy(row, None, notes).events(START, START)
    assert (9, "bolus", 1) in facts(reconciled(treatment_records(rows + good, None, notes), therapy))
    assert (9, "glucose", 99) in facts(nightscout.entry_events(rows + good, None, notes))
    assert (9, "bolus", 1) in facts(reconciled(oref0.pump_records(rows + good, None, notes), therapy))
