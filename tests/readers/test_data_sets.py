"""T1D-UOM and AZT1D: each trap in a small file of its form, then the real ones."""

import pytest

from builders import START
from glucast import GlucastError, Kind, read_trace
from glucast.events import local_datetime
from glucast.readers import read_traces
from readers.facts import facts, said, values

AZT1D = (
    "EventDateTime,DeviceMode,BolusType,Basal,"
    "CorrectionDelivered,TotalBolusInsulinDelivered,FoodDelivered,CarbSize,CGM\n"
)
ARIZONA_MIN = 7 * 60


def azt1d(read, *rows):
    return read(AZT1D + "".join(f"2030-01-13 {row}\n" for row in rows), "Subject 3.csv")


def known_min(trace, kind):
    return [(event.known_at - START) / 60 for event in trace.events if event.kind is kind]


def test_azt1d_basal_is_known_65_minutes_after_its_hour_starts(read):
    trace = azt1d(
        read, "00:04:00,,,1.0,,,,,100", "00:54:00,,,1.0,,,,,100", "00:59:00,,,2.0,,,,,100", "01:04:00,,,2.0,,,,,100"
    )
    assert facts(trace, "basal") == [(ARIZONA_MIN, "basal", 1), (ARIZONA_MIN + 60, "basal", 2)]
    assert known_min(trace, Kind.BASAL) == [ARIZONA_MIN + 65, ARIZONA_MIN + 125]
    assert [event.kind for event in trace.events[:4]] == [Kind.GLUCOSE] * 4
    assert (trace.person, trace.format, trace.events[0].utc_offset_min) == ("3", "azt1d", -ARIZONA_MIN)


def test_azt1d_basal_gets_its_point_back_and_empty_is_not_zero(read):
    trace = azt1d(
        read, *(f"0{hour}:04:00,,,{rate},,,,,100" for hour, rate in enumerate(["", 895.0, "", 0.0, 9.0, 5.0]))
    )
    assert values(trace, "basal") == [0.895, 0, 0.009, 5]
    assert "basal is missing for 1 hour" in said(trace)


def test_azt1d_repeats_count_once_and_the_total_is_the_whole_bolus(read):
    trace = azt1d(
        read,
        "00:04:00,,Standard,,1.0,3.5,2.5,30,122",
        "00:04:00,,Standard,,1.0,3.5,2.5,30,115",
        "00:09:00,0,0,,0,0,0,0,99",
    )
    assert [fact[1:] for fact in facts(trace)] == [("bolus", 3.5), ("carbs", 30), ("glucose", 122), ("glucose", 99)]


def test_azt1d_keeps_the_reading_beside_a_bad_basal(read):
    trace = azt1d(read, "00:04:00,,,n/a,,,,,100", "01:04:00,,,1,,,,,110")
    assert (values(trace, "glucose"), values(trace, "basal")) == ([100, 110], [1])


def test_azt1d_columns_may_have_other_names_and_another_order(read):
    header = "EventDateTime,Basal,CarbSize,Readings (CGM / BGM),TotalBolusInsulinDelivered\n"
    assert [fact[1:] for fact in facts(read(header + "2030-01-13 00:03:00,,,128,2\n"))] == [
        ("bolus", 2),
        ("glucose", 128),
    ]


@pytest.fixture
def uom(save, tmp_path):
    headers = {
        "Glucose": "bg_ts,value",
        "Basal": "\ufeffbasal_ts,basal_dose,insulin_kind,,",
        "Bolus": "\ufeffbolus_ts,bolus_dose",
        "Nutrition": "meal_ts,meal_type,meal_tag,carbs_g",
        "Activity": "activity_ts,activity_type,step_count,duration_s",
        "sleep": "sleep_ts,step_count,heart_rate",
        "sleeptime": "calendar_date,duration_in_sec,start_date_ts,awake_s",
    }

    def write(person="2308", **files):
        for name, rows in {"Glucose": ["13/01/2030 00:00,5"], **files}.items():
            save("\r\n".join([headers[name], *rows, ""]), f"{name} Data/UoM{name}{person}.csv")
        return read_trace(tmp_path, person=person)

    return write


def test_uom_is_day_first_in_uk_time_and_mmol(uom):
    trace = uom(Glucose=["01/07/2030 12:00,10", "01/07/2030 12:05,0.1"])
    (reading,) = trace.events
    assert local_datetime(reading.time, reading.utc_offset_min).isoformat() == "2030-07-01T12:00:00+01:00"
    assert (reading.value, trace.notes) == (180.156, ("skipped 1 row: a sensor's error code, not glucose",))


