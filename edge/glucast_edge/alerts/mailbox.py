"""What one receiver has been sent, and so what is due to it."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from glucast.events import MINUTE
from glucast_edge import clock
from glucast_edge.alerts.alert import Alert, AlertKind
from glucast_edge.alerts.dispatch import Delivery
from glucast_edge.alerts.receivers import Receiver
from glucast_edge.storage.notes import read_note

# The waits after the first failures; the last one then holds. Each try costs a small board many seconds of CPU.
_RETRY_S = (20, MINUTE, 2 * MINUTE, 5 * MINUTE)
_URGENT_RETRY_S = (20, MINUTE)


class _Receipt(NamedTuple):
    episode: str
    sent: clock.Uptime


class _Failures(NamedTuple):
    episode: str
    tries: int
    last: clock.Uptime


class Mailbox:
    """One receiver's receipts, which are the last alert of each kind that it took, and its failures since.

    Args:
        receiver: The receiver.
        folder: Where the receipts are kept.
        repeat_s: How long after an urgent alert it is due again.

    Attributes:
        receiver: The receiver, whose line may have moved since.
        problem: Why its last alert or its check failed, in words, or None.
        is_untried: Whether it has a URL that Apprise has not yet seen.
    """

    def __init__(self, receiver: Receiver, folder: Path, repeat_s: int) -> None:
        self.receiver = receiver
        self.problem: str | None = None
        self.is_untried = receiver.url is not None
        self._path = folder / f"sent-{receiver.identity}.json"
        self._repeat_s = repeat_s
        self._receipts = _parse_receipts(read_note(self._path))
        self._failures: dict[AlertKind, _Failures] = {}

    def is_due(self, alert: Alert) -> bool:
        """Tell whether to send an alert now."""
        return self._is_owed(alert) and not self._must_wait(alert)

    def delivery(self, alert: Alert) -> Delivery:
        """Give the courier's order for an alert, with the receipts as they will be if it goes."""
        receipts = {**self._receipts, alert.kind: _Receipt(alert.episode, clock.uptime())}
        return Delivery(self.receiver, self._path, {kind.value: receipt for kind, receipt in receipts.items()})

    def note(self, alert: Alert, failure: str | None, started: clock.Uptime) -> None:
        """Take the outcome of a try that started at an uptime: why it failed, or None."""
        self.is_untried = False
        earlier = self._failures.pop(alert.kind, None)
        if failure is None:
            self._receipts[alert.kind] = _Receipt(alert.episode, started)
            self.problem = None
            return
        tries = earlier.tries + 1 if earlier and earlier.episode == alert.episode else 1
        self._failures[alert.kind] = _Failures(alert.episode, tries, clock.uptime())
        self.problem = f"the last alert ({alert.kind.value}) was not delivered: {failure}"

    def note_check(self, failure: str | None) -> None:
        """Take why Apprise cannot use the URL, or None if it can."""
        self.is_untried = False
        self.problem = failure

    def _is_owed(self, alert: Alert) -> bool:
        taken = {kind: receipt for kind, receipt in self._receipts.items() if receipt.episode == alert.episode}
        if alert.kind is AlertKind.URGENT and alert.kind in taken:
            return clock.seconds_since(taken[alert.kind].sent) >= self._repeat_s
        # An urgent alert has also told of the low.
        return alert.kind not in taken and AlertKind.URGENT not in taken

    def _must_wait(self, alert: Alert) -> bool:
        failures = self._failures.get(alert.kind)
        if not failures or failures.episode != alert.episode:
            return False
        waits_s = _URGENT_RETRY_S if alert.kind is AlertKind.URGENT else _RETRY_S
        return clock.seconds_since(failures.last) < waits_s[min(failures.tries, len(waits_s)) - 1]


def _parse_receipts(note: dict[str, Any]) -> dict[AlertKind, _Receipt]:
    try:
        return {
            AlertKind(kind): _Receipt(episode, clock.Uptime(boot, int(seconds)))
            for kind, (episode, (boot, seconds)) in note.items()
        }
    except (ValueError, TypeError, OverflowError):  # damage can only cause one alert more
        return {}
