"""A Nightscout site, polled. One small question a poll; the rest only when there is a new reading."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR
from glucast.history import CLOCK_SLACK_S
from glucast.readers import nightscout, nightscout_profile
from glucast.readers.notes import Notes
from glucast.readers.request import find_zone
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.nightscout import Row, Site, second_of
from glucast_edge.sources import FOLLOWED_S, Holdings
from glucast_edge.sources.curves import curves, time_of
from glucast_edge.sources.pace import REFRESH_S, back_off_s, board_zone, skipped

_FURTHEST_ZONE_S = 12 * HOUR  # a `created_at` in local time sorts this much too early
_POLLS_A_REFRESH, _REFRESHES_A_PROFILE = 5, 3


class _Window:
    """The last hours of a collection. They are read again each time, as backfill, edits and deletions land in them."""

    def __init__(self, site: Site, collection: str, span_s: int) -> None:
        self._site, self._collection, self._span_s = site, collection, span_s
        self._cursor: int | None = None  # moved by the rows' dates, and never by one that lies ahead
        self._seconds: set[int] = set()
        self.since = math.inf

    def has_news(self) -> bool:
        return not self._seconds_of(self._site.page(self._collection, self._cursor or 0)) <= self._seconds

    def read(self) -> list[Row]:
        cursor, span_s = self._cursor, self._span_s
        if cursor is None:
            newest = self._site.page(self._collection, before=clock.now() + CLOCK_SLACK_S)
            seconds = self._seconds_of(newest or self._site.page(self._collection))
            cursor, span_s = clock.present(seconds, None), FOLLOWED_S
        if cursor is None:
            return []
        rows = [row for page in self._site.pages(self._collection, cursor - span_s) for row in page]
        self.since, self._seconds = cursor - span_s, self._seconds_of(rows)
        self._cursor = clock.present(self._seconds, cursor)
        return rows

    def start_again(self) -> None:
        self._cursor = None

    def _seconds_of(self, rows: list[Row]) -> set[int]:
        return {second for row in rows if (second := second_of(self._collection, row)) is not None}


class Nightscout:
    def __init__(self, config: Config, newest: Mapping[str, int]) -> None:
        assert config.nightscout
        self.problem: str | None = None
        self._config = config
        self._zone = find_zone(config.tz) if config.tz else None
        self._site = Site(config.nightscout, config.token_file)
        self._entries = _Window(self._site, "entries", 6 * HOUR)
        self._treatments = _Window(self._site, "treatments", DAY)
        self._profiles: list[Row] = []
        self._switches: list[Row] = []
        self._refresh_s = self._profiles_s = -math.inf  # when each is next due
        self._clock_offset_s = 0.0

    def poll(self) -> Holdings | None:
        now_s = time.monotonic()
        if abs(clock.now() - now_s - self._clock_offset_s) > HOUR:  # the cursors were found by another clock
            self._clock_offset_s, self._refresh_s = clock.now() - now_s, -math.inf
            self._entries.start_again()
            self._treatments.start_again()
        if now_s < self._refresh_s and not self._entries.has_news():
            return None
        self._refresh_s = -math.inf
        entries, treatments = self._entries.read(), self._treatments.read()
        gap_s = min(_POLLS_A_REFRESH * self._config.poll, REFRESH_S)
        if now_s >= self._profiles_s:
            self._profiles = self._site.profiles(10)
            self._switches = self._site.page("treatments", count=10, eventType="Profile Switch")
            self._profiles_s = now_s + _REFRESHES_A_PROFILE * gap_s
        holdings = self._holdings(entries, treatments, self._statuses())
        self._refresh_s = now_s + gap_s
        return holdings

    def wait(self, failures: int) -> None:
        time.sleep(back_off_s(self._config.poll, failures))

    def _statuses(self) -> list[Row]:
        """A site that keeps these from the token still has glucose and treatments to give."""
        try:
            return self._site.page("devicestatus", before=clock.now() + CLOCK_SLACK_S, count=3)
        except GlucastError:
            return []

    def _holdings(self, entries: list[Row], treatments: list[Row], statuses: list[Row]) -> Holdings:
        notes = Notes()
        switches = [row for row in self._switches if row not in treatments]
        therapy = nightscout_profile.therapy(self._profiles, treatments + switches, self._zone, notes)
        zone = self._zone or therapy.zone or board_zone()
        # Beside oref0's folder, its uploads are a second and poorer copy of the pump's history.
        has_pump = self._config.oref0 is not None and (self._config.oref0 / "settings" / "profile.json").exists()
        if has_pump:
            treatments = [row for row in treatments if not str(row.get("enteredBy")).startswith("openaps://")]
        events = [
            *nightscout.entry_events(entries, zone, notes),
            *nightscout.treatment_events(treatments, therapy, zone, notes),
        ]
        self.problem = "; ".join(skipped(notes)) or None
        complete_from = self._treatments.since + _FURTHEST_ZONE_S
        if has_pump:
            return Holdings(events, complete_from)
        pump_times = [time_of(_inside(status, "pump", "clock")) for status in statuses]
        return Holdings(
            events,
            complete_from,
            pump_read=max(filter(None, pump_times), default=None),
            schedule=therapy,
            curves=[
                row for status in statuses[::-1] for row in curves(_inside(status, "openaps", "suggested"), events)
            ],
        )


def _inside(row: Row, block: str, name: str) -> Any:
    return row[block].get(name) if isinstance(row.get(block), dict) else None
