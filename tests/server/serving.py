"""The real server on a port of its own, a client, and a person for it to show."""

import json
import socket
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPMessage
from typing import NamedTuple
from urllib.parse import urlencode

from builders import START, event
from glucast_bridge import LIVE
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.server.address import listen_at
from glucast_edge.server.app import App
from glucast_edge.server.connections import Server
from glucast_edge.server.gate import Gate
from glucast_edge.server.settings import read_server_settings
from glucast_edge.server.state_reader import StateReader
from waiting import PATIENCE_S

SECRET = "correct horse+battery/9"
BEARER = {"Authorization": f"Bearer {SECRET}"}


class Reply(NamedTuple):
    status: int
    headers: HTTPMessage
    text: str

    @property
    def json(self):
        assert self.headers.get_content_type() == "application/json"
        return json.loads(self.text)

    @property
    def cookie(self):
        """The header with which a browser gives the cookie back."""
        return {"Cookie": self.headers["Set-Cookie"].partition(";")[0]}


class Client(NamedTuple):
    """`source` is its own address. All of 127.0.0.0/8 is loopback, so another of those is another client."""

    port: int
    source: str = "127.0.0.1"

    @property
    def origin(self):
        return f"http://127.0.0.1:{self.port}"

    def get(self, path="/", headers=None):
        return self.ask("GET", path, headers)

    def post(self, path, headers=None, **fields):
        return self.ask("POST", path, headers, urlencode(fields))

    def ask(self, method, path, headers=None, body=None):
        with closing(HTTPConnection("127.0.0.1", self.port, PATIENCE_S, (self.source, 0))) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read().decode())

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE_S, (self.source, 0))


@contextmanager
def serving(state, **settings):
    config = Config(state=state, listen="127.0.0.1:0", **settings)
    address, secret, sites = read_server_settings(config)
    listener = listen_at(address)
    server = Server(App(StateReader(state), Gate(sites, secret), config.units), listener)
    is_over = threading.Event()
    waking = threading.Lock()  # the server must not close its trigger while that is pulled

    def must_stop():
        with waking:
            return is_over.is_set()

    thread = threading.Thread(target=server.serve_until, args=(must_stop,))
    client = Client(listener.getsockname()[1])
    thread.start()
    try:
        yield client
    finally:
        with waking:
            is_over.set()
            server.trigger.pull_trigger()
        thread.join()


class Person:
    """Two hours at 123 mg/dL, on a clock that stands at the last reading."""

    def __init__(self, state, monkeypatch):
        self.minute = 0
        monkeypatch.setattr("glucast_edge.clock.now", lambda: START + self.minute * 60)
        monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
        self.daemon = Daemon(Config(state=state), durable=False)

    def __enter__(self):
        self.take("basal", 0.8)
        self.read(*[123] * 24)
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if self.daemon:
            self.daemon.__exit__()
            self.daemon = None

    def take(self, kind, value):
        self.daemon.take(event(self.minute, kind, value), LIVE)
        self.daemon.tick()

    def read(self, *levels):
        for level in levels:
            self.minute += 5
            self.daemon.take(event(self.minute, "glucose", level), LIVE)
        self.daemon.tick()
