import json
from datetime import timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import START, linear_bundle
from glucast import Forecaster, GlucastError, Status, read_trace
from glucast.events import Cause
from glucast.readers.loops import oref0
from glucast.readers.parsing.notes import Notes
from readers.facts import entry, facts, iso, reconciled, record, said, temp_records, treatment, values

PROFILE = {"dia": 6, "curve": "rapid-acting", "basalprofile": [{"minutes": 0, "rate": 1}, {"minutes": 60, "rate": 2}]}
UNREAD = ("doubt", Cause.UNREAD_TREATMENT, 360)
HISTORY = [
    record(0, "Bolus", amount=2.5, programmed=2.5, duration=0),
    record(2, "Bolus", amount=1, programmed=4, duration=120),
    record(0, "BolusWizard", carb_input=60, bolus_estimate=6.5),
    record(5, "Prime", amount=7),
    record(6, "CalBGForPH", amount=10, units="mmol"),
    record(7, "JournalEntryMealMarker", carb_input=12),
    record(8, "PumpSuspend"),
    record(9, "PumpResume"),
    *temp_records(10, 3.5, 30),
    *temp_records(20, 0, 0),
]


def pump(rows, profile=PROFILE, notes=None):
    notes = notes or Notes()
    return facts(reconciled(oref0.pump_records(rows, None, notes), oref0.read_therapy(profile, timezone.utc, notes)))


@given(st.permutations(HISTORY))
def test_each_record_means_the_same_in_any_order(rows):
    assert pump(rows) == [
        *[(0, "bolus", 2.5), (0, "carbs", 60), (2, "bolus", 1, 30), (6, "finger_stick", 180.156), (7, "carbs", 12)],
        *[(8, "suspend", 0), (9, "resume", 0), (10, "temp_basal", 3.5, 30), (20, "temp_basal", 0)],
    ]


def test_a_square_bolus_that_grows_in_place_keeps_its_rate():
    grown = [pump([record(0, "Bolus", amount=given, programmed=3, duration=120)]) for given in (0.5, 3)]
    assert grown == [[(0, "bolus", 0.5, 20)], [(0, "bolus", 3, 120)]]


def test_a_percent_temp_follows_the_schedule_until_it_is_cancelled():
    temp = temp_records(30, 150, 60, "percent")
    assert pump(temp) == [(30, "temp_basal", 1.5, 30), (60, "temp_basal", 3, 30)]
    assert pump(temp + temp_records(45, 0, 0)) == [(30, "temp_basal", 1.5, 60), (45, "temp_basal", 0)]


def test_a_percent_temp_with_no_schedule_is_never_taken_for_a_rate():
    rows = temp_records(0, 150, 60, "percent") + temp_records(90, 0, 60, "percent")
    assert pump(rows, None) == [(0, *UNREAD), (0, "temp_basal", 0), (90, "temp_basal", 0, 60)]


def test_abandoned_wizard_carbs_and_half_a_temp_are_counted_as_skipped():
    notes = Notes()
    rows = [record(0, "BolusWizard", carb_input=50), temp_records(5, 1, 30)[1], None]
    assert pump(rows, notes=notes) == [(5, *UNREAD)]
    assert list(notes.skipped.values()) == [1, 1, 1]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (record(5, "MicroBolus", amount=0.3), [(5, *UNREAD)]),
        (record(5, "LowGlucoseSuspend"), [(5, *UNREAD)]),
        (record(5, "Bolus", amount="lots"), [(5, *UNREAD)]),
        (record(5, "LowReservoir", amount=20), []),
        (record(5, "BasalProfileStart", rate=0.8), []),
    ],
)
def test_a_record_that_may_be_a_delivery_is_never_dropped_in_silence(row, expected):
    assert pump([row]) == expected


@pytest.mark.parametrize(
    ("settings", "peak_min"),
    [
        ({}, 0),
        ({"curve": "rapid-acting", "insulinPeakTime": 60}, 75),
        ({"curve": "ultra-rapid"}, 55),
        ({"curve": "ultra-rapid", "useCustomPeakTime": True, "insulinPeakTime": 20}, 35),
    ],
)
def test_the_profiles_insulin_curve(settings, peak_min):
    therapy = oref0.read_therapy({"dia": 5, "basalprofile": [], **settings}, None, Notes())
    assert facts(therapy.events(START, START)) == [(0, "insulin_curve", peak_min, 300)]


