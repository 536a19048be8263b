"""A Nightscout site, polled. Each poll asks a small question, and the rest is read only when there is news."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from zlib import crc32

from glucast.errors import GlucastError
from glucast.events import HOUR, MINUTE
from glucast.readers.loops import devicestatus, nightscout_profile
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.parsing.documents import inner_object
from glucast.readers.parsing.notes import Notes
from glucast.readers.parsing.request import find_zone
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import ACTING_S, Channel, Record, end_of
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.nightscout.client import Row, Site, second_of
from glucast_edge.sources import FOLLOWED_S, SourceSnapshot
from glucast_edge.sources.curves import curves
from glucast_edge.sources.pace import REFRESH_S, back_off_s, board_zone, skipped
from glucast_edge.sources.rows import Entries, Treatments

_ENTRIES_S = 6 * HOUR  # backfill lands in these
_TREATMENTS_S = 13 * HOUR  # and edits and deletions in these
_POLLS_A_REFRESH = 5
_REFRESHES_A_PROFILE = 3
_PEEKED_TREATMENTS = 10
_STATUSES = 5  # other devices post theirs between the loop's


class Nightscout:
    """The last hours of the site are read again at each refresh, back from a cursor that no misdated row can move."""

    def __init__(self, config: Config, newest: Mapping[str, int]) -> None:
        assert config.nightscout
        self.problem: str | None = None
        self._config = config
        self._zone = find_zone(config.tz) if config.tz else None
        self._site = Site(config.nightscout, config.token_file)
        self._entries = Entries()
        self._treatments = Treatments(Channel.SITE)
        self._cursor: int | None = None  # the newest time that the last refresh could believe
        self._entry_names: set[tuple[str, str]] = set()
        self._open_since: int | None = None  # see `_open_since`
        self._refreshed_s = -math.inf
        self._is_in_utc = False  # as all treatments are on a current site
        self._peeked: list[Row] = []
        self._profiles: list[Row] = []
        self._old_switches: list[Row] = []
        self._therapy: tuple[object, Therapy, Notes] = (None, Therapy(), Notes())  # from what, the result, its notes
        self._refresh_due_s = -math.inf  # on the monotonic clock
        self._profiles_due_s = -math.inf
        self._clock_offset_s = 0.0

    def poll(self) -> SourceSnapshot | None:
        now_s = time.monotonic()
        if abs(clock.now() - now_s - self._clock_offset_s) > HOUR:  # the cursor was found by another clock
            self._clock_offset_s = clock.now() - now_s
            self._cursor = None
        was_due = now_s >= self._refresh_due_s or self._cursor is None
        # After a poll that fails, the next one must report, or the site would go on counting as lost.
        due_s = self._refresh_due_s
        self._refresh_due_s = -math.inf
        if not (self._has_new_treatments() or was_due or self._has_new_entries()):
            self._refresh_due_s = due_s
            return None
        holdings = self._refresh(now_s)
        self._refresh_due_s = now_s + self._refresh_gap_s
        return holdings

    def wait(self, failures: int) -> None:
        time.sleep(back_off_s(self._config.poll, failures))

    @property
    def _refresh_gap_s(self) -> float:
        return min(_POLLS_A_REFRESH * self._config.poll, REFRESH_S)

    def _has_new_entries(self) -> bool:
        """Rows far ahead are left out, as a hundred of them would hide the true ones."""
        cursor = self._cursor or 0
        rows = self._site.page("entries", _held_back(cursor) - 30 * MINUTE, max(cursor, clock.now()) + 15 * MINUTE)
        return not _names(rows) <= self._entry_names

    def _has_new_treatments(self) -> bool:
        """A reading from another source must find the site's doses there already."""
        if not (self._config.port or self._config.oref0 or self._config.dexcom):
            return False
        before = self._peeked
        latest = max(self._cursor or 0, clock.now()) + CLOCK_SLACK_S
        self._peeked = self._site.page("treatments", before=latest, count=_PEEKED_TREATMENTS)
        return self._peeked != before

    def _refresh(self, now_s: float) -> SourceSnapshot:
        is_first = self._cursor is None
        cursor = _held_back(self._first_cursor() if self._cursor is None else self._cursor)
        entries = self._rows("entries", cursor - (FOLLOWED_S if is_first else _ENTRIES_S))
        recent = min(cursor - _TREATMENTS_S, self._open_since or cursor)
        since = cursor - FOLLOWED_S if is_first else max(cursor - FOLLOWED_S, recent)
        treatments = self._rows("treatments", since)
        self._is_in_utc = bool(treatments) and all(str(row.get("created_at")).endswith("Z") for row in treatments)
        if is_first or now_s >= self._profiles_due_s:
            self._profiles = self._site.profiles(10)
            self._old_switches = self._site.switches(since + HOUR)  # with those that age out before the next time
            self._profiles_due_s = now_s + _REFRESHES_A_PROFILE * self._refresh_gap_s
        holdings = self._holdings(entries, treatments, since)
        self._entry_names = _names(entries)
        self._cursor = self._next_cursor(cursor, _times("entries", entries), _times("treatments", treatments))
        return holdings

    def _first_cursor(self) -> int:
        """Give the time of the newest entry or treatment that is not ahead of the clock, or else the clock's."""
        now = clock.now()
        for before in (now + CLOCK_SLACK_S, None):  # a clock that is behind every entry is itself wrong
            found = clock.present(_times("entries", self._site.page("entries", before=before)), None)
            if found is not None:
                return found
        treatments = self._site.page("treatments", before=None if now < clock.SET_SINCE else now + CLOCK_SLACK_S)
        return clock.present(_times("treatments", treatments), None) or now

    def _next_cursor(self, cursor: int, entry_times: set[int], treatment_times: set[int]) -> int | None:
        """None starts again, when the cursor has come from misdated entries and true ones have appeared."""
        now = clock.now()
        if cursor > now + FOLLOWED_S and now >= clock.SET_SINCE and self._site.page("entries", now - HOUR, now + HOUR):
            return None
        newest_treatment = max((second for second in treatment_times if second <= now), default=cursor)
        return max(clock.present(entry_times, cursor) or cursor, newest_treatment)

    def _rows(self, collection: str, since: int) -> list[Row]:
        return [row for page in self._site.pages(collection, since, in_utc=self._is_in_utc) for row in page]

    def _statuses(self, notes: Notes) -> list[Row]:
        """A site that keeps these from the token still has glucose and treatments to give."""
        # Some uploaders show a suspend only here, so all since the last refresh are read.
        away_s = min(time.monotonic() - self._refreshed_s, ACTING_S)
        count = _STATUSES + 2 * int(away_s // (2 * REFRESH_S))
        self._refreshed_s = time.monotonic()
        try:
            return self._site.page("devicestatus", before=clock.now() + CLOCK_SLACK_S, count=count)
        except GlucastError as error:
            notes.skip(f"the loop's statuses cannot be read: {error}")
            return []

    def _holdings(self, entries: list[Row], treatments: list[Row], since: int) -> SourceSnapshot:
        therapy, therapy_notes = self._therapy_of(treatments, since)
        notes = Notes()
        notes.skipped += therapy_notes.skipped
        statuses = self._statuses(notes)
        zone: tzinfo = self._zone or therapy.zone or board_zone()
        readings = self._entries.events(entries, zone, notes)
        records = self._treatments.records(treatments, zone, notes)
        self._open_since = _open_since(records)
        self.problem = "; ".join(skipped(notes)) or None
        suggestions = [inner_object(status, "openaps", "suggested") for status in reversed(statuses)]
        return SourceSnapshot(
            readings,
            records,
            states=devicestatus.site_states(statuses),
            complete_from={Channel.SITE: since},
            origin=f"{crc32(self._site.name.partition('//')[2].encode()):08x}",
            pump_read=devicestatus.pump_read(statuses, records, clock.now()),
            therapy=therapy,
            # Beside a rig's folder, its own file has the same curves sooner.
            curves=[] if self._config.oref0 else [row for each in suggestions for row in curves(each, readings)],
        )

    def _therapy_of(self, treatments: list[Row], since: int) -> tuple[Therapy, Notes]:
        """The recent switches are among the treatments, so that their edits and deletions count at once."""
        switches = [row for row in self._old_switches if (second_of("treatments", row) or 0) < since]
        switches += [row for row in treatments if "profile" in row or "profileJson" in row or "percentage" in row]
        if self._therapy[0] != (self._profiles, switches):
            notes = Notes()
            therapy = nightscout_profile.therapy(self._profiles, switches, self._zone, notes)
            self._therapy = ((self._profiles, switches), therapy, notes)
        return self._therapy[1:]


def _open_since(records: Sequence[Record]) -> int | None:
    """Give the time from which rows may yet change or come, however long ago that is.

    A temp or a suspend is cut short in its own row, and a rig that has been offline uploads all that its pump did.
    """
    now = clock.now()
    past = [record for record in records if record.event.time <= now]
    newest_from_pump = sorted(record.event.time for record in past if record.from_pump)[-1:]
    running = [record.event.time for record in past if record.event.duration_min and end_of(record.event) > now - HOUR]
    return min(newest_from_pump + running, default=None)


def _held_back(cursor: int) -> int:
    """A cursor that is a little ahead of a clock that is set may have come from misdated entries."""
    now = clock.now()
    return now if clock.SET_SINCE <= now < cursor < now + FOLLOWED_S else cursor


def _names(entries: list[Row]) -> set[tuple[str, str]]:
    return {(str(row.get("date")), str(row.get("sgv"))) for row in entries}


def _times(collection: str, rows: list[Row]) -> set[int]:
    return {second for row in rows if (second := second_of(collection, row)) is not None}
