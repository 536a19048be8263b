"""Public sample files, against totals that are worked out here from their raw rows."""

import csv
import json
import re

import pytest

from glucast import GlucastError, read_trace
from glucast.inspection.trace import inspect_trace
from readers.facts import facts, said, values


@pytest.fixture
def sample(shared):
    def sample(name):
        path = shared / "formats" / name
        text = path.read_text(encoding="utf-8-sig")
        return read_trace(path), json.loads(text) if name.endswith("json") else list(csv.reader(text.splitlines()))

    return sample


def assert_same(trace, kind, expected):
    assert sorted(values(trace, kind)) == pytest.approx(sorted(map(float, expected)), rel=1e-5)


def test_clarity(sample):
    trace, rows = sample("dexcom-clarity/Clarity_Export_synthetic.csv")
    assert_same(trace, "glucose", [row[7].replace("Low", "40") for row in rows if row[2] == "EGV"])
    assert_same(trace, "bolus", [row[8] for row in rows if row[3] == "Fast-Acting"])
    assert_same(trace, "long_acting", [row[8] for row in rows if row[3] == "Long-Acting"])
    assert inspect_trace(trace)["start"] == "1961-04-12T00:56:47+00:00"


def test_libreview(sample):
    trace, rows = sample("libreview/FreeStyle_Libre_3_synthetic_trimmed.csv")
    scans, historic = ({row[2]: row[4] or row[5] for row in rows if row[3] == kind} for kind in "10")
    assert (len(scans), len(historic)) == (10, 288)
    assert_same(trace, "glucose", {**scans, **historic}.values())


def test_tidepool(sample):
    trace, rows = sample("tidepool/jellyfish_2days.json")
    assert_same(trace, "glucose", [row["value"] * 18.01559 for row in rows if row["type"] == "cbg"])
    assert_same(trace, "bolus", [row["normal"] for row in rows if row["type"] == "bolus"])
    basal = [row for row in rows if row["type"] == "basal"]
    delivered_u = sum(row.get("rate", 0) * row["duration"] / 3.6e6 for row in basal)
    last = trace.events[-1].time - max(event.time for event in trace.events if event.kind.value == "temp_basal")
    unfinished_u = basal[-1]["rate"] * (basal[-1]["duration"] / 3.6e6 - last / 3600)
    assert inspect_trace(trace)["totals"]["basal_u"] == pytest.approx(delivered_u - unfinished_u, abs=0.01)
    assert "skipped 2 rows: a bolus calculation with no carbInput" in said(trace)


@pytest.mark.parametrize(
    "name", ["nightscout/iaps_entries.json", "nightscout/share2_entries.json", "oref0/glucose.json"]
)
def test_entries(sample, name):
    trace, rows = sample(name)
    assert_same(trace, "glucose", [row["sgv"] for row in rows if row["sgv"] > 38])


@pytest.mark.parametrize("name", ["nightscout/iaps_treatments.json", "nightscout/loop_careportal_treatments.json"])
def test_treatments(sample, name):
    trace, rows = sample(name)
    doses = [row.get("enteredinsulin") or row.get("insulin") or 0 for row in rows if row["eventType"] != "Site Change"]
    assert sum(values(trace, "bolus")) == pytest.approx(sum(map(float, doses)))
    assert sum(values(trace, "carbs")) == sum(row.get("carbs") or 0 for row in rows)
    assert_same(trace, "temp_basal", [row.get("absolute", 0) for row in rows if row["eventType"] == "Temp Basal"])


def test_a_receivers_glucose_page_as_decoded(sample):
    trace, rows = sample("dexcom-receiver/4.312.json")
    assert_same(trace, "glucose", [row["EGV"]["Glucose"] for row in rows])


def test_the_oref0_examples_one_by_one(sample):
    assert values(sample("oref0/carbhistory.json")[0], "carbs") == [5, 15]
    assert [fact[1:] for fact in facts(sample("oref0/pumphistory.json")[0])] == [
        ("temp_basal", 0, 14400),
        ("bolus", 0.4),
    ]


def test_only_samples_with_no_events_are_refused(shared):
    refused = []
    for path in sorted([*shared.glob("formats/*/*.json"), *shared.glob("formats/*/*.csv")]):
        if path.parent.name == "nightscout-csv":  # glucast has no reader for it
            continue
        try:
            read_trace(path)
        except GlucastError as error:
            assert re.search("no events|nothing dated|is empty", str(error))
            refused += [path.stem] * (path.parent.name != "medtronic-history")  # those have their own test
    settings_and_results = "profile|devicestatus|autosens|clock|iob|meal|suggested|temp_basal"
    raw_counts_and_calibrations = ["3.469", "5.252"]
    assert [name for name in refused if not re.search(settings_and_results, name)] == raw_counts_and_calibrations


def test_the_oref0_examples_as_a_folder(shared):
    trace = read_trace(shared / "formats/oref0")
    found = {kind: values(trace, kind) for kind in ("bolus", "carbs", "basal", "temp_basal", "insulin_curve")}
    assert found == {"bolus": [0.4], "carbs": [5, 15], "basal": [1], "temp_basal": [0], "insulin_curve": [75]}
    assert len(values(trace, "glucose")) == 6


def test_every_pump_history(shared, sample):
    paths = sorted((shared / "formats/medtronic-history").glob("*.json"))
    assert paths
    for path in paths:
        if all(row["_type"] in ("Prime", "Rewind", "Battery") for row in json.loads(path.read_text())):
            with pytest.raises(GlucastError, match=r"no events|empty"):
                read_trace(path)
            continue
        trace, rows = sample(f"medtronic-history/{path.name}")
        boluses = [row for row in rows if row["_type"] == "Bolus"]
        times = {row["timestamp"] for row in boluses}
        meals = [
            row for row in rows if row.get("carb_input") and (row["timestamp"] in times or "Marker" in row["_type"])
        ]
        minutes = {row["timestamp"]: row["duration (min)"] for row in rows if row["_type"] == "TempBasalDuration"}
        temps = [row for row in rows if row["_type"] == "TempBasal" and row["timestamp"] in minutes]
        assert_same(trace, "bolus", [row["amount"] for row in boluses if row["amount"]])
        assert_same(trace, "carbs", [row["carb_input"] for row in meals])
        assert_same(
            trace,
            "temp_basal",
            [row["rate"] * bool(row["temp"] == "absolute" and minutes[row["timestamp"]]) for row in temps],
        )
