"""A real daemon in this process, and `glucast serve` beside it, both on the real clock."""

import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from builders import event
from glucast_bridge import LIVE
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from plain_model import save_plain_model

SECRET = "a-secret-of-enough-length"
LAST_MIN = 200  # the minute of an evening's last reading


def evening(before_mg_dl, last_mg_dl, *more, has_pump=True):
    """A meal with its bolus, then a loop's small doses. The last 20 minutes go from one level to the other."""
    levels = {0: 110, 70: 180, LAST_MIN - 20: before_mg_dl, LAST_MIN: last_mg_dl}
    events = [
        event(minute, "glucose", round(np.interp(minute, list(levels), list(levels.values()))))
        for minute in range(0, LAST_MIN + 1, 5)
    ]
    if has_pump:
        events += [event(-400, "basal", 0.8), event(-400, "bolus", 1), event(30, "bolus", 3), event(31, "carbs", 45)]
        events += [event(minute, "bolus", 0.15) for minute in range(40, 130, 5)]
        events.append(event(LAST_MIN - 1, "pump_seen"))
    return sorted([*events, *more], key=lambda item: (item.time, item.is_reading))


class ServedRig(ExitStack):
    def __init__(self, folder, has_secret=False):
        super().__init__()
        self.state = folder / "state"
        self.model = save_plain_model(folder)
        self._flags = []
        if has_secret:
            secret_file = folder / "secret"
            secret_file.touch(0o600)
            secret_file.write_text(SECRET)
            self._flags = ["--secret-file", secret_file]
        self._daemon = self.enter_context(ExitStack())
        self._server = self.enter_context(ExitStack())
        self.address = "127.0.0.1:0"

    @property
    def url(self):
        return f"http://{self.address}/"

    def play(self, events, age_s=90, problems=None, is_bundled=False):
        """Start the daemon, and give it events that are moved in time so that the last is `age_s` old."""
        config = Config(state=self.state, model=None if is_bundled else self.model)
        daemon = self._daemon.enter_context(Daemon(config, durable=False))
        shift_s = int(time.time()) - age_s - events[-1].time
        offset_min = (720 - shift_s // 60) % 1440 - 720  # a zone in which they keep their time of day
        for item in events:
            daemon.take(replace(item, time=item.time + shift_s, utc_offset_min=offset_min, known_at=None), LIVE)
        for topic, problem in (problems or {}).items():
            daemon.health.report(topic, problem)
        daemon.tick()
        return self

    def stop_daemon(self):
        self._daemon.close()

    def wipe(self):
        self.stop_daemon()
        shutil.rmtree(self.state, ignore_errors=True)

    def serve(self):
        """Start the server, at the address that it had if it ran before."""
        words = [sys.executable, "-m", "glucast_cli", "serve", "--state", self.state, "--listen", self.address]
        server = self._server.enter_context(subprocess.Popen([*words, *self._flags], stderr=subprocess.PIPE, text=True))
        self._server.callback(server.kill)
        first_line = server.stderr.readline()
        ready = re.search(r"http://(\S+)/", first_line)
        assert ready, first_line
        self.address = ready[1]
        return self

    def kill_server(self):
        self._server.close()
