"""What each address answers."""

import json

import pytest

from glucast_edge import page
from glucast_edge.server.state_reader import SCORED_DAYS
from waiting import until


def test_the_json_is_what_status_gives(person, serve, cli, state):
    client = serve()
    until(lambda: client.get("/forecast.json").json["accuracy"]["rmse"])
    served = client.get("/forecast.json").json
    assert served == json.loads(cli("status", "--state", state, "--json").stdout)
    assert served["forecast"]["glucose"] == 123
    assert len(served["readings"]) == 24
    assert served["accuracy"]["days"] == SCORED_DAYS


@pytest.mark.parametrize(
    ("setting", "path", "shown"),
    [
        ("mg/dL", "/", "123"),
        ("mg/dL", "/?units=mmol", "6.8"),
        ("mmol/L", "/", "6.8"),
        ("mmol/L", "/?units=mgdl", "123"),
        ("mmol/L", "/?units=furlongs", "6.8"),
    ],
)
def test_the_address_or_else_the_setting_gives_the_units(person, serve, setting, path, shown):
    reply = serve(units=setting).get(path)
    assert reply.status == 200
    assert f'id="glucose">{shown}<' in reply.text


def test_every_answer_has_the_guarding_headers(person, serve, secret_file):
    client = serve()
    replies = [client.get(path) for path in ("/", "/forecast.json", "/store.db", "/snooze")]
    replies += [client.get(headers={"Host": "other.example"}), serve(secret_file=secret_file).get()]
    assert [reply.status for reply in replies] == [200, 200, 404, 405, 403, 401]
    for reply in replies:
        assert reply.headers["Cache-Control"] == "no-store"
        assert reply.headers["Content-Security-Policy"] == page.CONTENT_SECURITY_POLICY
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        assert reply.headers["X-Frame-Options"] == "DENY"
        assert reply.headers["Referrer-Policy"] == "same-origin"
        assert reply.headers["Cross-Origin-Resource-Policy"] == "same-origin"
        assert not [name for name in reply.headers if name.lower().startswith("access-control")]


def test_head_gives_no_body(person, serve):
    with serve().connect() as connection:
        connection.sendall(b"HEAD / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 200")
    assert body == b""


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "OPTIONS"])
def test_the_page_takes_no_other_method(serve, method):
    reply = serve().ask(method, "/")
    assert (reply.status, reply.headers["Allow"]) == (405, "GET")


def test_a_snooze_holds_and_leads_back_to_the_page_in_its_units(person, serve):
    person.read(100, 80, 65)
    client = serve()
    assert client.get("/forecast.json").json["snooze"] is None
    reply = client.post("/snooze?units=mmol", {"Origin": client.origin}, minutes=45)
    assert (reply.status, reply.headers["Location"]) == (303, "./?units=mmol")
    assert client.get("/forecast.json").json["snooze"]["until"].startswith(("2030-01-13T03:00", "2030-01-13T02:59"))


@pytest.mark.parametrize("minutes", ["", "0", "121", "-5", "1.5", "soon", "３０", "9" * 500])
def test_a_snooze_of_no_allowed_length_is_refused(person, serve, minutes):
    person.read(100, 80, 65)
    client = serve()
    assert client.post("/snooze", minutes=minutes).status == 400
    assert client.get("/forecast.json").json["snooze"] is None


def test_with_no_low_nothing_is_snoozed(person, serve):
    reply = serve().post("/snooze", minutes=30)
    assert reply.status == 409
    assert "no low warning" in reply.text


def test_the_snooze_is_all_that_it_writes(person, serve, state):
    def contents():
        # SQLite's readers note their place in the -shm file.
        return {path: path.read_bytes() for path in state.rglob("*") if path.is_file() and path.name != "store.db-shm"}

    person.read(100, 80, 65)
    before = contents()
    client = serve()
    until(lambda: client.get("/forecast.json").json["accuracy"]["rmse"])
    client.get()
    client.post("/snooze", minutes=30)
    assert [path.name for path, content in contents().items() if before.get(path) != content] == ["snooze.json"]
