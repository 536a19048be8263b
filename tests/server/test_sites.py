"""The server is closed to other sites' pages. The names here are only sent as headers, to the test's own server."""

import pytest

from glucast import GlucastError
from glucast_edge.server.sites import Sites

# With no daemon, a request that is let in finds no report, or no low to snooze.
LET_IN = (503, 409)
LINK = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document"}


@pytest.fixture
def client(serve, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "MyRig")
    return serve(page_hosts="rig.example.org, Rig.Lan.")


def test_it_answers_under_its_own_names(client):
    names = ["127.0.0.1", "192.0.2.7:8470", "[::1]:8470", "[2001:db8::7]", "localhost:1", "LOCALHOST", "myrig:8470"]
    names += ["myrig.local", "myrig.local.:8470", "rig.example.org", "rig.lan:8470"]
    assert [name for name in names if client.get(headers={"Host": name}).status not in LET_IN] == []


def test_any_other_name_is_told_how_to_be_allowed(client):
    names = ["other.example", "127.0.0.1.other.example", "localhost.other.example", "myrig.local.other.example"]
    names += ["x.rig.example.org", "localhost@other.example", "localhost, other.example", "localhost:x", "[x]", ""]
    for name in names:
        for path in ("/", "/forecast.json"):
            reply = client.get(path, {"Host": name})
            assert reply.status == 403, name
            assert "--page-hosts" in reply.text


def test_a_request_with_no_host_is_refused(client):
    with client.connect() as connection:
        connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
        assert connection.makefile("rb").read().startswith(b"HTTP/1.0 403")


def test_another_origin_can_neither_read_nor_snooze(client):
    origins = ["http://other.example", "null", "http://127.0.0.1", "http://127.0.0.1:1", "http://192.0.2.7"]
    origins += [f"{client.origin}.other.example", f"ftp://127.0.0.1:{client.port}", "http://rig.example.org"]
    requests = [{"Origin": origin} for origin in origins]
    requests += [{"Sec-Fetch-Site": site, "Sec-Fetch-Mode": "no-cors"} for site in ("cross-site", "same-site")]
    for headers in requests:
        replies = [client.get("/", headers), client.get("/forecast.json", headers)]
        replies += [client.post("/snooze", headers, minutes=30), client.post("/unlock", headers, secret="x")]
        assert [reply.status for reply in replies] == [403] * 4, headers


def test_a_link_from_elsewhere_opens_the_page_and_nothing_else(client):
    assert client.get("/", LINK).status in LET_IN
    assert client.get("/", {**LINK, "Sec-Fetch-Dest": "iframe"}).status == 403
    assert client.get("/forecast.json", LINK).status == 403
    assert client.post("/snooze", LINK, minutes=30).status == 403


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("myrig.local:8470", "http://myrig.local:8470"),
        ("[::1]:8470", "http://[::1]:8470"),
        ("rig.example.org", "https://rig.example.org"),
        ("rig.example.org", "https://rig.example.org:8443"),
        ("127.0.0.1:8470", "https://rig.example.org"),
    ],
)
def test_its_own_form_is_taken_directly_and_through_a_tls_proxy(client, host, origin):
    headers = {"Host": host, "Origin": origin, "Sec-Fetch-Site": "same-origin"}
    assert client.post("/snooze", headers, minutes=30).status in LET_IN


@pytest.mark.parametrize("names", ["https://rig.lan", "rig.lan:8470", "*", "*.lan", "rig.lan;other.lan"])
def test_page_hosts_takes_only_names(names):
    with pytest.raises(GlucastError, match="--page-hosts must be names"):
        Sites("localhost", names)
