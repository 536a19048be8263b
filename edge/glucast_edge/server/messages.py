"""A request and a response, as far as the routes need them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl


class Request:
    """One request, from WSGI's environment. waitress has read its whole body, and has limited its size.

    Attributes:
        method: Its method, in which HEAD counts as GET.
        path: Its path.
        client: The IP address that it came from.
        query: The fields in its address.
        form: The fields in its body.
    """

    def __init__(self, environ: Mapping[str, Any]) -> None:
        self._environ = environ
        self.method: str = "GET" if environ["REQUEST_METHOD"] == "HEAD" else environ["REQUEST_METHOD"]
        self.path: str = environ["PATH_INFO"]
        self.client: str = environ["REMOTE_ADDR"]
        self.query = dict(parse_qsl(environ["QUERY_STRING"], keep_blank_values=True))
        self.form = dict(parse_qsl(environ["wsgi.input"].read().decode(errors="replace"), keep_blank_values=True))

    def header(self, name: str) -> str:
        """Give a header's value, which is empty if there is none."""
        return self._environ.get(f"HTTP_{name.upper().replace('-', '_')}", "")


class Response(NamedTuple):
    """One response, without the headers that all have."""

    status: HTTPStatus
    media_type: str
    body: str
    headers: tuple[tuple[str, str], ...] = ()

    def with_header(self, name: str, value: str) -> Response:
        """Give a copy that has one more header."""
        return self._replace(headers=(*self.headers, (name, value)))


def text_response(status: HTTPStatus, message: str) -> Response:
    """Answer with a line of plain text."""
    return Response(status, "text/plain", f"{message}\n")


def html_response(status: HTTPStatus, html: str) -> Response:
    """Answer with a page."""
    return Response(status, "text/html", html)


def json_response(status: HTTPStatus, document: Mapping[str, Any]) -> Response:
    """Answer with JSON. It must hold no NaN, which JSON cannot spell."""
    return Response(status, "application/json", json.dumps(document, allow_nan=False) + "\n")


def redirect(location: str) -> Response:
    """Send the browser on to an address."""
    return text_response(HTTPStatus.SEE_OTHER, f"See {location}").with_header("Location", location)
