"""A client of Nightscout's API v1. It reads four collections, and can post to `devicestatus` alone.

A site sorts and filters `created_at` as the text that it holds. That is UTC, or local time in the rows of older
versions. With `DE_NORMALIZE_DATES`, it also shows its UTC rows in local time. So a row that comes with an offset
may sort by either time, and nothing in it says which. Paging allows for both.
"""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator, Mapping
from datetime import datetime, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable
from urllib.parse import urlencode

from glucast.errors import GlucastError
from glucast.events import DAY, HOUR, MINUTE, local_datetime
from glucast.readers.loops.nightscout import duration_min, is_deleted
from glucast.readers.parsing.notes import BadRow
from glucast_edge.nightscout.connection import Connection, Unreachable

Row = dict[str, Any]

RETRY_WAITS_S = (1, 4, 15)  # when importing; the daemon has a back-off of its own
_PAGE_ROWS = 1000
_FIRST_SWITCH_ROWS = 10  # each may carry a whole profile
_LARGEST_PAGE_ROWS = 16_000
_MOST_PROFILES = 5000
_FURTHEST_WEST_S = 12 * HOUR
_FURTHEST_EAST_S = 14 * HOUR
_LEAD_IN_S = 2 * DAY  # a dose can be spread over a day, and then acts for 10 hours more
_SWITCH_REACH_S = 372 * DAY  # Nightscout itself ignores an older switch
_SWITCH_FILTERS = (
    {"find[eventType]": "Profile Switch"},
    {"find[eventType]": "Note", "find[profileJson][$exists]": "true"},  # AndroidAPS's effective profile
)
_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)?$")


class Site:
    """The token comes from a file, else from `$<variable>_TOKEN`; the API secret from `$<variable>_SECRET`.

    Times are Unix seconds. A span includes `since`, and excludes `before`.
    """

    def __init__(self, url: str, token_file: Path | None = None, variable: str = "GLUCAST_NIGHTSCOUT") -> None:
        self._connection = Connection(url, token_file, variable)
        self.name = self._connection.name
        self._waits_s: tuple[float, ...] = ()
        self._longest: dict[str, int] = {}  # page so far, by collection

    def history(
        self, since: float, until: float | None = None, progress: Callable[[str, int], object] | None = None
    ) -> dict[str, list[Row]]:
        """Return the documents of a span by collection, with the earlier ones that bear on it.

        Those are two days of treatments, the profile switches that were in force before them, and the profiles.
        """
        self._waits_s = RETRY_WAITS_S
        try:
            starts = {"entries": since, "treatments": since - _LEAD_IN_S}
            documents: dict[str, list[Row]] = {collection: [] for collection in starts}
            for collection, rows in documents.items():
                for page in self.pages(collection, starts[collection], None if until is None else until + 1):
                    rows += page
                    if progress:
                        progress(collection, len(rows))
            documents["treatments"] += self.switches(starts["treatments"])
            return {**documents, "profile": self.profiles(_MOST_PROFILES)}
        finally:
            self._waits_s = ()
            self.close()

    def profiles(self, count: int) -> list[Row]:
        return self._get("profile", {"count": count})

    def switches(self, before: float) -> list[Row]:
        """Return the treatments that decide which profile was in force just before a time, newest first.

        They are the valid profile switches back to the newest lasting one, and AndroidAPS's newest note of its profile.
        """
        rows = [row for filters in _SWITCH_FILTERS for row in self._back_to_lasting(before, filters)]
        return sorted(rows, key=lambda row: second_of("treatments", row) or 0, reverse=True)

    def page(
        self, collection: str, since: float = 0, before: float | None = None, count: int = 100, **equal: str
    ) -> list[Row]:
        """Ask once for the newest rows of a span, as the site sorts them: old rows in local time are hours out."""
        return self._page(collection, since, before, count, {f"find[{name}]": value for name, value in equal.items()})

    def pages(
        self, collection: str, since: float = 0, before: float | None = None, in_utc: bool = False
    ) -> Iterator[list[Row]]:
        """Yield once each row whose true time is in a span, newest first as the site sorts them.

        `in_utc` says that the site holds no row in local time, which spares asking for the hours around the span.
        """
        return self._pages(collection, since, before, _PAGE_ROWS, {}, in_utc)

    def post_status(self, status: Mapping[str, Any]) -> None:
        """Never tried twice: the site would keep both."""
        self._connection.request("v1/devicestatus.json", "devicestatus-upload", json.dumps(status).encode())

    def close(self) -> None:
        self._connection.close()

    def _back_to_lasting(self, before: float, filters: Mapping[str, str]) -> list[Row]:
        since = before - _SWITCH_REACH_S
        dated: list[tuple[int, Row]] = []
        for page in self._pages("treatments", since, before, _FIRST_SWITCH_ROWS, filters):
            dated += [(second, row) for row in page if (second := second_of("treatments", row)) is not None]
            since = max((second for second, row in dated if _is_lasting(row)), default=since)
            if any(second < since - _FURTHEST_WEST_S - _FURTHEST_EAST_S for second, _ in dated):
                break  # no later page can hold a newer row, whatever its zone
        return [row for second, row in dated if second >= since and not is_deleted(row)]

    def _pages(
        self,
        collection: str,
        since: float,
        before: float | None,
        count: int,
        filters: Mapping[str, str],
        in_utc: bool = False,
    ) -> Iterator[list[Row]]:
        is_text = collection != "entries" and not in_utc
        lowest = since - (_FURTHEST_WEST_S + 1) * is_text
        highest = None if before is None else int(before) + _FURTHEST_EAST_S * is_text
        seen: set[str] = set()
        for page in self._overlapping_pages(collection, lowest, highest, count, filters):
            fresh = [row for row in page if _identity(row) not in seen and _is_in_span(collection, row, since, before)]
            seen.update(map(_identity, fresh))
            if fresh:
                yield fresh

    def _overlapping_pages(
        self, collection: str, since: float, before: int | None, count: int, filters: Mapping[str, str]
    ) -> Iterator[list[Row]]:
        """Each page starts at the latest second at which the last one can have ended, as rows can share a second."""
        while True:
            page = self._page(collection, since, before, count, filters)
            yield page
            # A site may cap its pages, so only one that is shorter than an earlier one is surely the last.
            if len(page) < min(self._longest.get(collection, 0), count):
                return
            self._longest[collection] = max(self._longest.get(collection, 0), len(page))
            ends = [second for row in page if (second := _latest_sort_second(collection, row, before)) is not None]
            if not ends:
                return
            is_stuck = min(ends) + 1 == before or len(page) == 1  # to ask again would bring the same rows
            can_grow = len(page) >= count and count < _LARGEST_PAGE_ROWS
            if can_grow and (is_stuck or count < _PAGE_ROWS):
                count *= 4
            before = min(ends) if is_stuck and not can_grow else min(ends) + 1

    def _page(
        self, collection: str, since: float, before: float | None, count: int, filters: Mapping[str, str]
    ) -> list[Row]:
        """Unasked, the site gives 10 rows, and none older than 4 days."""
        field = "date" if collection == "entries" else "created_at"
        spelt = _milliseconds if collection == "entries" else iso_utc
        query = {"count": count, f"find[{field}][$gte]": spelt(max(since, 0)), **filters}
        if before is not None:
            query[f"find[{field}][$lt]"] = spelt(max(before, 0))
        return self._get(collection, query)

    def _get(self, collection: str, query: Mapping[str, object]) -> list[Row]:
        # The site may have closed a connection that was left open, which is no reason to wait.
        for wait_s in (*[0] * self._connection.is_open, *self._waits_s, None):
            try:
                rows = self._connection.request(f"v1/{collection}.json?{urlencode(query)}", "readable")
                break
            except Unreachable:
                if wait_s is None:
                    raise
                time.sleep(wait_s)
        if not isinstance(rows, list):
            raise GlucastError(f"{self.name}: its answer is not a JSON list of {collection}; is it a Nightscout site?")
        return [row for row in rows if isinstance(row, dict)]


