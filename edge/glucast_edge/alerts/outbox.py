"""A thread that gets each true alert to each of some receivers once, and tries again where that fails."""

from __future__ import annotations

import fcntl
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Callable

from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast_edge import clock
from glucast_edge.alerts.alert import Alert, AlertKind
from glucast_edge.alerts.dispatch import Delivery, dispatch
from glucast_edge.alerts.mailbox import Mailbox
from glucast_edge.alerts.receivers import Receiver
from glucast_edge.config import Config
from glucast_edge.health import Health, log
from glucast_edge.storage import layout


class Outbox:
    """Sends from a thread of its own, which each report wakes. So it needs no timer for retries and repeats.

    Args:
        topic: The name of its problem in `health`, and of its lock.
        read_receivers: Gives the receivers. It is called at each wake, so an edit of the notify file needs no restart.
        config: The settings.
        health: Where failures are reported.
    """

    def __init__(
        self, topic: str, read_receivers: Callable[[Config], list[Receiver]], config: Config, health: Health
    ) -> None:
        self._topic = topic
        self._read_receivers = read_receivers
        self._config = config
        self._health = health
        self._folder = config.state / layout.ALERTS_NAME
        self._mailboxes: dict[str, Mailbox] = {}
        self._reading_problem: str | None = None
        self._lock: int | None = None
        self._alerts: Sequence[Alert] = ()
        self._is_closed = False
        self._has_work = threading.Event()
        self._thread = threading.Thread(target=self._send_until_closed, daemon=True)

    def post(self, alerts: Sequence[Alert]) -> None:
        """Hand over the alerts that are true at present, in the place of the last ones. This never waits."""
        self._alerts = alerts
        self._has_work.set()
        if not self._thread.ident:
            self._thread.start()

    def close(self) -> None:
        """Let the thread end, without waiting for it. A courier that is on its way goes on."""
        self._is_closed = True
        self._has_work.set()

    def _send_until_closed(self) -> None:
        self._take_lock()
        while self._has_work.wait() and not self._is_closed:
            self._has_work.clear()
            try:
                self._do_round()
            except Exception as error:  # if this thread ended, so would all alerts, and in silence
                self._health.report(self._topic, f"sending raised {type(error).__name__}, and will be tried again")
        if self._lock is not None:
            os.close(self._lock)

    def _take_lock(self) -> None:
        """Wait for the courier of a daemon that was killed, as its receipts are not yet written."""
        with suppress(OSError):  # alerts must go out on a full disk too
            self._folder.mkdir(0o700, exist_ok=True)
            self._lock = os.open(self._folder / f"{self._topic}.lock", os.O_RDWR | os.O_CREAT, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX)

    def _do_round(self) -> None:
        try:
            self._follow(self._read_receivers(self._config))
            self._reading_problem = None
        except GlucastError as error:  # the receivers that were last read stay
            self._reading_problem = str(error)
        while not self._is_closed and self._send_next():
            self._report_problems()
        self._check_new_receivers()
        self._report_problems()

    def _report_problems(self) -> None:
        problems = [f"{box.receiver.name}: {box.problem}" for box in self._mailboxes.values() if box.problem]
        if self._reading_problem:
            problems.insert(0, self._reading_problem)
        self._health.report(self._topic, "; ".join(problems) or None)

    def _follow(self, receivers: list[Receiver]) -> None:
        repeat_s = self._config.urgent_repeat * MINUTE
        known = self._mailboxes
        self._mailboxes = {}
        for receiver in receivers:
            mailbox = known.get(receiver.identity) or Mailbox(receiver, self._folder, repeat_s)
            mailbox.receiver = receiver
            self._mailboxes[receiver.identity] = mailbox

    def _send_next(self) -> bool:
        """Send the most pressing alert that is due to anyone, and tell whether there was one."""
        for alert in self._alerts:
            due = [mailbox for mailbox in self._mailboxes.values() if mailbox.is_due(alert)]
            if due:
                self._send(alert, due)
                return True
        return False

    def _send(self, alert: Alert, mailboxes: list[Mailbox]) -> None:
        started = clock.uptime()
        is_loud = alert.kind is AlertKind.URGENT and self._config.break_quiet
        deliveries = [mailbox.delivery(alert) for mailbox in mailboxes]
        failures = dispatch(alert, deliveries, is_loud=is_loud, lock=self._lock)
        for mailbox, failure in zip(mailboxes, failures):
            mailbox.note(alert, failure, started)
            if failure is None:
                log(f"{self._topic}: {mailbox.receiver.name} took an alert ({alert.kind.value})")

    def _check_new_receivers(self) -> None:
        """A slip in a URL must show before the first low does."""
        new = [mailbox for mailbox in self._mailboxes.values() if mailbox.is_untried]
        if new:
            for mailbox, failure in zip(new, dispatch(None, [Delivery(box.receiver) for box in new])):
                mailbox.note_check(failure)