def test_uom_basal_rows_that_share_a_minute_keep_their_order(uom):
    trace = uom(Basal=[f"13/01/2030 00:09,{row},," for row in ("0.5,R", "0,R", "0.5,R", "12,L")])
    assert facts(trace, "basal", "long_acting") == [
        (9, "basal", 0.5),
        (9, "basal", 0),
        (9, "basal", 0.5),
        (9, "long_acting", 12),
    ]


def test_uom_follows_one_of_two_overlapping_sensors(uom):
    first = [(minute, 5) for minute in range(0, 40, 5)]
    second = [(minute, 10) for minute in range(14, 59, 5)]
    trace = uom(Glucose=[f"13/01/2030 00:{minute:02},{value}" for minute, value in sorted(first + second + second)])
    minutes = [fact[0] for fact in facts(trace)]
    assert minutes == [0, 5, 10, *range(14, 59, 5)]
    assert "second sensor" in said(trace)


def test_uom_keeps_scans_between_15_minute_readings(uom):
    assert len(uom(Glucose=[f"13/01/2030 00:{minute:02},5" for minute in (0, 15, 16, 18, 30)]).events) == 5


def test_uom_wristband_rows_are_known_only_when_they_end(uom):
    trace = uom(
        Activity=["13/01/2030 00:15,WALKING,100,900", "13/01/2030 00:15,RUNNING,500,900"],
        sleep=["13/01/2030 00:00,7,0", "13/01/2030 00:05,7,61"],
        sleeptime=["13/01/2030,25200,13/01/2030 01:00,600"],
    )
    assert facts(trace)[1:] == [(5, "heart_rate", 61), (15, "steps", 600, 15), (60, "band_sleep", 0, 430)]
    assert [(event.known_at - START) / 60 for event in trace.events[1:]] == [10, 30, 490]


def test_uom_empty_doses_missing_times_and_wrong_years_are_counted(uom):
    meals = [
        "13/01/2030 08:00,Lunch,a,40",
        "13/01/2030 09:00,,a,5",
        "13/01/2030,Lunch,b,50",
        "13/01/2031 08:00,Snack,c,60",
    ]
    trace = uom(Bolus=["13/01/2030 08:00,", "13/01/2030 08:01,4"], Nutrition=meals)
    assert facts(trace)[1:] == [(480, "carbs", 40), (480, "meal_type", 2), (481, "bolus", 4), (540, "carbs", 5)]
    for cause in ("no value", "a date with no time of day", "a meal or bolus months from any reading"):
        assert f"skipped 1 row: {cause}" in said(trace)


def test_a_data_set_needs_a_person_and_lists_them(uom, tmp_path):
    uom("2301"), uom("2308"), uom("2312", Glucose=[], Bolus=["13/01/2030 08:01,4"])
    with pytest.raises(GlucastError, match=r"--person \(2301, 2308, 2312\)"):
        read_trace(tmp_path)
    with pytest.raises(GlucastError, match="no person 9: --person takes 2301"):
        read_trace(tmp_path, person="9")
    traces = read_traces(tmp_path)
    assert [trace.person for trace in traces] == ["2301", "2308"]
    assert "no glucose: 2312" in said(traces[0])


def test_real_azt1d_subject_1_has_131_units_of_bolus_a_day(shared):
    trace = read_trace(shared / "data/azt1d", person="1")
    assert sum(values(trace, "bolus")) / 39 == pytest.approx(131.0, abs=0.05)
    assert max(values(trace, "basal")) < 6


def test_real_azt1d_subjects_14_and_23(shared):
    assert len(values(read_trace(shared / "data/azt1d", person="14"), "glucose")) == 13003 - 208
    assert not values(read_trace(shared / "data/azt1d", person="23"), "carbs")


def test_real_uom_2308_has_every_kind_of_file(shared):
    trace = read_trace(shared / "data/t1d-uom", person="2308")
    assert [len(values(trace, kind)) for kind in ("glucose", "basal", "bolus", "carbs")] == [28694, 806, 396, 242]
    assert all(values(trace, kind) for kind in ("steps", "heart_rate", "band_sleep", "meal_type"))


def test_real_uom_2304_has_one_sensor_at_a_time(shared):
    times = [event.time for event in read_trace(shared / "data/t1d-uom/Glucose Data", person="2304").events]
    assert sum(later - earlier < 240 for earlier, later in zip(times, times[1:])) < 0.002 * len(times)
