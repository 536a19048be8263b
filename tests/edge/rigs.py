"""The daemon in this process and in its own, a device on a cable, and a day of events."""

import os
import select
import subprocess
import sys
import time
import tty
from contextlib import ExitStack, suppress
from dataclasses import replace

from builders import event, readings
from glucast import Forecaster, GlucastError, Trace, load_bundle
from glucast.readers.native.store import read_store
from glucast_bridge import LIVE, DeviceLink
from glucast_edge.daemon import Daemon
from glucast_edge.sources import open_source, polled_sources
from glucast_edge.status import report
from waiting import PATIENCE_S, until


def day(minutes=240):
    doses = [event(-400, "bolus", 1), event(-400, "basal", 0.8), event(42, "bolus", 3), event(44, "carbs", 40)]
    temps = [event(minute, "temp_basal", minute % 7 / 4, 30) for minute in range(1, minutes, 23)]
    return list(Trace((*readings(minutes), *doses, *temps)).events)


def offline(config, events):
    return list(Forecaster(load_bundle(config.model)).run(events))


def published(state):
    """The newest forecast in forecast.json, current or not."""
    with suppress(GlucastError):
        document = report.read(state)
        return document["forecast"] or document["stale_forecast"]
    return None


def forecast_at(state, reading_time):
    until(lambda: published(state) and report.parse_time(published(state)["time"]) == reading_time)
    return published(state)


def play(daemon, events, replay_id=LIVE):
    """The answers to the readings, from a daemon in this process."""
    forecasts = []
    for item in events:
        forecasts.append(daemon.take(item, replay_id).forecast)
        daemon.tick()
    return list(filter(None, forecasts))


class Rig:
    def __init__(self, config, set_clock):
        self.config = config
        self.set_clock = set_clock
        self._running = ExitStack()

    def start(self, **settings):
        self.stop()
        self.config = replace(self.config, **settings)
        self.daemon = self._running.enter_context(Daemon(self.config, durable=False))
        self.sources = {}
        for name in polled_sources(self.config):
            self.sources[name] = open_source(name, self.config, self.daemon.live.newest_times.get(name, {}))
        return self

    def stop(self):
        self._running.close()

    def poll(self, now=None):
        """The newest forecast after each source has been asked."""
        if now is not None:
            self.set_clock(now)
        snapshots = {name: snapshot for name, source in self.sources.items() if (snapshot := source.poll())}
        self.pushed = self.daemon.receive(snapshots) if snapshots else b""
        return self.daemon.live.forecaster.latest

    @property
    def problems(self):
        return self.daemon.health.problems

    def stored(self, kind):
        """What the store holds of a kind, withdrawals applied."""
        active = []
        for item in read_store(self.config.state).events:
            if item.kind == kind:
                change = active.remove if item.withdrawn else active.append
                change((item.time, item.value))
        return sorted(active)


class Process:
    def __init__(self, state, *flags, env=None, before=""):
        self.log_path = state.with_name(f"{state.name}.log")
        code = f"{before}\nimport runpy; runpy.run_module('glucast_cli', run_name='__main__')"
        words = [sys.executable, "-c", code, "run", "--state", state, *flags]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NOTIFY_", "GLUCAST_"))}
        environment = {**inherited, "OPENBLAS_NUM_THREADS": "1", **(env or {})}
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(list(map(str, words)), stderr=log, env=environment, start_new_session=True)

    @property
    def log(self):
        return self.log_path.read_text()

    def ready(self):
        until(lambda: "ready:" in self.log or self.process.poll() is not None)
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Cable:
    """A pty behind a symbolic link, as udev names a USB port."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.end, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.path.symlink_to(os.ttyname(self._far_end))

    def pull(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self.end)
            os.close(self._far_end)


class Device:
    def __init__(self, line, replay_id=LIVE):
        self.line = line
        self.link = DeviceLink(replay_id, timeout_s=0.2)

    def send(self, event):
        return self._reply(self.link.send(event, time.monotonic()))

    def query(self):
        return self._reply(self.link.query(time.monotonic()))

    def play(self, events):
        return [answer.forecast for answer in map(self.send, events) if answer.forecast]

    def listen(self):
        ready = select.select([self.line.end], [], [], 0.05)[0]
        return self.link.receive(os.read(self.line.end, 4096)) if ready else []

    def _reply(self, frame):
        deadline = time.monotonic() + PATIENCE_S
        os.write(self.line.end, frame)
        while self.link.pending:
            assert time.monotonic() < deadline, "the daemon does not answer"
            os.write(self.line.end, self.link.resend(time.monotonic()))
            messages = self.listen()
        return next(message for message in messages if isinstance(message, tuple))
