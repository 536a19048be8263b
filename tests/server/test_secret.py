"""The secret: its file, the three ways to give it, and the cookie."""

import os
from urllib.parse import quote

import pytest
from serving import BEARER, SECRET

from glucast import GlucastError
from glucast_edge.server.secret import read_secret


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("spelling", ["{}", "{}\n", "{}\r\n", "{}\r", "\n  {} \t\n\n"])
def test_the_file_may_be_saved_by_any_editor(tmp_path, encoding, spelling):
    (tmp_path / "secret").write_bytes(spelling.format(SECRET).encode(encoding))
    secret = read_secret(tmp_path / "secret")
    assert secret.matches(SECRET)
    assert not secret.matches(SECRET[:-1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "16 to 200 characters"),
        (b"private-0123456\n", "16 to 200 characters"),
        (b"private" * 30, "16 to 200 characters"),
        (b"private" * 10000, "is over 64 kB"),
        (b"# the page\nprivate-0123456789\n", "one line"),
        (b"private-0123456789-\xe9", "ASCII"),
        (b"private-0123456789\0", "ASCII"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_is_refused_and_not_quoted(tmp_path, content, cause):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(GlucastError, match=cause) as caught:
        read_secret(tmp_path / "secret")
    assert "private" not in str(caught.value)


def test_a_secret_in_place_of_its_file_is_not_quoted(tmp_path):
    with pytest.raises(GlucastError, match="No such file") as caught:
        read_secret(tmp_path / "private-0123456789")
    assert "private" not in str(caught.value)


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "secret")
    with pytest.raises(GlucastError, match="plain file"):
        read_secret(tmp_path / "secret")


@pytest.mark.parametrize(
    "headers", [{}, {"Authorization": "Bearer"}, {"Authorization": "Bearer é"}, {"Cookie": f"glucast={SECRET}"}]
)
def test_without_the_secret_even_loopback_gets_nothing(person, serve, secret_file, headers):
    person.read(100, 80, 61)
    client = serve(secret_file=secret_file)
    as_page = client.get("/", headers)
    as_json = client.get("/forecast.json", headers)
    snoozing = client.post("/snooze", headers, minutes=30)
    for reply in (as_page, as_json, snoozing):
        assert (reply.status, reply.headers["WWW-Authenticate"], reply.headers["Set-Cookie"]) == (401, "Bearer", None)
    assert 'name="secret"' in as_page.text
    assert 'id="glucose"' not in as_page.text
    assert list(as_json.json) == ["error"]
    assert client.get("/forecast.json", BEARER).json["snooze"] is None


def test_the_form_gives_a_cookie_that_outlasts_a_restart(person, serve, secret_file):
    client = serve(secret_file=secret_file)
    browser = {"Origin": client.origin, "Referer": f"{client.origin}/?units=mmol"}
    reply = client.post("/unlock", browser, secret=f"{SECRET} ")
    assert (reply.status, reply.headers["Location"]) == (303, "./?units=mmol")
    assert reply.headers["Set-Cookie"].split("; ")[1:] == ["Max-Age=34560000", "HttpOnly", "SameSite=Lax"]
    among_others = {"Cookie": f'odd="{{a b}}; {reply.cookie["Cookie"]}; last'}
    shown = serve(secret_file=secret_file).get("/", among_others)
    assert 'id="glucose">123<' in shown.text
    assert shown.cookie == reply.cookie
    assert "horse" not in f"{reply.headers}{reply.text}{shown.text}"


def test_a_new_secret_ends_the_old_cookies(person, serve, secret_file):
    old = serve(secret_file=secret_file).post("/unlock", secret=SECRET).cookie
    secret_file.write_text("another secret altogether")
    client = serve(secret_file=secret_file)
    assert client.get("/", old).status == 401
    name = client.post("/unlock", secret="another secret altogether").cookie["Cookie"].partition("=")[0]
    assert client.get("/", {"Cookie": f"{name}={old['Cookie'].partition('=')[2]}"}).status == 401


@pytest.mark.parametrize("in_link", [quote(SECRET, safe=""), SECRET.replace(" ", "%20")])
def test_a_link_gives_the_cookie_and_a_clean_address(person, serve, secret_file, in_link):
    client = serve(secret_file=secret_file)
    reply = client.get(f"/?secret={in_link}&units=mmol")
    assert (reply.status, reply.headers["Location"]) == (303, "./?units=mmol")
    assert client.get("/", reply.cookie).status == 200
    assert client.get(f"/?secret={in_link}", reply.cookie).headers["Location"] == "./"
    assert client.get(f"/forecast.json?secret={in_link}").status == 401


def test_a_wrong_secret_is_said_to_be_wrong_and_is_not_shown(serve, secret_file):
    client = serve(secret_file=secret_file)
    assert "not the secret" not in client.get().text
    for reply in (client.post("/unlock", secret=SECRET[:-1]), client.get(f"/?secret={quote(SECRET)}0")):
        assert (reply.status, reply.headers["Set-Cookie"]) == (401, None)
        assert "not the secret" in reply.text
        assert "horse" not in reply.text


def test_a_program_gets_no_cookie(person, serve, secret_file):
    reply = serve(secret_file=secret_file).get("/forecast.json", BEARER)
    assert (reply.status, reply.headers["Set-Cookie"]) == (200, None)


def test_behind_tls_the_cookie_is_never_sent_in_the_clear(serve, secret_file):
    reply = serve(secret_file=secret_file).post("/unlock", {"X-Forwarded-Proto": "https"}, secret=SECRET)
    assert reply.headers["Set-Cookie"].endswith("; Secure")
