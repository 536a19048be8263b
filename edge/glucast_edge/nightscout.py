"""A client of Nightscout's API v1. It reads four collections, and can post to `devicestatus` alone."""

from __future__ import annotations

import http.client
import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, Callable
from urllib.parse import quote, urlencode, urlsplit

from glucast.errors import GlucastError
from glucast.events import local_datetime
from glucast.readers.documents import parse_json

Row = dict[str, Any]

TIMEOUT_S = 20.0  # of silence; a whole answer may take three times that
RETRY_WAITS_S = (1, 4, 15)  # when importing; the daemon has a back-off of its own
_PAGE_ROWS, _LARGEST_PAGE_ROWS = 1000, 16_000
_LARGEST_BYTES = 32 * 2**20
_MOST_PROFILES = 5000
_ADVICE = {
    401: "it needs a token that it accepts, in a token file or the environment",
    403: "the token's roles do not allow this",
    404: "this is not a Nightscout site's address",
}


class Unreachable(GlucastError):
    """The site may well answer later."""


class Site:
    """The token comes from a file, else from `$<variable>_TOKEN`; the API secret from `$<variable>_SECRET`."""

    def __init__(self, url: str, token_file: Path | None = None, variable: str = "GLUCAST_NIGHTSCOUT") -> None:
        if any(sign in url for sign in "@?#"):  # not to be repeated in the message
            raise GlucastError(
                "a Nightscout address must hold no token or password, as other users can see a command line: "
                f"put the token in a token file or in ${variable}_TOKEN"
            )
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError
            kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
            self._connection = kind(parts.hostname, parts.port or kind.default_port, timeout=TIMEOUT_S)
        except (ValueError, http.client.InvalidURL):
            raise GlucastError(f"{url!r}: a Nightscout address has the form https://HOST") from None
        root = parts.path.rstrip("/").removesuffix("/api/v1")
        self.name = f"{parts.scheme}://{parts.netloc}{root}"
        self._api = f"{quote(root, '/%')}/api/v1"
        self._headers = {"Accept": "application/json", "Accept-Encoding": "gzip", "User-Agent": "glucast"}
        credential = _credential(token_file, variable)
        if credential:
            self._headers["api-secret"] = credential  # a header, as proxies write addresses in their logs
        self._waits_s: tuple[float, ...] = ()

    def history(
        self, since: float, until: float | None = None, progress: Callable[[str, int], object] | None = None
    ) -> dict[str, list[Row]]:
        """The documents of a span, newest first. The profiles include those from before it."""
        self._waits_s = RETRY_WAITS_S
        try:
            documents: dict[str, list[Row]] = {"entries": [], "treatments": []}
            for collection, rows in documents.items():
                for page in self.pages(collection, since, None if until is None else until + 1):
                    rows += page
                    if progress:
                        progress(collection, len(rows))
            return {**documents, "profile": self.profiles(_MOST_PROFILES)}
        finally:
            self._waits_s = ()
            self.close()

    def profiles(self, count: int) -> list[Row]:
        return self._get("profile", {"count": count})

    def page(
        self, collection: str, since: float = 0, before: float | None = None, count: int = 100, **equal: str
    ) -> list[Row]:
        """The newest rows of a span. Unasked, the site gives 10 rows, and none older than 4 days."""
        field, spelt = ("date", _milliseconds) if collection == "entries" else ("created_at", iso_utc)
        query = {"count": count, f"find[{field}][$gte]": spelt(max(since, 0))}
        if before is not None:
            query[f"find[{field}][$lt]"] = spelt(max(before, 0))
        return self._get(collection, {**query, **{f"find[{name}]": value for name, value in equal.items()}})

    def pages(self, collection: str, since: float = 0, before: float | None = None) -> Iterator[list[Row]]:
        """Every row of a span once. Pages overlap by a second, as rows can share a time; a site may cap their size."""
        count, oldest = _PAGE_ROWS, None
        given: set[str] = set()  # the rows of the oldest second so far
        while True:
            page = self.page(collection, since, before, count)
            dated = [(second, row) for row in page if (second := second_of(collection, row)) is not None]
            fresh = [
                (second, row)
                for second, row in dated
                if oldest is None or second < oldest or (second == oldest and _identity(row) not in given)
            ]
            if fresh:
                yield [row for _, row in fresh]
                oldest = min(second for second, _ in fresh)
                given = {_identity(row) for second, row in dated if second == oldest}
                before = oldest + 1
            elif len(page) >= count and count < _LARGEST_PAGE_ROWS:
                count *= 4
            elif len(page) > 1 and oldest is not None and before != oldest:
                before = oldest
            else:
                return

    def post_status(self, status: Mapping[str, Any]) -> None:
        """Never tried twice: the site would keep both."""
        self._exchange("devicestatus", "", json.dumps(status).encode())

    def close(self) -> None:
        self._connection.close()

    def _get(self, collection: str, query: Mapping[str, object]) -> list[Row]:
        # The site may have closed a connection that was left open, which is no reason to wait.
        for wait_s in (*[0] * (self._connection.sock is not None), *self._waits_s, None):
            try:
                body = self._exchange(collection, f"?{urlencode(query)}")
                break
            except Unreachable:
                if wait_s is None:
                    raise
                time.sleep(wait_s)
        try:
            rows = parse_json(body.decode(errors="replace"), self.name)
        except GlucastError:
            rows = None
        if not isinstance(rows, list):
            raise GlucastError(f"{self.name}: its answer is not a JSON list of {collection}; is it a Nightscout site?")
        return [row for row in rows if isinstance(row, dict)]

    def _exchange(self, collection: str, query: str, posted: bytes | None = None) -> bytes:
        """Redirects are not followed, and nothing that the site says is repeated: either could give a token away."""
        headers = self._headers if posted is None else {**self._headers, "Content-Type": "application/json"}
        try:
            method = "GET" if posted is None else "POST"
            self._connection.request(method, f"{self._api}/{collection}.json{query}", posted, headers)
            response = self._connection.getresponse()
            if response.status // 100 == 2:
                return self._body(response)
            advice = "it redirects: give the final address" if response.status // 100 == 3 else "it refuses"
            passing = response.status in (408, 429) or response.status >= 500
            advice = "it is busy or out of order" if passing else _ADVICE.get(response.status, advice)
            raise (Unreachable if passing else GlucastError)(f"{self.name}: HTTP {response.status}: {advice}")
        except (OSError, http.client.HTTPException, zlib.error, UnicodeError) as error:
            self.close()
            cause = (error.strerror or error) if isinstance(error, OSError) else "a broken answer"
            raise Unreachable(f"{self.name}: cannot reach the site: {cause}") from None
        except GlucastError:
            self.close()
            raise

    def _body(self, response: http.client.HTTPResponse) -> bytes:
        deadline_s, body = time.monotonic() + 3 * TIMEOUT_S, bytearray()
        gzip = zlib.decompressobj(31) if response.getheader("Content-Encoding") == "gzip" else None
        while chunk := response.read1(2**16):
            body += gzip.decompress(chunk, _LARGEST_BYTES + 1 - len(body)) if gzip else chunk
            if len(body) > _LARGEST_BYTES:
                raise GlucastError(f"{self.name}: an answer is larger than {_LARGEST_BYTES // 2**20} MB")
            if time.monotonic() > deadline_s:
                raise TimeoutError("its answer is too slow")
        if response.length:
            raise http.client.IncompleteRead(b"")
        response.close()
        return bytes(body)


