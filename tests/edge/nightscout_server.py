"""A fake Nightscout on the loopback address, for broken answers, capped pages and the habits of newer versions."""

import gzip
import json
import operator
import re
import threading
from datetime import datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from glucast_edge import clock
from glucast_edge.nightscout.client import iso_utc

_COMPARISONS = {"$gte": operator.ge, "$gt": operator.gt, "$lte": operator.le, "$lt": operator.lt, None: operator.eq}
_COMPARISONS["$exists"] = lambda *_: True


class Server(ThreadingHTTPServer):
    block_on_close = False

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.rows = {"entries": [], "treatments": [], "profile": [], "devicestatus": []}
        self.secret = None  # what the api-secret header must hold
        self.may_post = True
        self.failed_logins = 0  # version 15 delays the client's address for each
        self.largest_count = None
        self.de_normalizes = False
        self.mishaps = []  # each answers one request: a status, a body, or a function of the handler
        self.requests = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that hangs up is part of the tests."""

    def find(self, collection, query):
        field = {"entries": "date", "profile": "startDate"}.get(collection, "created_at")
        conditions = [
            (match[1], match[2], float(value) if match[1] == "date" else value)
            for name, value in query.items()
            if (match := re.fullmatch(r"find\[(\w+)\](?:\[(\$\w+)\])?", name))
        ]
        default = 10 if collection != "treatments" else 1000 if conditions else 100
        if collection != "profile" and not any(name == field for name, _, _ in conditions):
            oldest = clock.now() - 4 * 86400
            conditions.append((field, "$gte", oldest * 1000 if field == "date" else iso_utc(oldest)))
        rows = [
            row
            for row in self.rows[collection]
            if all(name in row and _COMPARISONS[how](row[name], value) for name, how, value in conditions)
        ]
        rows.sort(key=lambda row: row.get(field, ""), reverse=True)
        rows = rows[: int(query.get("count", default))][: self.largest_count]
        return [_in_local_time(row) if self.de_normalizes and "utcOffset" in row else row for row in rows]


def _in_local_time(row):
    shown = dict(row)
    zone = timezone(timedelta(minutes=shown.pop("utcOffset")))
    local = datetime.fromisoformat(row["created_at"].replace("Z", "+00:00")).astimezone(zone)
    return {**shown, "created_at": local.isoformat(timespec="milliseconds")}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        site = self.server
        parts = urlsplit(self.path)
        site.requests.append((self.command, self.path))
        posted = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        collection = re.fullmatch(r"/api/v1/(\w+)(?:\.json)?", parts.path)
        if site.mishaps:
            mishap = site.mishaps.pop(0)
            return mishap(self) if callable(mishap) else self.answer(*mishap)
        is_known = not site.secret or self.headers["api-secret"] == site.secret
        site.failed_logins += not is_known
        if parts.path == "/api/v1/verifyauth":
            verdict = {"rolefound": "FOUND" if is_known else "NOTFOUND"}
            return self.answer(200, json.dumps({"status": 200, "message": verdict}).encode())
        if not is_known or (posted and not site.may_post):
            return self.answer(401, b"Unauthorized")
        if not collection or collection[1] not in site.rows:
            return self.answer(404, b"")
        if posted:
            site.rows[collection[1]].append(json.loads(posted))
        return self.answer(200, posted or json.dumps(site.find(collection[1], dict(parse_qsl(parts.query)))).encode())

    do_POST = do_GET

    def answer(self, status, body, headers=()):
        if len(body) > 1000 and "gzip" in self.headers["Accept-Encoding"]:
            body = gzip.compress(body, 1)
            headers = [*headers, ("Content-Encoding", "gzip")]
        self.send_response(status)
        for name, value in (("Content-Length", len(body)), *headers):
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
