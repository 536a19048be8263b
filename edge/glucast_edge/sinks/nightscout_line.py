"""A forecast line on a Nightscout site, and only on one where no real loop reports.

Nightscout and its follower apps take the newest status from any device as a sign that the loop runs. One from
glucast would silence the alarm that says it has stopped.
"""

from __future__ import annotations

import threading
from typing import Any

from glucast.errors import GlucastError
from glucast.events import HOUR, MINUTE
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.health import Health
from glucast_edge.nightscout.client import Row, Site, iso_utc, second_of
from glucast_edge.status import report

DEVICE = "glucast"
_LOOP_BLOCKS = ("openaps", "loop", "pump")
_CHECKED_STATUSES = 10_000  # a month of them: a loop that has gone quiet is the one whose alarm matters
_LATE_UPLOAD_S = 13 * HOUR  # a loop that was offline, or whose zone is wrong, adds statuses behind the newest
_SHORTEST_GAP_S = 4 * MINUTE  # the site's database is small


class LoopReports(GlucastError):
    """A real loop uses the site."""


class Poster:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._refusal: LoopReports | None = None
        self._checked_until = 0
        self._posted = 0  # the time of the last forecast that was sent

    def check(self) -> None:
        """Raise unless the site's statuses can be read, and none is a loop's. A refusal is final."""
        if self._refusal:
            raise self._refusal
        count, newest, now = 0, self._checked_until, clock.now()
        for page in self._site.pages("devicestatus", self._checked_until - _LATE_UPLOAD_S):
            for status in page:
                second = second_of("devicestatus", status) or 0
                if status.get("device") == DEVICE:
                    self._posted = max(self._posted, second if second <= now else 0)
                elif any(status.get(block) is not None for block in _LOOP_BLOCKS):
                    self._refusal = LoopReports(
                        f"refusing to post to {self._site.name}: a real loop reports there, and a status from glucast "
                        "could silence its 'not looping' alarm; set up a second Nightscout site for the forecast line"
                    )
                    raise self._refusal
                newest = max(newest, second if second <= now else 0)
            count += len(page)
            if count >= _CHECKED_STATUSES:
                break
        self._checked_until = newest

    def post(self, forecast: report.Document) -> None:
        time = report.seconds(forecast["time"])
        if 0 <= time - self._posted < _SHORTEST_GAP_S:
            return
        self.check()
        if not 0 <= time - self._posted < _SHORTEST_GAP_S and clock.now() <= report.seconds(forecast["valid_until"]):
            self._posted = time
            self._site.post_status(_status(time, forecast))


def _status(time: int, forecast: report.Document) -> Row:
    """No IOB or COB, which would take the place of the loop's in the site's pills."""
    when, values = iso_utc(time), [round(value) for value in (forecast["glucose"], *forecast["values"])]
    line = {"name": DEVICE, "timestamp": when, "predicted": {"startDate": when, "values": values}}
    return {"device": DEVICE, "created_at": when, "loop": line}


class NightscoutLine:
    """Posts from a thread of its own. A forecast that could not be posted is dropped, as the next is near."""

    def __init__(self, config: Config, health: Health) -> None:
        assert config.post_to
        self._poster = Poster(Site(config.post_to, config.post_token_file, "GLUCAST_POST"))
        self._health = health
        self._forecast: Any = None
        self._closed = False
        self._news = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)

    def publish(self, document: report.Document) -> None:
        if not self._thread.ident:
            self._thread.start()
            self._news.set()
        if document["forecast"] != self._forecast:
            self._forecast = document["forecast"]
            self._news.set()

    def close(self) -> None:
        self._closed = True
        self._news.set()

    def _work(self) -> None:
        while self._news.wait() and not self._closed:
            self._news.clear()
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
