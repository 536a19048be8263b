"""The routes, as a WSGI application. Its addresses are relative, so a proxy can put the page under any path."""

from __future__ import annotations

import re
from collections.abc import Iterable
from http import HTTPStatus
from typing import TYPE_CHECKING, Callable, NamedTuple
from urllib.parse import parse_qsl

from glucast.errors import GlucastError
from glucast_edge import page
from glucast_edge.health import Health
from glucast_edge.server.gate import Gate, Locked, Refusal
from glucast_edge.server.messages import Request, Response, html_response, json_response, redirect, text_response
from glucast_edge.server.rate_limit import WINDOW_S
from glucast_edge.server.state_reader import StateReader
from glucast_edge.status import snooze

if TYPE_CHECKING:
    from _typeshed.wsgi import StartResponse, WSGIEnvironment

_UNITS = {"mgdl": "mg/dL", "mmol": "mmol/L"}
_JSON_PATH = "/forecast.json"
_HEADERS = (
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", page.CONTENT_SECURITY_POLICY),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Referrer-Policy", "same-origin"),  # with no-referrer, a browser would post our own forms from the origin "null"
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
)


class _Route(NamedTuple):
    method: str
    answer: Callable[[Request], Response]


class App:
    """Answers the requests that the gate lets in.

    Args:
        reader: Reads the state folder.
        gate: Decides who is let in.
        units: How the page shows glucose, unless its address says otherwise.
    """

    def __init__(self, reader: StateReader, gate: Gate, units: str) -> None:
        self._reader = reader
        self._gate = gate
        self._units = units
        self._health = Health()
        self._routes = {
            "/": _Route("GET", self._show_page),
            _JSON_PATH: _Route("GET", self._show_json),
            "/snooze": _Route("POST", self._snooze),
            "/unlock": _Route("POST", _back_to_page),
        }

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Answer one request, as WSGI asks."""
        response = self.answer(Request(environ))
        body = response.body.encode(errors="replace")  # a file's name in a problem need not be UTF-8
        content = [("Content-Type", f"{response.media_type}; charset=utf-8"), ("Content-Length", str(len(body)))]
        start_response(f"{response.status.value} {response.status.phrase}", [*content, *_HEADERS, *response.headers])
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    def answer(self, request: Request) -> Response:
        """Give the response to a request, without the headers that all have."""
        try:
            self._gate.admit(request)
        except Refusal as refusal:
            return _refuse(request, refusal)
        route = self._routes.get(request.path)
        if route is None:
            return text_response(HTTPStatus.NOT_FOUND, "There is nothing here. The page is at /.")
        if request.method != route.method:
            message = f"This address takes only {route.method}."
            return text_response(HTTPStatus.METHOD_NOT_ALLOWED, message).with_header("Allow", route.method)
        response = self._follow(route, request)
        # The cookie is given anew each time, so that it never runs out on a phone that is in use.
        cookie = self._gate.cookie_for(request)
        return response.with_header("Set-Cookie", cookie) if cookie else response

    def _follow(self, route: _Route, request: Request) -> Response:
        try:
            return route.answer(request)
        except GlucastError as error:
            return _problem(request, HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        except Exception as error:  # as from a report that is JSON, but holds what no daemon wrote
            message = f"the report cannot be shown, and may be damaged ({type(error).__name__}). Try `glucast status`"
            self._health.report(request.path, message)
            return _problem(request, HTTPStatus.SERVICE_UNAVAILABLE, message)

    def _show_page(self, request: Request) -> Response:
        if "secret" in request.query:  # it must not stay in the address bar
            return _back_to_page(request)
        units = _UNITS.get(request.query.get("units", ""), self._units)
        status = self._reader.status()
        html = page.render(status, self._reader.recent(status), self._reader.table(status), units)
        return html_response(HTTPStatus.OK, html)

    def _show_json(self, _request: Request) -> Response:
        return json_response(HTTPStatus.OK, self._reader.status())

    def _snooze(self, request: Request) -> Response:
        minutes = request.form.get("minutes", str(snooze.DEFAULT_MIN))
        if not re.fullmatch("[0-9]{1,3}", minutes) or not 1 <= int(minutes) <= snooze.LONGEST_MIN:
            return text_response(HTTPStatus.BAD_REQUEST, f"`minutes` must be from 1 to {snooze.LONGEST_MIN}.")
        try:
            snooze.snooze(self._reader.state, int(minutes))
        except GlucastError as error:
            return _problem(request, HTTPStatus.CONFLICT, f"Nothing was snoozed: {error}")
        return _back_to_page(request)


def _back_to_page(request: Request) -> Response:
    """Keep the units that the request's address names, or else the address of the page whose form it is."""
    earlier_query = dict(parse_qsl(request.header("Referer").partition("?")[2]))
    units = request.query.get("units") or earlier_query.get("units")
    return redirect(f"./?units={units}" if units in _UNITS else "./")


def _refuse(request: Request, refusal: Refusal) -> Response:
    if request.path == _JSON_PATH:
        response = json_response(refusal.status, {"error": str(refusal)})
    elif isinstance(refusal, Locked):
        response = html_response(refusal.status, page.render_locked(str(refusal) if refusal.was_tried else ""))
    else:
        response = text_response(refusal.status, str(refusal))
    if refusal.status == HTTPStatus.UNAUTHORIZED:
        return response.with_header("WWW-Authenticate", "Bearer")
    if refusal.status == HTTPStatus.TOO_MANY_REQUESTS:
        return response.with_header("Retry-After", str(WINDOW_S))
    return response


def _problem(request: Request, status: HTTPStatus, message: str) -> Response:
    if request.path == _JSON_PATH:
        return json_response(status, {"error": message})
    return html_response(status, page.render_problem(message))
