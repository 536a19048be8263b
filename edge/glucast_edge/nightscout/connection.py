"""The connection to a Nightscout site: its address, its credentials, and the limits on an answer."""

from __future__ import annotations

import http.client
import os
import re
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from glucast.errors import GlucastError
from glucast.readers.parsing.documents import parse_json

TIMEOUT_S = 20.0  # of silence; a whole answer may take three times that
_LARGEST_BYTES = 32 * 2**20
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "gzip", "User-Agent": "glucast"}
_ACCESS_TOKEN = re.compile(r"\w*-[0-9a-f]{16,40}", re.ASCII)
_JWT = re.compile(r"[\w.-]+", re.ASCII)
_ADVICE = {
    403: "it forbids this; check the token's roles, and any proxy in front of the site",
    404: "this is not a Nightscout site's address",
}


class Unreachable(GlucastError):
    """The site may well answer later."""


class _Unauthorized(GlucastError):
    """Nightscout answers 401 alike to no token, a wrong one, and one that lacks a role."""


class Connection:
    """The token comes from a file, else from `$<variable>_TOKEN`; the API secret from `$<variable>_SECRET`."""

    def __init__(self, url: str, token_file: Path | None, variable: str) -> None:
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
            self._http = kind(parts.hostname, parts.port or kind.default_port, timeout=TIMEOUT_S)
        except (ValueError, http.client.InvalidURL):
            raise GlucastError(f"{url!r}: a Nightscout address has the form https://HOST") from None
        root = parts.path.rstrip("/").removesuffix("/api/v1")
        self.name = f"{parts.scheme}://{parts.netloc}{root}"
        self._api = f"{quote(root, '/%')}/api"
        self._variable = variable
        self._token = _token(token_file, variable)
        credential = self._token or _hashed_secret(variable)
        # A header, as proxies write addresses in their logs.
        self._credentials = {"api-secret": credential} if credential else {}
        self._is_token_rejected = False

    @property
    def is_open(self) -> bool:
        return self._http.sock is not None

    def request(self, path: str, role: str, posted: bytes | None = None) -> Any:
        """Get a path under `/api/`, or post JSON to it, and return the answer, or None if that is not JSON.

        `role` is the role that the request needs. Raises Unreachable if asking later may help, and else GlucastError.
        """
        with suppress(_Unauthorized):  # the site has stored nothing, so even a post can be sent again
            return self._exchange(path, posted)
        problem = self._sign_in()
        if not problem:
            with suppress(_Unauthorized):
                return self._exchange(path, posted)
            problem = f"it knows the token, which lacks the role '{role}'; add that in the site's Admin Tools"
        raise GlucastError(f"{self.name}: HTTP 401: {problem}")

    def close(self) -> None:
        self._http.close()

    def _sign_in(self) -> str | None:
        """After a 401, return what is wrong with the credentials, or None if the site knows the token."""
        if not self._credentials:
            return f"it needs a token, in a token file or in ${self._variable}_TOKEN"
        if not self._token:
            return f"it does not accept the API secret in ${self._variable}_SECRET"
        if self._knows_token(self._token):
            return None
        return "it does not know the token; copy the access token from the site's Admin Tools"

    def _knows_token(self, token: str) -> bool:
        """A site that takes tokens in the header says whether it knows one. An older site trades it for a JWT."""
        if self._is_token_rejected:  # a newer site delays this whole address for each wrong token that it is shown
            return False
        self._credentials = {"api-secret": token}
        verdict = self._lookup("v1/verifyauth", "message", "rolefound")
        if verdict:
            self._is_token_rejected = verdict != "FOUND"
            return not self._is_token_rejected
        if not _ACCESS_TOKEN.fullmatch(token):  # it may be the API secret, which must never be part of an address
            return False
        jwt = self._lookup(f"v2/authorization/request/{token}", "token")
        if not (isinstance(jwt, str) and _JWT.fullmatch(jwt)):
            return False
        self._credentials = {"Authorization": f"Bearer {jwt}"}
        return True

    def _lookup(self, path: str, *keys: str) -> Any:
        """Return the value under some keys of an answer, or None if the site refuses or has no such value."""
        try:
            value = self._exchange(path)
        except Unreachable:
            raise
        except GlucastError:
            return None
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def _exchange(self, path: str, posted: bytes | None = None) -> Any:
        """Redirects are not followed, and nothing that the site says is repeated: either could give a token away."""
        headers = {**_HEADERS, **self._credentials}
        if posted is not None:
            headers["Content-Type"] = "application/json"
        try:
            self._http.request("GET" if posted is None else "POST", f"{self._api}/{path}", posted, headers)
            response = self._http.getresponse()
            if response.status // 100 != 2:
                raise self._refusal(response.status)
            body = self._body(response)
        except (OSError, http.client.HTTPException, zlib.error, UnicodeError) as error:
            self.close()
            cause = (error.strerror or error) if isinstance(error, OSError) else "a broken answer"
            raise Unreachable(f"{self.name}: cannot reach the site: {cause}") from None
        except GlucastError:
            self.close()
            raise
        self._is_token_rejected = False
        with suppress(GlucastError):
            return parse_json(body.decode(errors="replace"), self.name)
        return None

    def _refusal(self, status: int) -> GlucastError:
        heading = f"{self.name}: HTTP {status}"
        if status == 401:
            return _Unauthorized(heading)
        if status in (408, 429) or status >= 500:
            return Unreachable(f"{heading}: it is busy or out of order")
        if status // 100 == 3:
            return GlucastError(f"{heading}: it redirects: give the final address")
        return GlucastError(f"{heading}: {_ADVICE.get(status, 'it refuses')}")

    def _body(self, response: http.client.HTTPResponse) -> bytes:
        deadline_s = time.monotonic() + 3 * TIMEOUT_S
        body = bytearray()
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


def _token(token_file: Path | None, variable: str) -> str | None:
    token = os.environ.get(f"{variable}_TOKEN", "").strip()
    if token_file:
        try:
            with Path(token_file).open("rb") as file:
                token = file.read(4096).decode("utf-8-sig", "replace").strip()
        except OSError as error:
            raise GlucastError(f"{token_file}: cannot read the token: {error.strerror}") from error
    elif not token:
        return None
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        place = token_file or f"${variable}_TOKEN"
        raise GlucastError(f"{place} must hold a Nightscout access token, and nothing else")
    return token


def _hashed_secret(variable: str) -> str | None:
    import hashlib

    secret = os.environ.get(f"{variable}_SECRET")
    return hashlib.sha1(os.fsencode(secret)).hexdigest() if secret else None
