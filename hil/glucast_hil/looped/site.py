"""A Nightscout site on loopback: the part of API v1 that a follower reads."""

from __future__ import annotations

import json
import operator
import re
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count, islice
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from glucast.events import DAY
from glucast_hil.looped.records import Claim, Document, utc_text

_COMPARISONS = {
    "$gte": operator.ge,
    "$gt": operator.gt,
    "$lte": operator.le,
    "$lt": operator.lt,
    "$eq": operator.eq,
    "$ne": operator.ne,
}
_NUMBERS = ("insulin", "carbs", "duration", "absolute")


@dataclass
class SiteRow:
    document: Document
    text: str
    claims: Sequence[Claim] = ()
    deleted: bool = False  # such a row is never served, and is kept for its claims


class Collection:
    """Rows in the order of one field."""

    def __init__(self, field: str) -> None:
        self.field = field
        self._keys: list[Any] = []
        self._rows: list[SiteRow] = []

    def add(self, row: SiteRow) -> None:
        at = bisect_right(self._keys, row.document[self.field])
        self._keys.insert(at, row.document[self.field])
        self._rows.insert(at, row)

    def newest_first(self, lowest: Any = None, highest: Any = None) -> Iterator[SiteRow]:
        """Give the rows from one value of the field to another, both included, with the deleted ones."""
        start = 0 if lowest is None else bisect_left(self._keys, lowest)
        stop = len(self._keys) if highest is None else bisect_right(self._keys, highest)
        return (self._rows[at] for at in range(stop - 1, start - 1, -1))


class Site:
    """The replay writes to it directly, and only while the daemon waits."""

    def __init__(self) -> None:
        self.collections = {
            "entries": Collection("date"),
            "treatments": Collection("created_at"),
            "devicestatus": Collection("created_at"),
            "profile": Collection("startDate"),
        }
        self.now = 0
        self.reachable = True  # by the daemon
        self.asked_for_treatments = False
        self._ids = count(1)

    def insert(self, collection: str, document: Document, claims: Sequence[Claim] = (), more: str = "") -> SiteRow:
        """Add a row, under a new id unless it has one. `more` is the JSON text of fields that no query names."""
        document = {"_id": f"{next(self._ids):024x}", **document}
        row = SiteRow(document, json.dumps(document)[:-1] + (more and f", {more}") + "}", claims)
        self.collections[collection].add(row)
        return row

    def upsert_treatment(self, treatment: Document, claims: Sequence[Claim]) -> SiteRow:
        """Store an upload as Nightscout does: in UTC, with numbers for strings, over a row of its time and type."""
        created = datetime.fromisoformat(treatment["created_at"])
        stamp = utc_text(created.timestamp())
        offset = created.utcoffset()
        document = {**treatment, "created_at": stamp, "utcOffset": offset.total_seconds() // 60 if offset else 0}
        for name in _NUMBERS:
            if name in document:
                document[name] = float(document[name])
        document = {name: value for name, value in document.items() if value or name not in ("insulin", "carbs")}
        for row in self.collections["treatments"].newest_first(stamp, stamp):
            if not row.deleted and row.document["eventType"] == document["eventType"]:
                document["_id"] = row.document["_id"]
                row.deleted = True
                row.claims = ()
        return self.insert("treatments", document, claims)

    def treatments(self, since: int) -> Iterator[SiteRow]:
        """Give the treatments from a time on, newest first, with the deleted ones."""
        return self.collections["treatments"].newest_first(utc_text(since))

    def answer(self, address: str) -> tuple[int, str]:
        """Give the HTTP status and the body for a GET."""
        parts = urlsplit(address)
        name = parts.path.removeprefix("/api/v1/").removesuffix(".json")
        if not self.reachable:
            return 503, "{}"
        if name not in self.collections:
            return 404, "{}"
        query = dict(parse_qsl(parts.query))
        try:
            rows = self._find(name, query)
        except (KeyError, ValueError):
            return 400, "{}"
        self.asked_for_treatments |= name == "treatments"
        return 200, f"[{','.join(row.text for row in rows)}]"

    def _find(self, name: str, query: dict[str, str]) -> list[SiteRow]:
        collection = self.collections[name]
        cast = float if name == "entries" else str
        bounds: dict[str, Any] = {}
        tests = []
        for key, wanted in query.items():
            if key.startswith("find["):
                field, _, how = key[5:-1].partition("][")
                if field == collection.field:
                    bounds[how[:3]] = cast(wanted)
                tests.append(_test(field, how or "$eq", wanted))
        if not bounds and name != "profile":
            since = self.now - 4 * DAY
            bounds["$gt"] = 1000 * since if name == "entries" else utc_text(since)
        rows = (row for row in collection.newest_first(bounds.get("$gt"), bounds.get("$lt")) if not row.deleted)
        for test in tests:
            rows = filter(test, rows)  # type: ignore[assignment]
        return list(islice(rows, int(query.get("count", 100 if name == "treatments" else 10))))


def _test(field: str, how: str, wanted: str) -> Callable[[SiteRow], bool]:
    if how == "$exists":
        return lambda row: (field in row.document) == (wanted == "true")
    if how == "$eq" and wanted.startswith("/"):
        return lambda row: bool(re.search(wanted.strip("/"), str(row.document.get(field))))
    compare = _COMPARISONS[how]
    value = float(wanted) if field in (*_NUMBERS, "date", "sgv") else wanted
    return lambda row: compare(row.document[field], value) if field in row.document else how == "$ne"


@contextmanager
def serving(site: Site) -> Iterator[str]:
    """Serve a site on a free port of 127.0.0.1, and give its address."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def handle(self) -> None:
            with suppress(ConnectionError):  # the daemon was killed
                super().handle()

        def do_GET(self) -> None:
            status, text = site.answer(self.path)
            body = text.encode()
            self.send_response_only(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
