"""How the table of thresholds counts, on logs whose probabilities are made by hand."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from builders import event
from glucast import GlucastError
from glucast.formats.store_format import LogEntry
from glucast_edge.status.thresholds import read_table
from glucast_edge.storage import layout
from glucast_edge.storage.store import Store

DAY_MIN = 1440
NOON = 720


def log(lows=(), probabilities=(), until=DAY_MIN, every=5, **fields):
    """Readings of 120 mg/dL, but 60 for 45 minutes from each of `lows`. `probabilities` are by minute, or else 0."""
    entries = []
    for minute in range(0, until + 1, every):
        mg_dl = 60 if any(start <= minute < start + 45 for start in lows) else 120
        probability = dict(probabilities).get(minute, 0.0)
        entries.append(LogEntry("serial", event(minute, "glucose", mg_dl, **fields), "ok", low_probability=probability))
    return entries


def changed(entry, **fields):
    return entry._replace(event=replace(entry.event, **fields))


@pytest.fixture
def table(config):
    def table(entries, days=30):
        layout.store_path(config.state).unlink(missing_ok=True)
        with closing(Store(layout.store_path(config.state), durable=False)) as store:
            store.append(entries)
        return read_table(config.state, days)

    return table


def row(table, threshold=0.3):
    """The lows caught, their median lead, and the false alerts by day and by night."""
    (found,) = (row for row in table["rows"] if row["threshold"] == threshold)
    return found["caught"], found["median_lead_min"], found["false_by_day"], found["false_by_night"]


def test_each_threshold_has_its_own_alerts(table):
    rising = {NOON - 30: 0.15, NOON - 25: 0.2, NOON - 20: 0.35, NOON - 15: 0.35, NOON - 10: 0.5, NOON - 5: 0.9}
    result = table(log([NOON], {**rising, 180: 0.25, 1000: 0.45}))
    assert (result["days"], result["lows"], result["in_use"], result["night"]) == (1, 1, None, "22:00-07:00")
    assert {each["threshold"]: row(result, each["threshold"]) for each in result["rows"]} == {
        0.1: (1, 30, 1, 1),
        0.2: (1, 25, 1, 1),
        0.3: (1, 20, 1, 0),
        0.4: (1, 10, 1, 0),
        0.5: (1, 10, 0, 0),
        0.7: (0, None, 0, 0),
    }


@pytest.mark.parametrize(
    ("lead_min", "expected"), [(5, (0, None, 0, 0)), (10, (1, 10, 0, 0)), (60, (1, 60, 0, 0)), (65, (0, None, 1, 0))]
)
def test_an_unbroken_warning_is_judged_by_its_start(table, lead_min, expected):
    assert row(table(log([NOON], dict.fromkeys(range(NOON - lead_min, NOON), 0.9)))) == expected


@pytest.mark.parametrize(("minute", "false_alerts"), [(DAY_MIN - 60, 1), (DAY_MIN - 55, 0)])
def test_an_alert_is_judged_only_once_its_hour_is_over(table, minute, false_alerts):
    assert row(table(log(probabilities={minute: 0.9}))) == (0, None, 0, false_alerts)


@pytest.mark.parametrize(("local", "is_night"), [(415, True), (420, False), (1315, False), (1320, True)])
def test_night_goes_by_local_time(table, local, is_night):
    entries = log(probabilities={local + 300: 0.9}, until=2 * DAY_MIN, utc_offset_min=-300)
    assert row(table(entries))[2:] == (not is_night, is_night)


@pytest.mark.parametrize("every", [1, 5, 15])
def test_every_sensor_gives_the_same_table(table, every):
    entries = log([NOON], {**dict.fromkeys(range(NOON - 30, NOON), 0.9), 900: 0.9}, every=every)
    # Four minutes under 70 mg/dL are no low.
    entries = [changed(entry, value=68) if 300 <= at * every < 304 else entry for at, entry in enumerate(entries)]
    result = table(entries)
    assert (result["days"], result["lows"], row(result)) == (1, 1, (1, 30, 1, 0))


def test_a_gap_is_no_part_of_the_days_and_does_not_excuse_an_alert(table):
    entries = log(probabilities={NOON: 0.9}, until=2 * DAY_MIN)
    result = table(entries[: NOON // 5 + 1] + entries[(NOON + DAY_MIN) // 5 :])
    assert (result["days"], row(result)) == (1, (0, None, 1, 0))


def test_withdrawn_readings_are_no_low_but_their_alert_was_heard(table):
    entries = log([NOON], {NOON - 20: 0.9})
    withdrawals = [LogEntry("serial", replace(e.event, withdrawn=True)) for e in entries if e.event.value < 70]
    result = table(entries + withdrawals)
    assert (result["lows"], row(result)) == (0, (0, None, 1, 0))


def test_repeats_error_codes_and_readings_dated_ahead_count_for_nothing(table):
    entries = []
    for entry in log([NOON], {NOON - 20: 0.9, 1000: 0.9}):
        time = entry.event.time
        entries += [
            entry,
            entry,
            LogEntry("dexcom", replace(entry.event, time=time + 20, value=60), "duplicate_reading"),
            LogEntry("dexcom", replace(entry.event, time=time + 100, value=5), "sensor_error"),
            LogEntry("dexcom", replace(entry.event, time=time + 4000, value=60, known_at=time), "future_reading"),
        ]
    result = table(entries)
    assert (result["days"], result["lows"], row(result)) == (1, 1, (1, 20, 1, 0))


@pytest.mark.parametrize("error_s", [-20 * 365 * 86400, 365 * 86400])
@pytest.mark.parametrize("position", [100, 289])
def test_a_stray_date_does_not_move_the_days(table, error_s, position):
    entries = log([NOON], {NOON - 20: 0.9, 1000: 0.9})
    expected = table(entries)
    entries.insert(
        position, LogEntry("serial", changed(entries[0], time=entries[0].event.time + error_s).event, "warming_up")
    )
    assert table(entries) == expected


def test_hours_that_came_twice_count_once(table):
    first = log([NOON], {NOON - 20: 0.9}, until=NOON + 120)
    second = log(probabilities={1000: 0.9})[(NOON - 60) // 5 :]
    result = table(first + [changed(e, time=e.event.time + 120, known_at=e.event.time + 120) for e in second])
    assert (result["days"], result["lows"], row(result)) == (1, 0, (0, None, 1, 0))


def test_a_low_that_was_backfilled_after_an_outage_was_missed(table):
    entries = log([NOON])
    outage = slice((NOON - 60) // 5, (NOON + 120) // 5)
    falling = {NOON - 25: 110, NOON - 20: 95, NOON - 15: 80, NOON - 10: 72}  # a trend that would have warned in time
    for minute, mg_dl in falling.items():
        entries[minute // 5] = changed(entries[minute // 5], value=mg_dl)
    known_at = entries[outage.stop].event.time + 900
    entries[outage] = [
        LogEntry("serial", replace(e.event, known_at=known_at), "stale_glucose") for e in entries[outage]
    ]
    result = table(entries)
    assert (result["days"], result["lows"], row(result)) == (1, 1, (0, None, 0, 0))


def test_a_warning_that_began_in_late_readings_alerts_at_the_first_timely_one(table):
    entries = log()
    late = changed(entries[NOON // 5], value=65, known_at=entries[NOON // 5 + 4].event.time)
    entries[NOON // 5 : NOON // 5 + 4] = [LogEntry("serial", late.event, "stale_glucose")]
    assert row(table(entries)) == (0, None, 1, 0)


def test_a_reading_that_is_withdrawn_and_sent_again_stands(table):
    entries = log([NOON], {NOON - 20: 0.9})
    again = [each for entry in entries for each in (entry, changed(entry, withdrawn=True), entry)]
    assert table(again) == table(entries)


def test_only_the_last_days_count_and_a_low_across_their_start_does_not(table):
    entries = log([NOON, DAY_MIN - 10, DAY_MIN + NOON], {300: 0.9, DAY_MIN + 300: 0.9}, until=2 * DAY_MIN)
    results = [table(entries, days) for days in (1, 2)]
    assert [(result["days"], result["lows"], row(result)[3]) for result in results] == [(1, 1, 1), (2, 3, 2)]


def test_days_with_no_probability_are_left_out(table):
    entries = log([NOON, DAY_MIN + NOON], until=2 * DAY_MIN)
    without = [entry._replace(low_probability=None) for entry in entries]
    result = table(without[: DAY_MIN // 5] + entries[DAY_MIN // 5 :])
    assert (result["days"], result["lows"]) == (1, 1)
    assert table(without) == {"days": 0, "lows": 0, "in_use": None, "night": "22:00-07:00", "rows": []}


def test_no_store_is_an_empty_table_and_none_is_made(config):
    assert read_table(config.state)["rows"] == []
    assert not config.state.exists()


@pytest.mark.parametrize(
    "damage", ["status = 'o#'", "status = x'00'", "low_probability = 'x'", "low_probability = 9e99"]
)
def test_damage_to_an_answer_gives_no_alert(table, config, damage):
    expected = table(log())
    with closing(sqlite3.connect(layout.store_path(config.state))) as database, database:
        database.execute(f"UPDATE events SET {damage} WHERE id = 100")
    assert read_table(config.state) == expected


def test_damage_to_a_reading_is_an_error(table, config):
    table(log())
    with closing(sqlite3.connect(layout.store_path(config.state))) as database, database:
        database.execute("UPDATE events SET value = 60 WHERE id = 100")
    with pytest.raises(GlucastError, match="cannot read the store: event 100 does not match its checksum"):
        read_table(config.state)
