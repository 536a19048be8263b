"""The table of thresholds replays exactly the warnings that the daemon gave."""

from dataclasses import replace

import pytest
from rigs import play

from builders import START, event
from glucast import Kind, Status
from glucast.formats.store_format import LogEntry
from glucast_edge.daemon import Daemon
from glucast_edge.status.past_alerts import PastAlerts
from glucast_edge.status.past_log import read_log
from glucast_edge.status.thresholds import read_table
from glucast_edge.storage import layout
from glucast_hil.simulator.person import simulate

NOT_THE_NEWEST = (Status.STALE_GLUCOSE, Status.DUPLICATE_READING, Status.FUTURE_READING, Status.SENSOR_ERROR)


def troubled_days():
    """Three days of a person who runs low, with each fault of a sensor or a clock at some point."""
    events = []
    count = 0
    for item in simulate(3, seed=1, start=START).events:
        if not item.is_reading:
            events.append(item)
            continue
        count += 1
        reading = replace(item, value=max(round(0.65 * item.value), 45), known_at=item.time)
        if 200 <= count < 230:  # a gap in which a warning lapses
            continue
        if 300 <= count < 320:  # an outage, after which the readings come late
            reading = replace(reading, known_at=reading.time + 1200)
        elif 400 <= count < 416:
            reading = replace(reading, value=72)  # a stuck sensor
        elif 500 <= count < 520:  # the clock is set back, and then put right
            reading = replace(reading, time=reading.time - 86400, known_at=reading.time - 86400)
        events.append(reading)
        if count % 17 == 0:
            events.append(replace(reading, time=reading.time + 10, value=reading.value + 30))
        elif count % 19 == 0:
            events += [replace(reading, withdrawn=True), reading]
        elif count % 23 == 0:
            events.append(replace(reading, time=reading.time + 7200, value=150))
        elif count % 29 == 0:
            events.append(replace(reading, time=reading.time + 100, value=5))
    return events


@pytest.mark.parametrize("threshold", [None, 0.1, 0.55])
def test_the_row_in_use_has_the_daemons_own_episodes(config, wall_clock, threshold):
    alerted = []
    with Daemon(replace(config, model=None, low_threshold=threshold), durable=False) as daemon:
        since = None
        for item in troubled_days():
            wall_clock(item.arrival)
            answers = play(daemon, [item])
            if not answers or answers[0].status in NOT_THE_NEWEST:
                continue
            started_at = daemon.live.forecaster.patient.warning.started_at if answers[0].low_warning else None
            if started_at not in (None, since):
                alerted.append(item.time)
            since = started_at
    in_use = read_table(config.state)["in_use"]
    replayed = PastAlerts(read_log(layout.store_path(config.state), 30).readings, [in_use, 0.9]).alerts
    assert in_use == (threshold or 0.28)
    assert [alert.event.time for alert in replayed[in_use]] == alerted
    assert len(alerted) > 8
    assert replayed[0.9] != replayed[in_use]


def test_history_that_comes_in_one_batch_keeps_every_probability(config):
    config = replace(config, model=None)
    events = [event(minute, Kind.GLUCOSE, 150 - minute) for minute in range(0, 80, 5)]
    with Daemon(config) as daemon:
        daemon.live.take_all(LogEntry("oref0", item) for item in events)
        expected = [answer.low_probability for answer in daemon.model.make_forecaster().run(events)]
        stored = list(daemon.live.store.entries())
    assert [entry.low_probability for entry in stored] == expected
    assert expected[-2] > 0.5
    assert [entry.forecast_30 is not None for entry in stored] == [False] * 15 + [True]
