"""The table of thresholds replays exactly the warnings that the daemon gave."""

from dataclasses import replace

from rigs import play

from builders import START, event
from glucast import Kind, Status, load_bundle
from glucast.formats.store_format import LogEntry
from glucast_edge import clock
from glucast_edge.daemon import Daemon
from glucast_edge.status import report
from glucast_edge.status.past_alerts import PastAlerts
from glucast_edge.status.past_log import read_log
from glucast_edge.status.thresholds import read_table
from glucast_edge.storage import layout
from glucast_hil.simulator.person import simulate

NOT_THE_NEWEST = (Status.STALE_GLUCOSE, Status.DUPLICATE_READING, Status.FUTURE_READING, Status.SENSOR_ERROR)


def troubled_days():
    """Three days of a person who runs low, with each fault of a sensor or a clock. The long ones meet a warning."""
    events = []
    count = 0
    for item in simulate(3, seed=1, start=START).events:
        if not item.is_reading:
            events.append(item)
            continue
        count += 1
        reading = replace(item, value=max(round(0.65 * item.value), 45), known_at=item.time)
        if 135 <= count < 165:  # a gap in which a warning lapses
            continue
        if 245 <= count < 258:  # an outage, after which the readings come late
            reading = replace(reading, known_at=reading.time + 1200)
        elif 400 <= count < 416:
            reading = replace(reading, value=72)  # a stuck sensor
        elif 558 <= count < 578:  # the clock is set back, and then put right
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


def test_the_row_in_use_has_the_episodes_that_the_daemon_published(config, wall_clock, monkeypatch):
    monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
    uptime = clock.uptime()
    monkeypatch.setattr(clock, "uptime", lambda: uptime)
    episodes = {}  # the time of the first reading that showed each
    with Daemon(replace(config, model=None), durable=False) as daemon:
        for item in troubled_days():
            wall_clock(item.arrival)
            answers = play(daemon, [item])
            if not answers or answers[0].status in NOT_THE_NEWEST:
                continue
            uptime = uptime._replace(seconds=uptime.seconds + 300)
            if low := report.read(config.state)["low"]:
                episodes.setdefault(low["since"], item.time)
    alerted = list(episodes.values())
    in_use = read_table(config.state)["in_use"]
    replayed = PastAlerts(read_log(layout.store_path(config.state), 30).readings, [in_use, 0.9]).alerts
    assert in_use == load_bundle().adaptation["low_threshold"]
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
    assert expected[-1] > expected[-5] > 0
    assert [entry.forecast_30 is not None for entry in stored] == [False] * 15 + [True]
