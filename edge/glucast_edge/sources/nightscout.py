"""A Nightscout site as a source.

Each poll asks a small question: is there a new entry, or a new treatment? Only then, or every few polls, comes a
refresh, which reads the site's last hours again and so finds backfill, edits and deletions. Those hours are counted
back from a cursor, the newest time on the site that can be believed, which no misdated row can move.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import HOUR, MINUTE, Event
from glucast.readers.loops import devicestatus, nightscout_profile
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.parsing.documents import inner_object
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.request import find_zone
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import ACTING_S, Channel, Record, end_of
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.nightscout.client import NightscoutClient, Row, second_of
from glucast_edge.sources.common import REFRESH_S, back_off_s, board_zone, describe_skipped
from glucast_edge.sources.curves import read_curves
from glucast_edge.sources.protocol import FOLLOWED_S, SourceSnapshot
from glucast_edge.sources.rows import EntryConverter, TreatmentConverter
from glucast_edge.storage.oref0_curve import Oref0Curve

_REFRESHED_ENTRIES_S = 6 * HOUR  # backfill lands in these
_REFRESHED_TREATMENTS_S = 13 * HOUR  # and edits and deletions in these
_POLLS_PER_REFRESH = 5
_REFRESHES_PER_PROFILE = 3
_PEEK_BEHIND_S = 30 * MINUTE
_PEEK_AHEAD_S = 15 * MINUTE  # no further, as a hundred entries dated far ahead would hide the true ones
_PEEKED_TREATMENTS = 10
_PROFILES = 10
_FEWEST_STATUSES = 5  # other devices post theirs between the loop's
_SWITCH_KEYS = ("profile", "profileJson", "percentage")  # a treatment with one of these may switch the profile


class _ParsedTherapy(NamedTuple):
    profiles: list[Row]
    switches: list[Row]
    therapy: Therapy
    notes: Notes


class NightscoutSource:
    """Follows the site that `config.nightscout` names."""

    def __init__(self, config: Config) -> None:
        assert config.nightscout
        self.problem: str | None = None
        self._config = config
        self._zone = find_zone(config.tz) if config.tz else None
        self._site = NightscoutClient(config.nightscout, config.token_file)
        self._entry_rows = EntryConverter()
        self._treatment_rows = TreatmentConverter(Channel.SITE)
        self._cursor: int | None = None  # None makes the next refresh a first one, which reads days
        self._clock_offset_s = 0.0  # the board's clock less the monotonic one, when the cursor was found
        self._unsettled_since: int | None = None
        self._is_in_utc = False  # whether all treatments are, as on a current site
        self._seen_entries: set[tuple[str, str]] = set()
        self._peeked_treatments: list[Row] = []
        self._profiles: list[Row] = []
        self._old_switches: list[Row] = []
        self._parsed_therapy: _ParsedTherapy | None = None
        # These three are on the monotonic clock.
        self._refresh_due_s = -math.inf
        self._profiles_due_s = -math.inf
        self._statuses_read_s = -math.inf

    def poll(self) -> SourceSnapshot | None:
        """Give a snapshot if the site has a new row or a refresh is due."""
        now_s = time.monotonic()
        if abs(clock.now() - now_s - self._clock_offset_s) > HOUR:  # the clock has been set since the cursor was found
            self._clock_offset_s = clock.now() - now_s
            self._cursor = None
        due_s = self._refresh_due_s
        is_due = now_s >= due_s or self._cursor is None
        # If this poll fails, the next one must give a snapshot, or the site would go on counting as lost.
        self._refresh_due_s = -math.inf
        if not (self._has_new_treatments() or is_due or self._has_new_entries()):
            self._refresh_due_s = due_s
            return None
        snapshot = self._refresh(now_s)
        self._refresh_due_s = now_s + self._refresh_gap_s
        return snapshot

    def wait(self, failures: int) -> None:
        """Sleep until the next poll, and longer while the site keeps failing."""
        time.sleep(back_off_s(self._config.poll, failures))

    @property
    def _refresh_gap_s(self) -> float:
        return min(_POLLS_PER_REFRESH * self._config.poll, REFRESH_S)

    def _has_new_entries(self) -> bool:
        cursor = self._cursor or 0
        since = _cap_at_clock(cursor) - _PEEK_BEHIND_S
        before = max(cursor, clock.now()) + _PEEK_AHEAD_S
        return not _entry_keys(self._site.page("entries", since, before)) <= self._seen_entries

    def _has_new_treatments(self) -> bool:
        """This is asked only beside another source, whose reading must find the site's doses there already."""
        if not (self._config.port or self._config.oref0 or self._config.dexcom):
            return False
        previous = self._peeked_treatments
        before = max(self._cursor or 0, clock.now()) + CLOCK_SLACK_S
        self._peeked_treatments = self._site.page("treatments", before=before, count=_PEEKED_TREATMENTS)
        return self._peeked_treatments != previous

    def _refresh(self, now_s: float) -> SourceSnapshot:
        is_first = self._cursor is None
        if self._cursor is None:
            cursor = _cap_at_clock(self._find_first_cursor())
            entries_since = cursor - FOLLOWED_S
            treatments_since = cursor - FOLLOWED_S
        else:
            cursor = _cap_at_clock(self._cursor)
            entries_since = cursor - _REFRESHED_ENTRIES_S
            may_change_since = min(cursor - _REFRESHED_TREATMENTS_S, self._unsettled_since or cursor)
            treatments_since = max(cursor - FOLLOWED_S, may_change_since)
        entries = self._fetch("entries", entries_since)
        treatments = self._fetch("treatments", treatments_since)
        self._is_in_utc = bool(treatments) and all(str(row.get("created_at")).endswith("Z") for row in treatments)
        if is_first or now_s >= self._profiles_due_s:
            self._profiles = self._site.profiles(_PROFILES)
            # The extra hour takes in the switches that age out of `treatments` before the next time.
            self._old_switches = self._site.switches(treatments_since + HOUR)
            self._profiles_due_s = now_s + _REFRESHES_PER_PROFILE * self._refresh_gap_s
        snapshot = self._make_snapshot(entries, treatments, treatments_since)
        self._seen_entries = _entry_keys(entries)
        self._cursor = self._find_next_cursor(cursor, entries, treatments)
        return snapshot

    def _find_first_cursor(self) -> int:
        """Give the time of the newest entry or treatment that is not ahead of the clock, or else the clock's."""
        now = clock.now()
        for before in (now + CLOCK_SLACK_S, None):  # a clock that is behind every entry is itself wrong
            entries = self._site.page("entries", before=before)
            newest = clock.newest_believable(_times("entries", entries))
            if newest is not None:
                return newest
        treatments = self._site.page("treatments", before=None if now < clock.SET_SINCE else now + CLOCK_SLACK_S)
        return clock.newest_believable(_times("treatments", treatments)) or now

    def _find_next_cursor(self, cursor: int, entries: list[Row], treatments: list[Row]) -> int | None:
        """Move the cursor on, or give None if it came from misdated entries and true ones have appeared."""
        now = clock.now()
        is_far_ahead = now >= clock.SET_SINCE and cursor > now + FOLLOWED_S
        if is_far_ahead and self._site.page("entries", now - HOUR, now + HOUR):
            return None
        newest_entry = clock.newest_believable(_times("entries", entries), cursor) or cursor
        past_treatments = (second for second in _times("treatments", treatments) if second <= now)
        return max(newest_entry, max(past_treatments, default=cursor))

    def _fetch(self, collection: str, since: int) -> list[Row]:
        rows = []
        for page in self._site.pages(collection, since, in_utc=self._is_in_utc):
            rows += page
        return rows

    def _fetch_statuses(self, notes: Notes) -> list[Row]:
        """Read the loop's statuses since the last refresh, as some uploaders show a suspend only there."""
        unread_s = min(time.monotonic() - self._statuses_read_s, ACTING_S)
        # One for each five minutes. They are counted in pairs, so that a refresh on time asks for no more.
        count = _FEWEST_STATUSES + 2 * int(unread_s // (2 * REFRESH_S))
        self._statuses_read_s = time.monotonic()
        try:
            return self._site.page("devicestatus", before=clock.now() + CLOCK_SLACK_S, count=count)
        except GlucastError as error:  # a site that keeps these from the token still has glucose and treatments
            notes.skip(f"the loop's statuses cannot be read: {error}")
            return []

    def _make_snapshot(self, entries: list[Row], treatments: list[Row], treatments_since: int) -> SourceSnapshot:
        parsed = self._parse_therapy(treatments, treatments_since)
        notes = Notes()
        notes.skipped += parsed.notes.skipped
        statuses = self._fetch_statuses(notes)
        zone: tzinfo = self._zone or parsed.therapy.zone or board_zone()
        readings = self._entry_rows.events(entries, zone, notes)
        records = self._treatment_rows.records(treatments, zone, notes)
        self._unsettled_since = _unsettled_since(records)
        self.problem = "; ".join(describe_skipped(notes)) or None
        _, _, address = self._site.name.partition("//")  # a move from http to https leaves it the same site
        return SourceSnapshot(
            readings,
            records,
            states=devicestatus.site_states(statuses),
            complete_from={Channel.SITE: treatments_since},
            origin=f"{crc32(address.encode()):08x}",
            pump_read=devicestatus.pump_read(statuses, records, clock.now()),
            therapy=parsed.therapy,
            # Beside a rig's folder, its own file has the same curves sooner.
            curves=[] if self._config.oref0 else _oref0_curves(statuses, readings),
        )

    def _parse_therapy(self, treatments: list[Row], treatments_since: int) -> _ParsedTherapy:
        """The recent switches are taken from the treatments, so that their edits and deletions count at once."""
        switches = [row for row in self._old_switches if (second_of("treatments", row) or 0) < treatments_since]
        switches += [row for row in treatments if not row.keys().isdisjoint(_SWITCH_KEYS)]
        parsed = self._parsed_therapy
        if parsed is None or parsed.profiles != self._profiles or parsed.switches != switches:
            notes = Notes()
            therapy = nightscout_profile.read_therapy(self._profiles, switches, self._zone, notes)
            parsed = _ParsedTherapy(self._profiles, switches, therapy, notes)
            self._parsed_therapy = parsed
        return parsed


def _oref0_curves(statuses: list[Row], readings: Sequence[Event]) -> list[Oref0Curve]:
    curves = []
    for status in reversed(statuses):  # oldest first, as the first curve for a reading is the one that is kept
        curves += read_curves(inner_object(status, "openaps", "suggested"), readings)
    return curves


def _unsettled_since(records: Sequence[Record]) -> int | None:
    """Give the time from which rows may yet change or come, however long ago that is.

    A temp or a suspend is cut short in its own row, and a rig that has been offline uploads all that its pump did.
    """
    now = clock.now()
    past = [record for record in records if record.event.time <= now]
    times = [record.event.time for record in past if record.event.duration_min and end_of(record.event) > now - HOUR]
    from_pump = [record.event.time for record in past if record.from_pump]
    if from_pump:
        times.append(max(from_pump))
    return min(times, default=None)


def _cap_at_clock(cursor: int) -> int:
    """A cursor that is a little ahead of a clock that is set may have come from misdated entries."""
    now = clock.now()
    return now if clock.SET_SINCE <= now < cursor < now + FOLLOWED_S else cursor


def _entry_keys(entries: list[Row]) -> set[tuple[str, str]]:
    return {(str(row.get("date")), str(row.get("sgv"))) for row in entries}


def _times(collection: str, rows: list[Row]) -> set[int]:
    seconds = (second_of(collection, row) for row in rows)
    return {second for second in seconds if second is not None}
