"""What the chart and the words hold, from a real daemon's store and with no browser."""

import math
import re
from html import unescape

import pytest
from served_rig import LAST_MIN, evening

from builders import START, event
from glucast import GlucastError
from glucast_bridge import LIVE
from glucast_edge import clock, page
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.page.chart import draw_chart
from glucast_edge.status import summary
from glucast_edge.status.recent import read_recent

UNTIL = START + LAST_MIN * 60


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Give the status and the recent hours, three minutes after the last reading of some events."""
    monkeypatch.setattr(clock, "now", lambda: UNTIL + 180)

    def read(events):
        with Daemon(Config(state=tmp_path), durable=False) as daemon:
            for item in events:
                daemon.take(item, LIVE)
            daemon.tick()
            return summary.gather(tmp_path, 7), read_recent(tmp_path / "store.db", UNTIL)

    return read


def words(html):
    return " ".join(unescape(re.sub(r"<.*?>", " ", html.partition("<body>")[2], flags=re.DOTALL)).split())


def by_minute(series):
    return {(time - START) // 60: value for time, value in series.items()}


def test_only_what_counts_in_a_forecast_is_drawn(read):
    events = [item for item in evening(135, 132, has_pump=False) if not START + 3000 < item.time < START + 6000]
    _, recent = read(
        [
            *events,
            event(20, "glucose", events[4].value, withdrawn=True),
            event(72, "glucose", 5),  # an error code
            event(10, "bolus", 9),  # before the chart
            event(60, "bolus", 2),
            event(60.2, "bolus", 2),  # the same dose under another id
            event(90, "bolus", 4),
            event(90, "bolus", 4, withdrawn=True),
            event(100, "bolus", 500),  # absurd
            event(LAST_MIN + 2, "bolus", 1),  # since the last reading
            event(LAST_MIN + 9, "bolus", 7),  # dated ahead
            event(LAST_MIN - 27, "carbs", 60, 60),  # half has been eaten
        ]
    )
    assert list(by_minute(recent.readings)) == [*range(25, 51, 5), *range(100, LAST_MIN + 1, 5)]
    assert by_minute(recent.boluses) == {60: 2, LAST_MIN + 2: 1}
    assert sum(recent.carbs.values()) == pytest.approx(30)


def test_the_basal_rate_is_what_the_pump_gave(read):
    pump = [event(40, "basal", 0.8), event(60, "temp_basal", 2, 30), event(120, "suspend"), event(150, "resume")]
    status, recent = read(evening(135, 132, *pump, has_pump=False))
    rates = by_minute(recent.basal)
    assert math.isnan(rates[30])
    assert [rates[minute] for minute in (50, 70, 100, 130, 160)] == [0.8, 2, 0.8, 0, 0.8]
    basal = draw_chart(status["forecast"], recent, "mg/dL").basal
    assert basal.newest == "0.8 U/h"
    assert basal.suspends == [(33.3, 10, True)]  # the chart runs from minute 20 to minute 320


def test_the_labels_add_up_to_the_doses_and_the_lines_are_at_their_levels(read):
    status, recent = read(evening(60, 54))
    chart = draw_chart(status["forecast"], recent, "mmol/L")
    boluses, carbs = chart.doses
    assert len(boluses.groups) > 1
    assert sum(float(group.total) for group in boluses.groups) == pytest.approx(3 + 18 * 0.15)
    assert [(group.x, group.total) for group in carbs.groups] == [(3.7, "45")]
    assert (chart.low.text, chart.urgent.text) == ("3.9", "3.0")
    assert chart.newest == (60, chart.urgent.at)
    assert chart.low.at < chart.urgent.at


def test_a_store_that_is_unreadable_or_was_read_earlier_is_not_shown_as_no_doses(read, tmp_path):
    status, _ = read(evening(135, 132))
    (tmp_path / "other.db").write_text("This is no store.")
    with pytest.raises(GlucastError, match="cannot read the store"):
        read_recent(tmp_path / "other.db", UNTIL)
    for recent in (None, read_recent(tmp_path / "store.db", UNTIL - 5 * 3600)):
        text = words(page.render(status, recent, None, "mg/dL"))
        assert "The chart is not whole" in text and "none recorded" not in text


def test_a_misdated_low_is_told_beside_the_current_reading(read):
    status, recent = read([*evening(135, 132), event(LAST_MIN + 90, "glucose", 58)])
    text = words(page.render(status, recent, None, "mg/dL"))
    assert text.startswith("LOW NOW 58 mg/dL, dated 04:50.")


def test_a_forecast_that_ran_out_since_it_was_read_is_not_shown(read, monkeypatch):
    status, recent = read(evening(135, 132))
    was = clock.uptime()
    monkeypatch.setattr(clock, "uptime", lambda: was._replace(seconds=was.seconds + 16 * 60))
    assert words(page.render(status, recent, None, "mg/dL")).startswith("NO CURRENT FORECAST")


@pytest.mark.parametrize(("days", "lows", "remark"), [(30, 12, None), (30, 9, "lows"), (2.5, 12, "days")])
def test_the_record_marks_the_threshold_in_use_and_says_when_it_is_thin(read, days, lows, remark):
    status, recent = read(evening(135, 132))
    rows = [
        {"threshold": 0.1, "caught": 8, "median_lead_min": 25, "false_by_day": 31, "false_by_night": 4},
        {"threshold": 0.35, "caught": 0, "median_lead_min": None, "false_by_day": 2, "false_by_night": 1},
    ]
    table = {"days": days, "lows": lows, "in_use": 0.35, "night": "22:00-07:00", "rows": rows}
    text = words(page.render(status, recent, table, "mmol/L"))
    assert f"0.1 8/{lows} 25 min 31 4 0.35 in use 0/{lows} – 2 1" in text
    assert re.findall(r"Too few (\w+) to choose by", text) == ([remark] if remark else [])
    score = status["accuracy"]["rmse"][0]
    assert f"30 min ahead {score['glucast'] / 18.01559:.1f} {score['persistence'] / 18.01559:.1f}" in text
    assert "too few to judge by" in text
