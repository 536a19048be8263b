"""The fuzz target that takes an HTTP request. It opens no socket: waitress's parser feeds the server's application."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from waitress.adjustments import Adjustments
from waitress.parser import HTTPRequestParser

from glucast_edge.server.app import App
from glucast_edge.server.gate import Gate
from glucast_edge.server.messages import Request
from glucast_edge.server.secret import Secret
from glucast_edge.server.sites import Sites
from glucast_edge.server.state_reader import StateReader
from glucast_hil.fuzz.fuzz_target import FuzzTarget
from glucast_hil.fuzz.mutations import mutate_file

_SECRET = "sixteenormoreletters"
_BROWSER = "Host: localhost:8470\r\nOrigin: http://localhost:8470\r\nSec-Fetch-Site: same-origin\r\n"
_REFUSALS = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


@contextmanager
def server_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz the server. It must answer every request, let in none without the secret, and never give the secret out."""
    secret = Secret(_SECRET)
    sites = Sites("localhost", "rig.example")
    reader = StateReader(scratch / "state")
    adjustments = Adjustments()

    def run(data: bytes) -> None:
        parser: Any = HTTPRequestParser(adjustments)  # its stubs lack the path and the query
        rest = data
        while rest and not parser.completed:
            rest = rest[parser.received(rest) :]
        if not parser.completed or parser.error or parser.empty:
            return
        environ = {
            "REQUEST_METHOD": parser.command,
            "PATH_INFO": parser.path,
            "QUERY_STRING": parser.query,
            "REMOTE_ADDR": "127.0.0.1",
            "wsgi.input": parser.get_body_stream(),
            **{f"HTTP_{name}": value for name, value in parser.headers.items()},
        }
        response = App(reader, Gate(sites, secret), "mg/dL").answer(Request(environ))
        has_key = any(key.encode() in unquote_to_bytes(data) for key in (_SECRET, secret.cookie_value))
        assert has_key or response.status in _REFUSALS, "it was let in without the secret"
        assert _SECRET not in str(response), "the secret was given out"
        assert dict(response.headers).get("Location", "./") in ("./", "./?units=mgdl", "./?units=mmol")

    cookie = f"Cookie: other=1; {secret.cookie_name}={secret.cookie_value}\r\n"
    seeds = [
        f"GET /?units=mmol&secret={_SECRET} HTTP/1.1\r\nHost: rig.example\r\n\r\n",
        f"GET /forecast.json HTTP/1.1\r\nHost: [::1]:8470\r\nAuthorization: Bearer {_SECRET}\r\n\r\n",
        f"POST /unlock HTTP/1.1\r\n{_BROWSER}Referer: /?units=mmol\r\nContent-Length: 27\r\n\r\nsecret={_SECRET}",
        f"POST /snooze HTTP/1.1\r\n{_BROWSER}{cookie}Content-Length: 10\r\n\r\nminutes=30",
    ]
    yield FuzzTarget([seed.encode() for seed in seeds], mutate_file, run, covered_modules=("glucast_edge.server",))
