"""What each source of treatments last reported: its records are filed, and its state may raise a doubt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from glucast.events import DAY, MINUTE, Cause, Event, Kind
from glucast.formats.store_format import Entry
from glucast.readers.loops.pump_settings import Therapy
from glucast.readers.loops.unread import is_undated
from glucast.state.history import CLOCK_SLACK_S
from glucast.therapy.reconciling.records import ACTING_S, PUMP_KINDS, READING_LAG_S, Channel, Doubt, Record, Role
from glucast_edge import clock
from glucast_edge.intake import adoption
from glucast_edge.intake.filing import editable, pump_log, states
from glucast_edge.intake.filing.look import Look
from glucast_edge.intake.standing import Standing
from glucast_edge.sources import TREATMENT_SOURCES, SourceSnapshot
from glucast_edge.storage.record_table import RecordTable

OPEN_ENDED_S = 30 * DAY  # such a doubt is withdrawn when its cause is over
_PUMP_GIVEN_UP_S = 7 * DAY  # after so long with no read of it, a person on a site has moved on to pens


class Reports:
    def __init__(self, table: RecordTable, standing: Standing, followed: Sequence[str]) -> None:
        self._table = table
        self._standing = standing
        self._followed = [name for name in TREATMENT_SOURCES if name in followed]
        self._held: dict[str, SourceSnapshot] = {}
        self._read_at: dict[str, int] = {}
        self._failing: set[str] = set()
        self._with_undated: set[str] = set()
        self._filed: dict[Channel, list[Record]] = {}  # the same rows need not be filed twice
        self._log_ends: int | None = 0  # what `pump_log.file_rows` last gave

    def has_reported(self, name: str) -> bool:
        return name in self._held

    def note_failure(self, name: str) -> None:
        self._failing.add(name)

    def file_all_again(self) -> None:
        """Rows that were too old to file may now be wanted."""
        self._filed = {}

    def file(self, name: str, holdings: SourceSnapshot, look: Look) -> list[Entry]:
        """File one source's records, and give the event that says up to when its pump's history is complete."""
        by_channel: dict[Channel, list[Record]] = {channel: [] for channel in Channel}
        self._with_undated.discard(name)
        for record in holdings.records:
            if is_undated(record):
                self._with_undated.add(name)
            else:
                by_channel[record.channel].append(record)
        if name not in self._held:
            adoption.hand_over(self._table, holdings.records)
        log = by_channel[Channel.PUMP_LOG]
        if log and self._is_new(Channel.PUMP_LOG, log):
            is_off = abs(holdings.pump_clock_skew_s) > CLOCK_SLACK_S
            own_look = look._replace(previous=self.pump_seen(look, name))
            self._log_ends = pump_log.file_rows(self._table, log, is_off, own_look)
            pump_log.note_gap(self._table, log, look._replace(previous=self.pump_seen(look)))
        for channel, complete_from in holdings.complete_from.items():
            if self._is_new(channel, by_channel[channel]):
                own_look = look._replace(origin=holdings.origin, previous=self._read_at.get(name))
                editable.file_rows(self._table, channel, by_channel[channel], complete_from, own_look)
        states.file_states(self._table, holdings.states, look)
        is_new_read = name not in self._held or holdings.pump_read != self._held[name].pump_read
        self._held[name] = holdings
        self._read_at[name] = look.now
        self._failing.discard(name)
        if self._is_outranked(name) or (log and self._log_ends is None):
            return []
        read = _by_the_readings(holdings.pump_read, look) if holdings.pump_read and is_new_read else 0
        if log and not read:
            return []
        # An uploader that has said when it read the pump has also read it at each of the pump's rows.
        vouches = read or (self.pump_seen(look, name) or 0) > look.now - DAY
        rows = (
            each.event.time for each in by_channel[Channel.SITE] if vouches and each.from_pump and is_delivery(each)
        )
        newest_row = self._log_ends if log else max((time for time in rows if time <= look.now), default=0)
        seen = round(max(min(read, look.now), newest_row or 0))
        is_news = seen > max((self.pump_seen(look) or 0) + MINUTE, look.since)
        return [Entry(name, Event(seen, Kind.PUMP_SEEN))] if is_news else []

    def pump_seen(self, look: Look, source: str | None = None) -> int | None:
        """Give the time up to which any source, or the one named, has said that the pump's history is complete."""
        times = (entry.event.time for entry in self._standing.of(Kind.PUMP_SEEN) if source in (None, entry.source))
        return max((time for time in times if time <= look.now + CLOCK_SLACK_S), default=None)

    @property
    def site_read(self) -> int | None:
        return None if "nightscout" in self._failing else self._read_at.get("nightscout")

    def therapy(self) -> tuple[str, Therapy] | None:
        """Give the source whose schedule counts, with that schedule."""
        for name in reversed(self._followed):
            therapy = self._held[name].therapy if name in self._held else None
            if therapy is not None and not self._is_outranked(name):
                return name, therapy
        return None

    def doubts(self, look: Look, last_read: int | None) -> Iterator[Doubt]:
        """Give the doubts that stand while a source is in its present state. `last_read` is of any pump, ever."""
        for name in self._followed:
            if name not in self._held or (name in self._failing and self._held[name].records):
                yield open_ended(Cause.STALE_SOURCE, f"{name} cannot be read", look)
            elif name in self._with_undated:
                yield open_ended(Cause.UNREAD_TREATMENT, f"{name} has a row or a file that cannot be read", look)
        acting = {record.event.kind for record in self._table.since(look.present - ACTING_S) if is_delivery(record)}
        reads = [last_read or 0, *(holdings.pump_read or 0 for holdings in self._held.values())]
        has_folder = "oref0" in self._followed and bool(acting or last_read)
        has_pump = has_folder or max(reads) > look.present - _PUMP_GIVEN_UP_S
        # The forecaster itself notices a pump that has been silent for less than a day.
        if has_pump and (self.pump_seen(look) or 0) < look.present - DAY / 2:
            yield open_ended(Cause.STALE_PUMP, "the pump's history has not been read for hours", look)
        if acting - {Kind.BOLUS} and not self._standing.of(Kind.BASAL):
            yield open_ended(Cause.UNREAD_TREATMENT, "with no basal schedule, temps and suspends cannot count", look)

    def _is_new(self, channel: Channel, records: list[Record]) -> bool:
        is_new = self._filed.get(channel) != records
        self._filed[channel] = records
        return is_new

    def _is_outranked(self, name: str) -> bool:
        """Beside a rig's folder, the site only repeats what the rig knows of its pump and its schedule."""
        folder = self._held.get("oref0")
        return name != "oref0" and "oref0" in self._followed and (folder is None or bool(folder.therapy))


def open_ended(cause: Cause, reason: str, look: Look) -> Doubt:
    today = (look.present - READING_LAG_S) // DAY * DAY  # so that one event stands all day
    return Doubt(cause, today, today + OPEN_ENDED_S, reason)


def is_delivery(record: Record) -> bool:
    """Tell whether a record is a sign that a pump, or at least insulin, is in use."""
    return record.event.kind in PUMP_KINDS and record.role is not Role.STATE and not record.event.withdrawn


def _by_the_readings(time: float, look: Look) -> float:
    """A file is dated by the board's clock, which the readings may not share."""
    is_boards = not look.has_clock and abs(time - clock.now()) < abs(time - look.present)
    return time + look.present - clock.now() if is_boards else time
