"""A Nightscout site on loopback, which serves the part of API v1 that a follower reads, and asks for no token."""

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
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count, islice
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from glucast.events import DAY, MINUTE
from glucast_hil.looped.ground_truth import Document
from glucast_hil.looped.source_contents import ReportedTreatment
from glucast_hil.looped.timestamps import utc_text

_COMPARISONS = {
    "$gte": operator.ge,
    "$gt": operator.gt,
    "$lte": operator.le,
    "$lt": operator.lt,
    "$eq": operator.eq,
    "$ne": operator.ne,
}
_TREATMENT_NUMBERS = ("insulin", "carbs", "duration", "absolute")
_NUMBER_FIELDS = (*_TREATMENT_NUMBERS, "date", "sgv")

# Nightscout's defaults, for a query that gives no date or no count.
_DEFAULT_SPAN_S = 4 * DAY
_DEFAULT_TREATMENTS = 100
_DEFAULT_ROWS = 10

_SHUTDOWN_POLL_S = 0.1


@dataclass
class SiteRow:
    """One document on the site.

    Attributes:
        document: The fields that a query can name.
        text: The JSON that is served.
        reports: The treatments that it stands for. A meal bolus stands for two, and a mistake for none.
        deleted: Whether it is gone. Such a row is never served, and is kept so that the oracle learns of the deletion.
    """

    document: Document
    text: str
    reports: Sequence[ReportedTreatment] = ()
    deleted: bool = False


class SiteCollection:
    """Rows that are kept in the order of their date field."""

    def __init__(self, date_field: str) -> None:
        self.date_field = date_field
        self._dates: list[Any] = []
        self._rows: list[SiteRow] = []

    def add(self, row: SiteRow) -> None:
        """Add a row, after any others of the same date."""
        date = row.document[self.date_field]
        position = bisect_right(self._dates, date)
        self._dates.insert(position, date)
        self._rows.insert(position, row)

    def newest_first(self, earliest: Any = None, latest: Any = None) -> Iterator[SiteRow]:
        """Give the rows from one date to another, both included, with the deleted ones."""
        start = 0 if earliest is None else bisect_left(self._dates, earliest)
        stop = len(self._dates) if latest is None else bisect_right(self._dates, latest)
        return (self._rows[position] for position in reversed(range(start, stop)))


class SimulatedSite:
    """The site's database. The replay writes to it directly, and only while the daemon waits, so it needs no lock.

    Attributes:
        collections: Its rows, by the name of their collection.
        now: The true time, in seconds since 1970.
        reachable: Whether the daemon gets answers.
        asked_for_treatments: Whether the daemon has fetched treatments since the replay last cleared this.
    """

    def __init__(self) -> None:
        self.collections = {
            "entries": SiteCollection("date"),
            "treatments": SiteCollection("created_at"),
            "devicestatus": SiteCollection("created_at"),
            "profile": SiteCollection("startDate"),
        }
        self.now = 0
        self.reachable = True
        self.asked_for_treatments = False
        self._ids = count(1)

    def insert(
        self, collection: str, document: Document, reports: Sequence[ReportedTreatment] = (), extra_json: str = ""
    ) -> SiteRow:
        """Add a row, under a new id unless it has one. `extra_json` spells more fields, which no query names."""
        document = {"_id": f"{next(self._ids):024x}", **document}
        text = json.dumps(document)
        if extra_json:
            text = text.removesuffix("}") + ", " + extra_json + "}"
        row = SiteRow(document, text, reports)
        self.collections[collection].add(row)
        return row

    def upsert_treatment(self, treatment: Document, reports: Sequence[ReportedTreatment]) -> SiteRow:
        """Store an upload as Nightscout does: in place of any row that has the same time and type."""
        document = _normalize_treatment(treatment)
        stamp = document["created_at"]
        for row in self.collections["treatments"].newest_first(stamp, stamp):
            if not row.deleted and row.document["eventType"] == document["eventType"]:
                document["_id"] = row.document["_id"]
                row.deleted = True
                row.reports = ()
        return self.insert("treatments", document, reports)

    def treatments(self, since: int) -> Iterator[SiteRow]:
        """Give the treatments from a time on, newest first, with the deleted ones."""
        return self.collections["treatments"].newest_first(utc_text(since))

    def answer(self, address: str) -> tuple[int, str]:
        """Give the HTTP status and the body for a GET."""
        parts = urlsplit(address)
        name = parts.path.removeprefix("/api/v1/").removesuffix(".json")
        if not self.reachable:
            return HTTPStatus.SERVICE_UNAVAILABLE, "{}"
        if name not in self.collections:
            return HTTPStatus.NOT_FOUND, "{}"
        try:
            rows = self._find(name, dict(parse_qsl(parts.query)))
        except (KeyError, ValueError):
            return HTTPStatus.BAD_REQUEST, "{}"
        if name == "treatments":
            self.asked_for_treatments = True
        return HTTPStatus.OK, f"[{','.join(row.text for row in rows)}]"

    def _find(self, name: str, query: dict[str, str]) -> list[SiteRow]:
        """Give the rows that match a query such as `find[date][$gte]=1894492800000&count=10`, newest first."""
        collection = self.collections[name]
        conditions = []
        date_bounds: dict[str, float | str] = {}
        for key, wanted in query.items():
            if not key.startswith("find["):
                continue
            field, _, comparison = key.removeprefix("find[").removesuffix("]").partition("][")
            conditions.append(_make_condition(field, comparison or "$eq", wanted))
            if field == collection.date_field:
                # The bounds only narrow the search, and the conditions decide. So `$gte` can count as `$gt` here.
                date_bounds[comparison.removesuffix("e")] = float(wanted) if name == "entries" else wanted
        if not date_bounds and name != "profile":
            since = self.now - _DEFAULT_SPAN_S
            date_bounds["$gt"] = 1000 * since if name == "entries" else utc_text(since)
        rows = collection.newest_first(date_bounds.get("$gt"), date_bounds.get("$lt"))
        matches = (row for row in rows if not row.deleted and all(condition(row) for condition in conditions))
        default_count = _DEFAULT_TREATMENTS if name == "treatments" else _DEFAULT_ROWS
        return list(islice(matches, int(query.get("count", default_count))))


def _normalize_treatment(treatment: Document) -> Document:
    """Change an upload as Nightscout does: its time goes to UTC, text becomes numbers, and zero doses are dropped."""
    created = datetime.fromisoformat(treatment["created_at"])
    offset = created.utcoffset()
    document = dict(treatment)
    document["created_at"] = utc_text(created.timestamp())
    document["utcOffset"] = offset.total_seconds() // MINUTE if offset else 0
    for name in _TREATMENT_NUMBERS:
        if name in document:
            document[name] = float(document[name])
    for name in ("insulin", "carbs"):
        if document.get(name) == 0:
            del document[name]
    return document


def _make_condition(field: str, comparison: str, wanted: str) -> Callable[[SiteRow], bool]:
    if comparison == "$exists":
        return lambda row: (field in row.document) == (wanted == "true")
    if comparison == "$eq" and wanted.startswith("/"):  # a regular expression
        return lambda row: bool(re.search(wanted.strip("/"), str(row.document.get(field))))
    compare = _COMPARISONS[comparison]
    value = float(wanted) if field in _NUMBER_FIELDS else wanted
    return lambda row: compare(row.document[field], value) if field in row.document else comparison == "$ne"


@contextmanager
def serve(site: SimulatedSite) -> Iterator[str]:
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
        threading.Thread(target=server.serve_forever, args=(_SHUTDOWN_POLL_S,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
