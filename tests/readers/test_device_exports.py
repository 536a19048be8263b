"""Dexcom Clarity, LibreView and Tidepool."""

import pytest

from glucast import GlucastError
from readers.facts import facts, iso, said

LIBRE = (
    "Patient report,Generated on,01-14-2030 09:40 AM UTC\nA Name,01-01-1980\n"
    "Device,Device Timestamp,Record Type,Historic Glucose mmol/L,Scan Glucose mmol/L,Non-numeric Food,"
    "Rapid-Acting Insulin (units),Carbohydrates (grams),Long-Acting Insulin Value (units),Strip Glucose mmol/L,"
    "Ketone mmol/L,Meal Insulin (units),Correction Insulin (units)\n"
)


def test_clarity_reads_events_and_passes_over_alerts(read):
    trace = read(
        "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Glucose Value (mmol/L),"
        "Insulin Value (u),Carb Value (grams),Duration (hh:mm:ss)\n1,,FirstName,,,,,\n2,,Alert,High,13.9,,,\n"
        + "".join(
            f"3,2030-01-13T00:0{minute}:00,{row}\n"
            for minute, row in enumerate(
                [
                    *("EGV,,10,,,", "EGV,Low,Low,,,", "EGV,High,High,,,", "Calibration,,5,,,", "Carbs,,,,30,"),
                    *("Insulin,Fast-Acting,,2.5,,", "Insulin,Long-Acting,,20,,", "Exercise,Heavy,,,,00:45:00"),
                    "Health,Alcohol,,,,",
                ]
            )
        )
    )
    assert facts(trace) == [
        *[(0, "glucose", 180.156), (1, "glucose", 40), (2, "glucose", 400), (3, "finger_stick", 90.078)],
        *[(4, "carbs", 30), (5, "bolus", 2.5), (6, "long_acting", 20), (7, "exercise", 8, 45)],
    ]
    assert "skipped 1 row: an event that glucast has no kind for" in said(trace)


def test_libreview_from_the_us_with_two_title_rows(read):
    rows = ["0,10,,,,,,,,,", "1,,5,,,,,,,,", "4,,,,3,,,,,2,1", "4,,,,,,,,,2,0.5", "5,,,,,45,,,,,", "4,,,,,,18,,,,"]
    rows += ["2,,,,,,,10,,,", "3,,,,,,,,0.4,,", "5,,,1,,,,,,,"]
    trace = read(LIBRE + "".join(f"Libre,01-13-2030 01:0{minute} PM,{row}\n" for minute, row in enumerate(rows)))
    assert facts(trace) == [
        *[(780, "glucose", 180.156), (781, "glucose", 90.078), (782, "bolus", 3), (783, "bolus", 2.5)],
        *[(784, "carbs", 45), (785, "long_acting", 18), (786, "finger_stick", 180.156)],
    ]
    assert "skipped 1 row: a dose or meal with no amount" in said(trace)


def test_libreview_in_german_and_a_code_page(read):
    text = "Gerät;Gerätezeitstempel;Glukosewert-Verlauf mg/dL;Schnellwirkendes Insulin (Einheiten)\n"
    text += "L;13.01.2030 00:05;99;1,5\n"
    assert facts(read(text.encode("cp1252"))) == [(5, "bolus", 1.5), (5, "glucose", 99)]


def test_libreview_does_not_guess_the_order_of_a_date(read):
    with pytest.raises(GlucastError, match="--date-order"):
        read(LIBRE + "Libre,01-02-2030 01:00 PM,0,10,,,,,,,,,\n")


def test_a_receivers_decoded_records_are_dated_by_its_display(read):
    rows = [{"EGV": {"Glucose": 99}}, {"EGV": {"Glucose": 80, "DisplayOnly": True}}, {"EGV": {"Glucose": 5}}, {}]
    stamps = [{"SystemTime": iso(9000), "DisplayTime": iso(minute, -300)} for minute in range(4)]
    assert facts(read([{"Timestamp": stamp, **row} for stamp, row in zip(stamps, rows)])) == [(0, "glucose", 99)]


@pytest.mark.parametrize("per_minute", [60_000, 1])
def test_tidepool_from_its_api_or_its_site(read, per_minute):
    scheduled = {"deliveryType": "scheduled", "rate": 1.1}
    rows = [
        {"type": "cbg", "value": 10, "units": "mmol/L"},
        {"type": "smbg", "value": 99, "units": "mg/dL"},
        {"type": "basal", "deliveryType": "scheduled", "rate": 1, "duration": per_minute},
        {"type": "basal", "deliveryType": "automated", "rate": 2, "duration": per_minute, "suppressed": scheduled},
        {"type": "basal", "deliveryType": "suspend", "duration": 20 * per_minute},
        {"type": "bolus", "normal": 2, "extended": 1, "expectedExtended": 3, "duration": 40 * per_minute},
        {"type": "wizard", "carbInput": 50, "recommended": {"net": 5}},
        {"type": "food", "nutrition": '{"carbohydrate": {"net": 12, "units": "grams"}}'},
        {"type": "insulin", "dose": {"total": 16}, "formulation": {"simple": {"actingType": "long"}}},
        {"type": "pumpSettings"},
    ]
    trace = read([{**row, "time": iso(minute), "timezoneOffset": -480} for minute, row in enumerate(rows)], "a.json")
    assert facts(trace) == [
        *[
            (0, "glucose", 180.156),
            (1, "finger_stick", 99),
            (2, "basal", 1),
            (3, "basal", 1.1),
            (3, "temp_basal", 2, 1),
        ],
        *[(4, "temp_basal", 0, 20), (5, "bolus", 2), (5, "bolus", 1, 40), (6, "carbs", 50), (7, "carbs", 12)],
        (8, "long_acting", 16),
    ]
    assert (trace.format, {event.utc_offset_min for event in trace.events}) == ("tidepool", {-480})
