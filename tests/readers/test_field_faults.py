"""Bad input that rigs have met, from a loop's files through to the forecast.

Daylight saving is in test_clock_changes.py, and a missing, cut-off or old pump history in test_oref0.py.
"""

import pytest

from builders import START, linear_bundle, wave
from glucast import Forecaster, GlucastError, Status, read_trace
from glucast.inspection.trace import inspect_trace
from readers.facts import entry, iso, record, said, treatment, values

PROFILE = {"store": {"A": {"timezone": "UTC", "basal": [{"time": "00:00", "value": 1}]}}}
GLUCOSE = [entry(minute, wave(minute)) for minute in range(0, 121, 5)]
BOLUS = treatment(50, "SMB", insulin=0.5, _id="a")
MEAL = treatment(60, "Carb Correction", carbs=40, _id="b")
DOSES = [PROFILE, BOLUS, MEAL]


def forecasts(trace):
    return {(forecast.time - START) / 60: forecast for forecast in Forecaster(linear_bundle()).run(trace.events)}


@pytest.fixture
def play(read):
    return lambda *rows: forecasts(read(list(rows), "site.json"))


@pytest.fixture
def clean(play):
    found = play(*GLUCOSE, *DOSES)
    assert found[120].status is Status.OK
    return found


def warnings(trace):
    return "\n".join(inspect_trace(trace)["warnings"])


def test_a_pumps_change_of_zone_leaves_elapsed_time_alone(read):
    before, after = (
        {**record(0, "Bolus", amount=1), "timestamp": iso(minute, offset)} for minute, offset in ((50, 60), (70, -300))
    )
    assert [event.time - START for event in read([after, before]).events] == [3000, 4200]


def test_a_dose_dated_ahead_is_kept_and_reported_and_not_yet_on_board(read, clean):
    trace = read([*GLUCOSE, *DOSES, treatment(180, "Correction Bolus", insulin=3)])
    assert (values(trace, "bolus"), forecasts(trace)) == ([0.5, 3], clean)
    assert "1 of the doses and meals lie ahead" in warnings(trace)


def test_rows_from_a_board_that_woke_in_1970_are_named_and_cost_no_history(read, clean):
    trace = read([*GLUCOSE, *DOSES, {"sgv": 99, "date": 60_000}, {"sgv": 99, "dateString": "1970-01-01T00:06:00Z"}])
    assert forecasts(trace)[120] == clean[120]
    assert "skipped 1 row: not a date and time" in said(trace)
    assert "nothing lies between 1970-01-01" in warnings(trace)


def test_a_reading_by_two_routes_counts_once(play, clean):
    assert play(*GLUCOSE, entry(115, wave(115)), entry(115.1, wave(115) + 1), *DOSES)[120] == clean[120]


def test_a_bolus_under_a_second_id_counts_once_and_a_second_micro_bolus_counts(play, clean):
    assert play(*GLUCOSE, *DOSES, {**BOLUS, "_id": "c"}, treatment(50.1, "SMB", insulin=0.5)) == clean
    assert play(*GLUCOSE, *DOSES, treatment(53, "SMB", insulin=0.5))[55].iob == pytest.approx(1, abs=0.005)


def test_rows_out_of_order_are_put_in_order(play, clean):
    assert play(*GLUCOSE[1::2], *DOSES[::-1], *GLUCOSE[::-2]) == clean


def test_backfill_is_used_from_when_it_was_known_and_starts_no_forecast(read):
    rows = {minute: f"{iso(minute)},glucose,{wave(minute)}," for minute in range(0, 121, 5)}
    late = {**rows, 110: rows[110] + iso(117)}
    on_time, backfilled = (
        forecasts(read("\n".join(["time,kind,value,known_at", *each.values()]))) for each in (rows, late)
    )
    assert backfilled[110].status is Status.STALE_GLUCOSE
    assert (backfilled[115] == on_time[115], backfilled[120] == on_time[120]) == (False, True)