def second_of(collection: str, row: Row) -> int | None:
    """The time by which the site sorts a row. It sorts `created_at` as text, so its offset counts for nothing."""
    try:
        if collection == "entries":
            second = int(float(row["date"]) // 1000)
        else:
            second = int(datetime.fromisoformat(row["created_at"][:19]).replace(tzinfo=timezone.utc).timestamp())
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return second


def iso_utc(time: float) -> str:
    return f"{local_datetime(min(int(time), 253402300799)):%Y-%m-%dT%H:%M:%S}.000Z"  # up to the year 9999


def _milliseconds(time: float) -> str:
    return str(int(time) * 1000)


def _identity(row: Row) -> str:
    return str(row.get("_id") or json.dumps(row, sort_keys=True))


def _credential(token_file: Path | None, variable: str) -> str | None:
    place, token = f"${variable}_TOKEN", os.environ.get(f"{variable}_TOKEN", "").strip()
    if token_file:
        try:
            with Path(token_file).open("rb") as file:
                place, token = str(token_file), file.read(4096).decode("utf-8-sig", "replace").strip()
        except OSError as error:
            raise GlucastError(f"{token_file}: cannot read the token: {error.strerror}") from error
    elif not token:
        import hashlib

        secret = os.environ.get(f"{variable}_SECRET")
        return hashlib.sha1(os.fsencode(secret)).hexdigest() if secret else None
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        raise GlucastError(f"{place} must hold a Nightscout access token, and nothing else")
    return token
