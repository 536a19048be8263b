"""A forecast line on a Nightscout site, and only on one where no real loop reports.

Nightscout and its follower apps take the newest status from any device as a sign that the loop runs. One from
glucast would silence the alarm that says it has stopped.
"""

from __future__ import annotations

import threading

from glucast.errors import GlucastError
from glucast.events import HOUR, MINUTE
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.health import Health
from glucast_edge.nightscout.client import NightscoutClient, Row, iso_utc, second_of
from glucast_edge.status.report import Document, parse_time

DEVICE = "glucast"
_LOOP_BLOCKS = ("openaps", "loop", "pump")  # a status with one of these is a loop's
_CHECKED_STATUSES = 10_000  # a month of them: a loop that has gone quiet is the one whose alarm matters
_LATE_UPLOAD_S = 13 * HOUR  # a loop that was offline, or whose zone is wrong, adds statuses behind the newest
_SHORTEST_GAP_S = 4 * MINUTE  # the site's database is small


class SiteHasLoop(GlucastError):
    """A real loop reports to the site, so glucast must not post there."""


class ForecastPoster:
    """Posts forecasts to a site, and checks before each that no loop has begun to report there."""

    def __init__(self, site: NightscoutClient) -> None:
        self._site = site
        self._refusal: SiteHasLoop | None = None
        self._checked_until = 0
        self._last_posted = 0  # the time of the last forecast that was sent, in this run or an earlier one

    def check(self) -> None:
        """Read the statuses that are new since the last check.

        Raises:
            SiteHasLoop: If one is a loop's, or ever was in this run.
            GlucastError: If they cannot be read.
        """
        if self._refusal:
            raise self._refusal
        now = clock.now()
        newest = self._checked_until
        count = 0
        for page in self._site.pages("devicestatus", self._checked_until - _LATE_UPLOAD_S):
            for status in page:
                self._refuse_if_from_loop(status)
                time = second_of("devicestatus", status)
                if time is None or time > now:
                    continue
                newest = max(newest, time)
                if status.get("device") == DEVICE:
                    self._last_posted = max(self._last_posted, time)
            count += len(page)
            if count >= _CHECKED_STATUSES:
                break
        self._checked_until = newest

    def post(self, forecast: Document) -> None:
        """Post the `forecast` object of a report, unless it is stale or too soon after the last. Raises as `check`."""
        time = parse_time(forecast["time"])
        if self._is_too_soon(time):
            return
        self.check()  # which takes time, and may find the posts of an earlier run
        if self._is_too_soon(time) or clock.now() > parse_time(forecast["valid_until"]):
            return
        self._last_posted = time
        self._site.post_status(_device_status(time, forecast))

    def _is_too_soon(self, time: int) -> bool:
        return 0 <= time - self._last_posted < _SHORTEST_GAP_S

    def _refuse_if_from_loop(self, status: Row) -> None:
        if status.get("device") != DEVICE and any(status.get(block) is not None for block in _LOOP_BLOCKS):
            self._refusal = SiteHasLoop(
                f"refusing to post to {self._site.name}: a real loop reports there, and a status from glucast "
                "could silence its 'not looping' alarm; set up a second Nightscout site for the forecast line"
            )
            raise self._refusal


def _device_status(time: int, forecast: Document) -> Row:
    """Spell a forecast as Loop does. It has no IOB or COB, which would take the place of the loop's on the site."""
    when = iso_utc(time)
    values = [round(value) for value in (forecast["glucose"], *forecast["values"])]
    line = {"name": DEVICE, "timestamp": when, "predicted": {"startDate": when, "values": values}}
    return {"device": DEVICE, "created_at": when, "loop": line}


class NightscoutSink:
    """Posts from a thread of its own. A forecast that could not be posted is dropped, as the next is near."""

    def __init__(self, config: Config, health: Health) -> None:
        assert config.post_to
        self._poster = ForecastPoster(NightscoutClient(config.post_to, config.post_token_file, "GLUCAST_POST"))
        self._health = health
        self._forecast: Document | None = None
        self._is_closed = False
        self._has_work = threading.Event()
        self._thread = threading.Thread(target=self._post_until_closed, daemon=True)

    def publish(self, document: Document) -> None:
        """Hand a changed forecast to the thread. The first call has the site checked, even with no forecast."""
        if not self._thread.ident:
            self._thread.start()
            self._has_work.set()
        if document["forecast"] != self._forecast:
            self._forecast = document["forecast"]
            self._has_work.set()

    def close(self) -> None:
        """Let the thread end, without waiting for it."""
        self._is_closed = True
        self._has_work.set()

    def _post_until_closed(self) -> None:
        while self._has_work.wait() and not self._is_closed:
            self._has_work.clear()
            forecast = self._forecast
            try:
                if forecast and forecast["values"]:
                    self._poster.post(forecast)
                else:
                    self._poster.check()
            except GlucastError as error:
                self._health.report("forecast line", str(error))
            else:
                self._health.report("forecast line", None)