def test_rows_dated_years_ahead_change_no_forecast_and_are_named(read, clean):
    trace = read([entry(2e6, 300), treatment(2e6, "SMB", insulin=5), *GLUCOSE, *DOSES])
    found = forecasts(trace)
    assert (found.pop(2e6).status.is_refusal, found) == (True, clean)
    assert "a clock or a year may be wrong" in warnings(trace)


@pytest.mark.parametrize("every_min", [1, 15])
def test_a_faster_or_slower_sensor_warms_up_by_time(read, every_min):
    trace = read([entry(minute, wave(minute)) for minute in range(0, 61, every_min)])
    found = forecasts(trace)
    assert (found[15].status, found[30].status) == (Status.WARMING_UP, Status.NO_INSULIN_DATA)
    assert [inspect_trace(trace)["glucose"][name] for name in ("interval_min", "coverage_percent")] == [every_min, 100]


def test_mmol_is_converted_where_that_is_certain_and_refused_where_not(play, clean):
    converted = play(*({**row, "sgv": row["sgv"] / 18.01559} for row in GLUCOSE), *DOSES)
    assert converted[120].values == pytest.approx(clean[120].values, abs=0.02)
    assert play(*GLUCOSE, entry(125, 6.1))[125].status is Status.WRONG_UNIT
    with pytest.raises(GlucastError, match="--glucose-unit"):
        play(entry(0, 6), entry(5, 7), entry(10, 9))


def test_codes_limits_flat_lines_and_finger_sticks(play, clean):
    meter = {"type": "mbg", "mbg": 250, "date": entry(125, 0)["date"]}
    assert play(*GLUCOSE, *DOSES, entry(117, 38), entry(122, 12), meter) == clean
    limits = play(*GLUCOSE, entry(125, "LOW"), entry(130, "High"))
    assert [(limits[minute].glucose, limits[minute].status) for minute in (125, 130)] == [
        (40, Status.SENSOR_LIMIT),
        (400, Status.SENSOR_LIMIT),
    ]
    assert play(*({**row, "sgv": 120} for row in GLUCOSE))[120].status is Status.STUCK_SENSOR


@pytest.mark.parametrize("fields", [{"percent": 100}, {"percent": 200, "enteredBy": "openaps://medtronic/722"}])
def test_a_percent_temp_cancelled_with_no_rate_is_the_absolute_temp_that_ran(play, clean, fields):
    temp = treatment(60, "Temp Basal", duration=120, **fields)
    cancel = treatment(90, "Temp Basal")
    absolute = play(*GLUCOSE, *DOSES, treatment(60, "Temp Basal", absolute=2, duration=30))
    assert play(*GLUCOSE, *DOSES, temp, cancel) == absolute != clean


@pytest.mark.parametrize("newer_name", ["a.json", "z.json"])
def test_of_overlapping_exports_the_edit_and_the_deletion_stand(save, play, newer_name):
    edited = {**MEAL, "carbs": 25, "srvModified": 2}
    deleted = {**BOLUS, "isValid": False}
    save([*GLUCOSE, PROFILE, BOLUS, {**MEAL, "srvModified": 1}], "site/m.json")
    trace = read_trace(save([edited, deleted], f"site/{newer_name}").parent)
    assert (values(trace, "carbs"), values(trace, "bolus")) == ([25], [])
    assert forecasts(trace) == play(*GLUCOSE, PROFILE, edited)


def test_rows_that_share_an_id_but_not_a_time_all_count(read):
    assert values(read([treatment(minute, "SMB", insulin=1, _id="hidden") for minute in (0, 5)]), "bolus") == [1, 1]


def test_a_square_bolus_that_grew_between_two_copies_counts_once(play):
    running, finished = (record(30, "Bolus", amount=given, programmed=3, duration=60) for given in (1, 3))
    assert play(*GLUCOSE, finished, running) == play(*GLUCOSE, running, finished) == play(*GLUCOSE, finished)
