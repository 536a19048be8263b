"""The limits on a request's size, on a connection's time, and on their number."""

import select
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from serving import BEARER, SECRET

from glucast_edge.server import connections, rate_limit
from glucast_edge.server.connections import DEADLINE_S, LARGEST_BODY_BYTES, LARGEST_HEADERS_BYTES, MOST_CONNECTIONS
from glucast_edge.server.gate import MOST_REFUSALS, MOST_REQUESTS, MOST_WRONG_GUESSES
from waiting import until


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The limits' clock, which stands still until a test moves it."""
    clock = SimpleNamespace(seconds=0)
    clock.monotonic = lambda: clock.seconds
    monkeypatch.setattr(connections, "time", clock)
    monkeypatch.setattr(rate_limit, "time", clock)
    return clock


def is_closed(connection):
    """Only for a connection that is owed no answer."""
    return bool(select.select([connection], [], [], 0)[0])


def let_the_server_catch_up(client):
    client.get("/nothing")


def test_the_size_of_the_headers_is_limited(serve):
    client = serve()
    assert client.get("/nothing", {"Padding": "x" * (LARGEST_HEADERS_BYTES - 200)}).status == 404
    assert client.get("/nothing", {"Padding": "x" * LARGEST_HEADERS_BYTES}).status == 431
    assert client.get("/" + "x" * LARGEST_HEADERS_BYTES).status == 431


def test_the_size_of_the_body_is_limited(serve):
    client = serve()
    assert client.ask("POST", "/unlock", body=b"\xff" * LARGEST_BODY_BYTES).status == 303
    assert client.ask("POST", "/unlock", {"Content-Length": str(LARGEST_BODY_BYTES + 1)}).status == 413
    chunk = b"%x\r\n%s\r\n" % (LARGEST_BODY_BYTES + 1, b"x" * (LARGEST_BODY_BYTES + 1))
    assert client.ask("POST", "/unlock", {"Transfer-Encoding": "chunked"}, chunk).status == 413


@pytest.mark.parametrize("start", [None, b"GET / HTTP/1.1\r\nA: ", b"POST / HTTP/1.1\r\nContent-Length: 99\r\n\r\n"])
def test_neither_silence_nor_a_trickle_holds_a_connection_past_the_deadline(serve, clock, start):
    client = serve()
    with client.connect() as connection:
        connection.sendall(start or b"")
        for clock.seconds in range(DEADLINE_S):
            connection.sendall(b"x" if start else b"")
            let_the_server_catch_up(client)
            assert not is_closed(connection)
        clock.seconds = DEADLINE_S
        let_the_server_catch_up(client)
        until(lambda: is_closed(connection))


def test_a_connection_carries_one_request(serve):
    with serve().connect() as connection:
        connection.sendall(b"GET /nothing HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5)
        assert connection.makefile("rb").read().count(b"HTTP/1.1 404") == 1


def test_a_client_that_holds_connections_loses_its_own_and_shuts_out_no_one(serve):
    owner = serve()
    holder = owner._replace(source="127.0.0.2")
    with ExitStack() as stack:
        owners = stack.enter_context(owner.connect())
        held = [stack.enter_context(holder.connect()) for _ in range(3 * MOST_CONNECTIONS)]
        assert holder.get("/nothing").status == 404  # as the owner would look through a proxy
        until(lambda: sum(not is_closed(connection) for connection in held) < MOST_CONNECTIONS)
        owners.sendall(b"GET /nothing HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert owners.recv(100).startswith(b"HTTP/1.1 404")


def test_requests_are_limited_for_each_address_and_minute(serve, clock):
    client = serve()
    assert {client.get("/nothing").status for _ in range(MOST_REQUESTS)} == {404}
    reply = client.get("/forecast.json")
    assert (reply.status, reply.headers["Retry-After"], list(reply.json)) == (429, "60", ["error"])
    assert client._replace(source="127.0.0.2").get("/nothing").status == 404
    clock.seconds += 60
    assert client.get("/nothing").status == 404


def test_a_stranger_at_the_same_address_cannot_use_up_the_owners_requests(serve, secret_file):
    client = serve(secret_file=secret_file)
    statuses = [client.get("/forecast.json").status for _ in range(MOST_REQUESTS + 1)]
    assert statuses == [401] * MOST_REFUSALS + [429] * (MOST_REQUESTS + 1 - MOST_REFUSALS)
    assert client.get("/nothing", BEARER).status == 404


def test_wrong_guesses_are_limited_but_never_lock_out_a_cookie(serve, secret_file, clock):
    client = serve(secret_file=secret_file)
    cookie = client.post("/unlock", secret=SECRET).cookie
    guesses = [
        lambda: client.post("/unlock", secret="wrong"),
        lambda: client.get("/?secret=wrong"),
        lambda: client.get("/", {"Authorization": "Bearer wrong"}),
    ]
    assert {guesses[number % 3]().status for number in range(MOST_WRONG_GUESSES)} == {401}
    assert {guess().status for guess in guesses} == {429}
    assert client.post("/unlock", secret=SECRET).status == 429
    assert client.get("/nothing", cookie).status == 404
    assert client._replace(source="127.0.0.2").post("/unlock", secret=SECRET).status == 303
    clock.seconds += 60
    assert client.post("/unlock", secret=SECRET).status == 303


def test_many_addresses_share_one_count():
    limit = rate_limit.RateLimit(most_a_minute=3)
    assert sum(limit.allows(f"client {number}") for number in range(1000)) == rate_limit.MOST_CLIENTS + 3
