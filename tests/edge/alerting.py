"""A daemon in this process whose clocks a test moves, and whose alerts go to a list at once."""

from contextlib import ExitStack
from dataclasses import replace

from builders import START, event
from glucast import Forecaster
from glucast_bridge import LIVE
from glucast_edge import clock
from glucast_edge.alerts import outbox
from glucast_edge.daemon import Daemon
from glucast_edge.status import summary
from glucast_edge.storage.notes import write_note
from plain_model import save_plain_model


class AlertingRig:
    """`sent` holds the minute and the alert of each delivery, and `tries` the minute of each try.

    It runs the plain model, and the fields in `overrides` take the place of that one's in each forecast.
    """

    def __init__(self, config, monkeypatch):
        self.config = replace(config, model=save_plain_model(config.state.parent), on_alert="true")
        self.overrides = {}
        self.minute = 0
        self.clock_error_s = 0
        self.boot = "first"
        self.booted_min = -60
        self.failure = None
        self.sent = []
        self.tries = []
        self._running = ExitStack()
        monkeypatch.setattr(clock, "now", lambda: START + round(self.minute * 60) + self.clock_error_s)
        monkeypatch.setattr(
            clock, "uptime", lambda: clock.Uptime(self.boot, round((self.minute - self.booted_min) * 60))
        )
        monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
        monkeypatch.setattr("glucast_edge.daemon._HEARTBEAT_S", 0)
        monkeypatch.setattr(outbox, "dispatch", self._dispatch)
        monkeypatch.setattr(outbox.Outbox, "post", _post_and_send)
        forecast = Forecaster._add_forecast
        monkeypatch.setattr(Forecaster, "_add_forecast", lambda *given: replace(forecast(*given), **self.overrides))

    def start(self, **settings):
        self.stop()
        self.config = replace(self.config, **settings)
        self.daemon = self._running.enter_context(Daemon(self.config, durable=False))
        self.daemon.tick()
        return self

    def stop(self):
        self._running.close()

    def reboot(self):
        self.stop()
        self.boot += "+"
        self.booted_min = self.minute
        return self.start()

    def take(self, minute, kind, value, replay_id=LIVE, **fields):
        self.daemon.take(event(minute, kind, value, **fields), replay_id)
        self.daemon.tick()

    def live(self, *levels, **fields):
        """Let five minutes pass before each reading."""
        for level in levels:
            self.minute += 5
            self.take(self.minute, "glucose", level, **fields)
        return self

    def settle(self, **fields):
        """Live an hour in range."""
        return self.live(*[120, 121] * 6, **fields)

    def wait(self, minutes):
        for _ in range(minutes):
            self.minute += 1
            self.daemon.tick()
        return self

    def status(self):
        return summary.gather(self.config.state, 1)

    @property
    def kinds(self):
        return [alert.kind.value for _, alert in self.sent]

    @property
    def last(self):
        return self.sent[-1][1]

    def minutes_of(self, kind):
        return [minute for minute, alert in self.sent if alert.kind == kind]

    def _dispatch(self, alert, deliveries, **_):
        self.tries.append(self.minute)
        if not self.failure:
            for delivery in deliveries:
                self.sent.append((self.minute, alert))
                write_note(delivery.receipts_path, delivery.receipts)
        return [self.failure] * len(deliveries)


def _post_and_send(self, alerts):
    self._alerts = alerts
    self._do_round()
