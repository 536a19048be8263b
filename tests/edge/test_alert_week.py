"""A simulated week, live through the real daemon and Apprise, gives one alert an episode whatever goes wrong."""

import fcntl
import random
from dataclasses import replace
from itertools import cycle

import pytest
from rigs import Device, published, until

from glucast import Forecaster, load_bundle
from glucast.events import local_datetime
from glucast_edge.status import report
from glucast_hil.simulator.person import simulate
from plain_model import save_plain_model

SEED = 0
# The daemon's clocks follow a file, so that a week passes in seconds.
CLOCKS = """
from pathlib import Path
from glucast_edge import clock, daemon
clock.now = lambda: int(Path({path!r}).read_text())
clock.uptime = lambda: clock.Uptime("boot", clock.now())
daemon._PUBLISH_GAP_S = 0
"""
FAULTS = (
    "killed while sending",
    "unreachable",
    "killed at the reading",
    "killed once it is sent",
    "unreachable, killed",
)


@pytest.fixture
def config(config, tmp_path):
    return replace(config, model=save_plain_model(tmp_path))


class Week:
    def __init__(self, start, cable, state, webhook, folder):
        self.webhook = webhook
        self.kills = 0
        self._state = state
        self._device = Device(cable)
        self._clock = folder / "clock"
        (folder / "urls").write_text(webhook.url)
        flags = ("--port", cable.path, "--notify-file", folder / "urls", "--no-alert-urgent", "--no-alert-no-forecast")
        self._start = lambda: start(*flags, before=CLOCKS.format(path=str(self._clock)))
        self._daemon = None

    def send(self, event):
        self._clock.with_suffix(".new").write_text(str(event.arrival))
        self._clock.with_suffix(".new").replace(self._clock)
        self._daemon = self._daemon or self._start()
        self._device.send(event)

    def kill(self):
        self._daemon.kill()
        self._daemon = self._start()
        self.kills += 1

    def await_alerts(self, count):
        until(lambda: len(self.webhook.received) >= count)

    def await_failure(self, is_shown):
        until(lambda: ("cannot be reached" in report.read(self._state)["problems"].get("alerts", "")) == is_shown)

    def end(self, last_reading):
        until(lambda: report.parse_time(published(self._state)["time"]) == last_reading)
        self._daemon.stop()
        with (self._state / "alerts" / "alerts.lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # no courier is on its way

    def begin_episode(self, reading, fault):
        count = len(self.webhook.received) + 1
        self.webhook.is_reachable = not fault.startswith("unreachable")
        if fault == "killed while sending":
            self.webhook.may_answer.clear()
        self.send(reading)
        if not self.webhook.is_reachable:
            self.await_failure(is_shown=True)
        elif fault != "killed at the reading":
            self.await_alerts(count)
        if "killed" in fault:
            self.kill()
        self.webhook.may_answer.set()
        if self.webhook.is_reachable:
            self.await_alerts(count)
        else:
            self.await_failure(is_shown=True)
        self.webhook.is_reachable = True


def test_a_week_gives_exactly_one_alert_an_episode(start, cable, config, webhook, tmp_path):
    week = Week(start, cable, config.state, webhook, tmp_path)
    rng = random.Random(SEED)
    faults = cycle(FAULTS)
    forecaster = Forecaster(load_bundle(config.model))
    episodes = []  # the times of day of each one's readings
    warned = False
    for event in simulate(7, SEED).events:
        answer = forecaster.feed(event)
        if answer is None or answer is not forecaster.latest:
            week.send(event)
            continue
        if answer.low_warning and not warned:
            episodes.append([])
            week.begin_episode(event, next(faults))
        else:
            week.send(event)
            week.await_alerts(len(episodes))
            if rng.random() < (0.03 if answer.low_warning else 0.002):
                week.kill()
        warned = answer.low_warning
        if warned:
            episodes[-1].append(f"({local_datetime(event.time, event.utc_offset_min):%H:%M})")
    week.await_failure(is_shown=False)
    week.end(forecaster.latest.time)
    assert len(episodes) >= len(FAULTS) and week.kills > len(FAULTS)
    assert len(webhook.received) == len(episodes)
    assert all(alert["message"][-7:] in times for alert, times in zip(webhook.received, episodes))
