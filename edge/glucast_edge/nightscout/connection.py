"""The connection to a Nightscout site: its address, its credentials, and the limits on an answer."""

from __future__ import annotations

import http.client
import os
import re
import time
import zlib
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from glucast.errors import GlucastError
from glucast.readers.parsing.documents import parse_json

TIMEOUT_S = 20.0  # of silence
_TIMEOUTS_PER_ANSWER = 3  # a whole answer may take so many times that
_CHUNK_BYTES = 2**16
_LONGEST_TOKEN_BYTES = 4096
_GZIP_WINDOW = 16 + zlib.MAX_WBITS  # zlib's way to ask for the gzip format
_LARGEST_BYTES = 32 * 2**20
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "gzip", "User-Agent": "glucast"}
_ACCESS_TOKEN = re.compile(r"\w*-[0-9a-f]{16,40}", re.ASCII)
_JWT = re.compile(r"[\w.-]+", re.ASCII)
_BUSY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_ADVICE: dict[int, str] = {
    HTTPStatus.FORBIDDEN: "it forbids this; check the token's roles, and any proxy in front of the site",
    HTTPStatus.NOT_FOUND: "this is not a Nightscout site's address",
}


class Unreachable(GlucastError):
    """The site may well answer later."""


class _Unauthorized(GlucastError):
    """Nightscout answers 401 alike to no token, a wrong one, and one that lacks a role."""


class SiteConnection:
    """One HTTP connection to a site, which is opened when it is needed. No message of it repeats a credential.

    It takes the arguments of `NightscoutClient`, and raises as that does. `name` is the site's address, for messages.
    """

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
            connection_type = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
            self._http = connection_type(parts.hostname, parts.port or connection_type.default_port, timeout=TIMEOUT_S)
        except (ValueError, http.client.InvalidURL):
            raise GlucastError(f"{url!r}: a Nightscout address has the form https://HOST") from None
        root = parts.path.rstrip("/").removesuffix("/api/v1")
        self.name = f"{parts.scheme}://{parts.netloc}{root}"
        self._api = f"{quote(root, '/%')}/api"
        self._variable = variable
        self._token = _read_token(token_file, variable)
        credential = self._token or _hash_secret(variable)
        # A header, as proxies write addresses in their logs.
        self._credentials = {"api-secret": credential} if credential else {}
        self._is_token_rejected = False

    @property
    def is_open(self) -> bool:
        """Whether a connection is left from an earlier request. The site may have closed its end since."""
        return self._http.sock is not None

    def request(self, path: str, role: str, posted: bytes | None = None) -> Any:
        """Get a path, or post to it.

        Args:
            path: The path under `/api/`, with any query.
            role: The Nightscout role that the request needs, for the message if the token lacks it.
            posted: JSON to post, or None to get.

        Returns:
            The parsed answer, or None if that is not JSON.

        Raises:
            Unreachable: If asking later may help.
            GlucastError: If the site refuses.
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
        """Close the connection. The next request opens another."""
        self._http.close()

    def _sign_in(self) -> str | None:
        """After a 401, return what is wrong with the credentials, or None if the site knows the token."""
        if not self._credentials:
            return f"it needs a token, in a token file or in ${self._variable}_TOKEN"
        if not self._token:
            return f"it does not accept the API secret in ${self._variable}_SECRET"
        if self._try_token(self._token):
            return None
        return "it does not know the token; copy the access token from the site's Admin Tools"

    def _try_token(self, token: str) -> bool:
        """Set the credentials from a token, and tell whether the site knows it.

        A site that takes tokens in the header says whether it knows one. An older site trades it for a JWT.
        """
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
        """Ask once. No redirect is followed, and nothing that the site says is repeated: both can leak a token."""
        headers = {**_HEADERS, **self._credentials}
        if posted is not None:
            headers["Content-Type"] = "application/json"
        try:
            self._http.request("GET" if posted is None else "POST", f"{self._api}/{path}", posted, headers)
            response = self._http.getresponse()
            if response.status // 100 != 2:
                raise self._error_for(response.status)
            body = self._read_body(response)
        except (OSError, http.client.HTTPException, zlib.error, UnicodeError) as error:
            self.close()
            cause = "a broken answer"
            if isinstance(error, OSError):
                cause = error.strerror or str(error)
            raise Unreachable(f"{self.name}: cannot reach the site: {cause}") from None
        except GlucastError:
            self.close()
            raise
        self._is_token_rejected = False
        with suppress(GlucastError):
            return parse_json(body.decode(errors="replace"), self.name)
        return None

    def _error_for(self, status: int) -> GlucastError:
        heading = f"{self.name}: HTTP {status}"
        if status == HTTPStatus.UNAUTHORIZED:
            return _Unauthorized(heading)
        if status in _BUSY or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            return Unreachable(f"{heading}: it is busy or out of order")
        if status // 100 == 3:
            return GlucastError(f"{heading}: it redirects: give the final address")
        return GlucastError(f"{heading}: {_ADVICE.get(status, 'it refuses')}")

    def _read_body(self, response: http.client.HTTPResponse) -> bytes:
        deadline_s = time.monotonic() + _TIMEOUTS_PER_ANSWER * TIMEOUT_S
        body = bytearray()
        gzip = zlib.decompressobj(_GZIP_WINDOW) if response.getheader("Content-Encoding") == "gzip" else None
        while chunk := response.read1(_CHUNK_BYTES):
            if gzip:
                chunk = gzip.decompress(chunk, max_length=_LARGEST_BYTES + 1 - len(body))
            body += chunk
            if len(body) > _LARGEST_BYTES:
                raise GlucastError(f"{self.name}: an answer is larger than {_LARGEST_BYTES // 2**20} MB")
            if time.monotonic() > deadline_s:
                raise TimeoutError("its answer is too slow")
        if response.length:  # the bytes that the site promised and did not send
            raise http.client.IncompleteRead(b"")
        response.close()
        return bytes(body)


def _read_token(token_file: Path | None, variable: str) -> str | None:
    token = os.environ.get(f"{variable}_TOKEN", "").strip()
    if token_file:
        try:
            with Path(token_file).open("rb") as file:
                token = file.read(_LONGEST_TOKEN_BYTES).decode("utf-8-sig", "replace").strip()
        except OSError as error:
            raise GlucastError(f"{token_file}: cannot read the token: {error.strerror}") from error
    elif not token:
        return None
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        place = token_file or f"${variable}_TOKEN"
        raise GlucastError(f"{place} must hold a Nightscout access token, and nothing else")
    return token


def _hash_secret(variable: str) -> str | None:
    import hashlib  # a token needs none

    secret = os.environ.get(f"{variable}_SECRET")
    return hashlib.sha1(os.fsencode(secret)).hexdigest() if secret else None