@pytest.fixture
def rig(save, tmp_path):
    files = {
        "monitor/glucose.json": [entry(minute, 100 + minute % 7) for minute in range(180, -1, -5)],
        "monitor/pumphistory-24h-zoned.json": [
            record(170, "Bolus", amount=1),
            record(0, "BolusWizard", carb_input=60),
            HISTORY[0],
        ],
        "monitor/carbhistory.json": [treatment(0.02, "Meal Bolus", carbs=60, insulin=2), treatment(90, "", carbs=15)],
        "settings/profile.json": PROFILE,
        "monitor/iob.json": [{"iob": 1, "basaliob": 0}],
        "upload/latest-treatments.json": [treatment(30, "Correction Bolus", insulin=9)],
    }

    def write(**changes):
        for name, content in {**files, **changes}.items():
            if content is not None:
                save(content, f"myopenaps/{name}")
        return read_trace(tmp_path / "myopenaps")

    return write


def last_status(trace):
    return list(Forecaster(linear_bundle()).run(trace.events))[-1].status


def test_a_folder_counts_everything_once(rig):
    trace = rig()
    assert (trace.format, trace.person, trace.notes, last_status(trace)) == ("oref0", "myopenaps", (), Status.OK)
    assert [values(trace, kind) for kind in ("bolus", "carbs", "basal")] == [[2.5, 1], [60, 15], [1, 2]]


def test_the_pumps_own_schedule_outranks_the_autotuned_one(rig):
    trace = rig(**{"settings/basal_profile.json": [{"start": "00:00:00", "rate": 0.7}]})
    assert values(trace, "basal") == [0.7]


@pytest.mark.parametrize("history", [None, "", "[]", json.dumps(HISTORY)[:300]])
def test_a_missing_empty_or_cut_off_history_is_unknown_insulin(rig, history):
    trace = rig(**{"monitor/pumphistory-24h-zoned.json": history})
    assert "insulin is unknown" in said(trace)
    assert last_status(trace) is Status.NO_INSULIN_DATA


def test_a_history_that_is_valid_but_old_is_a_stale_pump(rig):
    trace = rig(**{"monitor/pumphistory-24h-zoned.json": HISTORY[:1]})
    assert "ends 3.0 hours before the last reading" in said(trace)
    assert last_status(trace) is Status.STALE_PUMP


def test_a_dose_from_before_the_clock_was_set_back_is_kept_and_reported(rig):
    trace = rig(
        **{"monitor/pumphistory-24h-zoned.json": [record(170, "Bolus", amount=1), record(300, "Bolus", amount=2)]}
    )
    assert values(trace, "bolus") == [1, 2]
    assert "runs 2.0 hours past the last reading" in said(trace)


def test_the_schedule_runs_on_the_pumps_clock(rig):
    trace = rig(
        **{"monitor/pumphistory-24h-zoned.json": [{**record(170, "Bolus", amount=1), "timestamp": iso(170, -60)}]}
    )
    assert facts(trace, "basal")[-2:] == [(60, "basal", 1), (120, "basal", 2)]
    assert {event.utc_offset_min for event in trace.events} == {-60}


@pytest.mark.parametrize(
    "content", [PROFILE, PROFILE["basalprofile"], {"ratio": 1}, '"2030-01-13T00:00:00Z"', {"mealCOB": 0}]
)
def test_a_file_with_no_events_points_to_its_folder(read, content):
    with pytest.raises(GlucastError, match="give the folder"):
        read(content, "a.json")


def test_records_that_differ_only_in_their_note_get_the_same_identities_in_every_run():
    (doubt,) = oref0.pump_records([record(0, "Bolus")], None, Notes())
    doubts = [doubt._replace(note=note) for note in "hgfedcba"]
    by_identity = sorted(oref0.assign_identities(doubts), key=lambda each: each.identity)
    assert "".join(each.note for each in by_identity) == "abcdefgh"
