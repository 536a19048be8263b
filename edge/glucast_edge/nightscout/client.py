"""A client of Nightscout's API v1. It reads four collections, and can post to `devicestatus` alone.

A site sorts and filters `created_at` as the text that it holds. That is UTC, or local time in the rows of older
versions. With `DE_NORMALIZE_DATES`, it also shows its UTC rows in local time. So a row that comes with an offset
may sort by either time, and nothing in it says which. Paging allows for both.

Paging also allows for a site that caps its pages. Only a cap below the number of rows in one second can hide a row.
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
from glucast_edge.nightscout.connection import SiteConnection, Unreachable

Row = dict[str, Any]

RETRY_WAITS_S = (1, 4, 15)  # when importing; the daemon has a back-off of its own
_PAGE_ROWS = 1000
_FIRST_SWITCH_ROWS = 10  # each may carry a whole profile
_LARGEST_PAGE_ROWS = 16_000
_PAGE_GROWTH = 4
_MOST_PROFILES = 5000
_FURTHEST_WEST_S = 12 * HOUR  # of any time zone
_FURTHEST_EAST_S = 14 * HOUR
_LEAD_IN_S = 2 * DAY  # a dose can be spread over a day, and then acts for 10 hours more
_SWITCH_REACH_S = 372 * DAY  # Nightscout itself ignores an older switch
_SWITCH_FILTERS = (
    {"find[eventType]": "Profile Switch"},
    {"find[eventType]": "Note", "find[profileJson][$exists]": "true"},  # AndroidAPS's effective profile
)
_LAST_SECOND = 253402300799  # of the year 9999
_DATE_AND_TIME_CHARS = len("2030-01-13T08:00:00")
_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)?$")


class NightscoutClient:
    """A client of one site. Times are in seconds since 1970. A span includes `since`, and excludes `before`.

    A collection is "entries", "treatments" or "devicestatus". A request raises `Unreachable` if asking later may help,
    and `GlucastError` if the site refuses.

    Args:
        url: The site's address.
        token_file: The file that holds an access token. Without one, the token is `$<variable>_TOKEN`.
        variable: The start of the environment variables' names. With no token, `$<variable>_SECRET` is the API secret.

    Attributes:
        name: The site's address, for messages.

    Raises:
        GlucastError: If the address is malformed or holds a credential, or the token cannot be read.
    """

    def __init__(self, url: str, token_file: Path | None = None, variable: str = "GLUCAST_NIGHTSCOUT") -> None:
        self._connection = SiteConnection(url, token_file, variable)
        self.name = self._connection.name
        self._retry_waits_s: tuple[float, ...] = ()
        self._longest_page: dict[str, int] = {}  # so far, by collection

    def history(
        self, since: float, until: float | None = None, progress: Callable[[str, int], object] | None = None
    ) -> dict[str, list[Row]]:
        """Download a span, with the earlier documents that bear on it. A request that fails is tried again.

        The earlier ones are two days of treatments, the profile switches in force before them, and the profiles.

        Args:
            since: The start of the span.
            until: Its last second, or None for all that follows.
            progress: Called after each page, with its collection and the count of that collection's rows so far.

        Returns:
            The rows of "entries", "treatments" and "profile".
        """
        self._retry_waits_s = RETRY_WAITS_S
        try:
            before = None if until is None else until + 1
            starts = {"entries": since, "treatments": since - _LEAD_IN_S}
            documents: dict[str, list[Row]] = {collection: [] for collection in starts}
            for collection, rows in documents.items():
                for page in self.pages(collection, starts[collection], before):
                    rows += page
                    if progress:
                        progress(collection, len(rows))
            documents["treatments"] += self.switches(starts["treatments"])
            documents["profile"] = self.profiles(_MOST_PROFILES)
            return documents
        finally:
            self._retry_waits_s = ()
            self.close()

    def profiles(self, count: int) -> list[Row]:
        """Return the newest profile documents, up to a count."""
        return self._get("profile", {"count": count})

    def switches(self, before: float) -> list[Row]:
        """Return the treatments that decide which profile was in force just before a time, newest first.

        They are the valid profile switches back to the newest lasting one, and AndroidAPS's newest note of its profile.
        """
        rows = []
        for filters in _SWITCH_FILTERS:
            rows += self._switches_back_to_lasting(before, filters)
        return sorted(rows, key=lambda row: second_of("treatments", row) or 0, reverse=True)

    def page(self, collection: str, since: float = 0, before: float | None = None, count: int = 100) -> list[Row]:
        """Ask once for the newest rows of a span, as the site sorts them: old rows in local time are hours out."""
        return self._page(collection, since, before, count, filters={})

    def pages(
        self, collection: str, since: float = 0, before: float | None = None, in_utc: bool = False
    ) -> Iterator[list[Row]]:
        """Yield once each row whose true time is in a span, newest first as the site sorts them.

        `in_utc` says that the site holds no row in local time, which spares asking for the hours around the span.
        """
        return self._pages(collection, since, before, _PAGE_ROWS, {}, in_utc)

    def post_status(self, status: Mapping[str, Any]) -> None:
        """Post one device status. It is never tried twice, as the site would keep both."""
        self._connection.request("v1/devicestatus.json", "devicestatus-upload", json.dumps(status).encode())

    def close(self) -> None:
        """Close the connection. The next request opens another."""
        self._connection.close()

    def _switches_back_to_lasting(self, before: float, filters: Mapping[str, str]) -> list[Row]:
        since = before - _SWITCH_REACH_S
        dated: list[tuple[int, Row]] = []
        for page in self._pages("treatments", since, before, _FIRST_SWITCH_ROWS, filters):
            for row in page:
                second = second_of("treatments", row)
                if second is not None:
                    dated.append((second, row))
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
        lowest = since
        highest = None if before is None else int(before)
        if collection != "entries" and not in_utc:  # a row may be sorted by its local time, in any zone
            lowest -= _FURTHEST_WEST_S + 1
            if highest is not None:
                highest += _FURTHEST_EAST_S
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
            longest = self._longest_page.get(collection, 0)
            if len(page) < min(longest, count):
                return
            self._longest_page[collection] = max(longest, len(page))
            sort_seconds = (_latest_sort_second(collection, row, before) for row in page)
            end = min((second for second in sort_seconds if second is not None), default=None)
            if end is None:
                return
            is_stuck = end + 1 == before or len(page) == 1  # to ask again would bring the same rows
            can_grow = len(page) >= count and count < _LARGEST_PAGE_ROWS
            if can_grow and (is_stuck or count < _PAGE_ROWS):
                count *= _PAGE_GROWTH
            before = end if is_stuck and not can_grow else end + 1

    def _page(
        self, collection: str, since: float, before: float | None, count: int, filters: Mapping[str, str]
    ) -> list[Row]:
        """A count and a start are always sent, or the site would give 10 rows, and none older than 4 days."""
        field = "date" if collection == "entries" else "created_at"
        format_time = _milliseconds if collection == "entries" else iso_utc
        query = {"count": count, f"find[{field}][$gte]": format_time(max(since, 0)), **filters}
        if before is not None:
            query[f"find[{field}][$lt]"] = format_time(max(before, 0))
        return self._get(collection, query)

    def _get(self, collection: str, query: Mapping[str, object]) -> list[Row]:
        rows = self._get_with_retries(f"v1/{collection}.json?{urlencode(query)}")
        if not isinstance(rows, list):
            raise GlucastError(f"{self.name}: its answer is not a JSON list of {collection}; is it a Nightscout site?")
        return [row for row in rows if isinstance(row, dict)]

    def _get_with_retries(self, path: str) -> Any:
        waits_s = list(self._retry_waits_s)
        if self._connection.is_open:
            waits_s.insert(0, 0)  # the site may have closed a connection that was left open, which is no reason to wait
        for wait_s in waits_s:
            try:
                return self._connection.request(path, "readable")
            except Unreachable:
                time.sleep(wait_s)
        return self._connection.request(path, "readable")


def second_of(collection: str, row: Row) -> int | None:
    """Return a row's true time in seconds since 1970, or None if it has none. A time with no offset counts as UTC."""
    try:
        if collection == "entries":
            return int(float(row["date"]) // 1000)
        return _true_second(row["created_at"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def iso_utc(time: float) -> str:
    """Spell a time in seconds since 1970 as a current site stores it."""
    return f"{local_datetime(min(int(time), _LAST_SECOND)):%Y-%m-%dT%H:%M:%S}.000Z"


def _latest_sort_second(collection: str, row: Row, before: int | None) -> int | None:
    """Return the latest second under which the site can have sorted a row that it gave as older than `before`."""
    second = second_of(collection, row)
    if second is None:
        return None
    candidates = [second]
    if collection != "entries":
        written = _written_second(row["created_at"])
        # As text, 08:00:00+01:00 comes before 08:00:00.000Z, and so belongs to the second before.
        sorts_early = row["created_at"][_DATE_AND_TIME_CHARS:] < ".000Z"
        candidates.append(written - 1 if sorts_early else written)
    return max((candidate for candidate in candidates if before is None or candidate < before), default=None)


@lru_cache(maxsize=1024)  # the daemon reads the same hours of rows at every loop
def _true_second(text: str) -> int:
    return _written_second(text) - _offset_s(text)


def _written_second(text: str) -> int:
    """Read the date and the time of day as if they were UTC, whatever offset follows them."""
    return int(datetime.fromisoformat(text[:_DATE_AND_TIME_CHARS]).replace(tzinfo=timezone.utc).timestamp())


def _offset_s(text: str) -> int:
    offset = _OFFSET.search(text, _DATE_AND_TIME_CHARS)
    if not offset:
        return 0
    sign, hours, minutes = offset.groups()
    seconds = int(hours) * HOUR + int(minutes or 0) * MINUTE
    return -seconds if sign == "-" else seconds


def _is_in_span(collection: str, row: Row, since: float, before: float | None) -> bool:
    """A row whose time cannot be read here is passed on, for the reader to use or to report."""
    second = second_of(collection, row)
    return second is None or (int(since) <= second and (before is None or second < int(before)))


def _is_lasting(switch: Row) -> bool:
    """Tell whether a profile switch holds until the next one, and not only for a duration."""
    try:
        return not is_deleted(switch) and not duration_min(switch)
    except BadRow:
        return False


def _milliseconds(time: float) -> str:
    return str(int(time) * 1000)


def _identity(row: Row) -> str:
    return str(row.get("_id") or json.dumps(row, sort_keys=True))