def second_of(collection: str, row: Row) -> int | None:
    """Return a row's true time in Unix seconds, or None if it has none. A time without an offset counts as UTC."""
    try:
        if collection == "entries":
            return int(float(row["date"]) // 1000)
        return _true_second(row["created_at"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def iso_utc(time: float) -> str:
    return f"{local_datetime(min(int(time), 253402300799)):%Y-%m-%dT%H:%M:%S}.000Z"  # up to the year 9999


def _latest_sort_second(collection: str, row: Row, before: int | None) -> int | None:
    """Return the latest second under which the site can have sorted a row that it gave as older than `before`."""
    second = second_of(collection, row)
    if second is None:
        return None
    candidates = [second]
    if collection != "entries":
        written = _written_second(row["created_at"])
        # As text, 08:00:00+01:00 comes before 08:00:00.000Z, and so belongs to the second before.
        candidates.append(written - (row["created_at"][19:] < ".000Z"))
    return max((each for each in candidates if before is None or each < before), default=None)


@lru_cache(maxsize=1024)
def _true_second(text: str) -> int:
    """The daemon reads the same hours of rows at every loop."""
    return _written_second(text) - _offset_s(text)


def _written_second(text: str) -> int:
    return int(datetime.fromisoformat(text[:19]).replace(tzinfo=timezone.utc).timestamp())


def _offset_s(text: str) -> int:
    offset = _OFFSET.search(text, 19)
    if not offset:
        return 0
    seconds = int(offset[2]) * HOUR + int(offset[3] or 0) * MINUTE
    return -seconds if offset[1] == "-" else seconds


def _is_in_span(collection: str, row: Row, since: float, before: float | None) -> bool:
    """A row whose time cannot be read here is passed on, for the reader to use or to report."""
    second = second_of(collection, row)
    return second is None or (int(since) <= second and (before is None or second < int(before)))


def _is_lasting(switch: Row) -> bool:
    try:
        return not is_deleted(switch) and not duration_min(switch)
    except BadRow:
        return False


def _milliseconds(time: float) -> str:
    return str(int(time) * 1000)


def _identity(row: Row) -> str:
    return str(row.get("_id") or json.dumps(row, sort_keys=True))
