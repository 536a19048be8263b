"""A state folder that is missing, damaged, locked or slow, and what a request costs."""

import json
import sqlite3
import threading
from collections import Counter
from contextlib import closing

import pytest
from serving import Person

from glucast_edge.server import background, state_reader
from glucast_edge.status import accuracy, summary
from waiting import until


def is_scored(client):
    return client.get("/forecast.json").json["accuracy"]["rmse"]


def finish_background_work():
    until(lambda: not [thread for thread in threading.enumerate() if thread.name == background.THREAD_NAME])


def test_it_starts_before_the_daemon_has_ever_run(serve, state, monkeypatch):
    client = serve()
    as_json = client.get("/forecast.json")
    as_page = client.get()
    assert as_json.status == as_page.status == 503
    assert "no daemon has run here" in as_json.json["error"]
    assert "no daemon has run here" in as_page.text
    assert not state.exists()
    with Person(state, monkeypatch):
        assert client.get().status == 200


def test_a_daemon_starts_again_beside_it(person, serve, state, monkeypatch):
    client = serve()
    person.stop()
    until(lambda: is_scored(client))
    assert not client.get("/forecast.json").json["running"]
    with Person(state, monkeypatch):
        status = client.get("/forecast.json").json
        assert (status["running"], status["problems"]) == (True, {})


def test_staleness_is_judged_at_each_request(person, serve):
    client = serve()
    assert not client.get("/forecast.json").json["stale"]
    person.minute += 16
    status = client.get("/forecast.json").json
    assert (status["stale"], status["forecast"], status["running"]) == (True, None, True)
    assert 'id="glucose"' not in client.get().text
    person.stop()
    assert not client.get("/forecast.json").json["running"]


def test_a_new_reading_and_a_new_dose_show_at_once(person, serve):
    client = serve()
    before = client.get().text.count(">7.7")
    person.take("bolus", 7.7)
    assert client.get().text.count(">7.7") > before
    assert "may be missing" not in client.get().text
    person.read(131)
    assert client.get("/forecast.json").json["readings"][-1] == {"age_s": 0, "glucose": 131}


def test_the_store_is_read_only_when_that_can_give_something_new(person, serve, monkeypatch):
    calls = Counter()

    def count(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: calls.update([name]) or real(*arguments))

    def look():
        for _ in range(3):
            client.get()
            finish_background_work()

    count(summary, "read_recent_readings")
    count(state_reader, "read_recent")
    count(accuracy, "read_past")
    count(state_reader, "read_table")
    client = serve()
    look()
    assert calls == {"read_recent_readings": 1, "read_recent": 1, "read_past": 1, "read_table": 1}
    person.read(124)
    look()
    assert calls == {"read_recent_readings": 2, "read_recent": 2, "read_past": 1, "read_table": 1}
    person.read(*[124] * 12)
    look()
    assert calls == {"read_recent_readings": 3, "read_recent": 3, "read_past": 2, "read_table": 1}
    person.read(*[124] * 60)
    look()
    assert calls["read_table"] == 2


def test_a_store_that_never_answers_does_not_hold_up_the_reading(person, serve, monkeypatch):
    released = threading.Event()
    connect = sqlite3.connect
    monkeypatch.setattr(state_reader, "_RECENT_WAIT_S", 0.01)
    monkeypatch.setattr(sqlite3, "connect", lambda *words, **more: released.wait() and connect(*words, **more))
    client = serve()
    try:
        for level in (125, 127, 129):
            person.read(level)
            html = client.get().text
            assert f'id="glucose">{level}<' in html
            assert "doses and meals may be missing" in html
        assert len([thread for thread in threading.enumerate() if thread.name == background.THREAD_NAME]) == 4
    finally:
        released.set()
    until(lambda: is_scored(client))


def test_a_locked_store_is_named_and_then_read_again(person, serve, state, monkeypatch):
    person.stop()
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *words, **more: connect(*words, **more, timeout=0))
    monkeypatch.setattr(background, "RETRY_S", 0)
    client = serve()
    with closing(connect(state / "store.db", isolation_level=None)) as database:
        database.executescript("PRAGMA locking_mode = EXCLUSIVE; UPDATE about SET replay_id = 1 - replay_id;")
        status = client.get("/forecast.json").json
        assert status["forecast"]["glucose"] == 123
        assert "locked" in status["problems"]["accuracy"]
    until(lambda: is_scored(client))


def test_the_daemon_writes_while_the_server_is_in_the_middle_of_the_store(person, serve, monkeypatch):
    is_reading = threading.Event()
    released = threading.Event()
    monkeypatch.setattr(state_reader, "_RECENT_WAIT_S", 0)
    monkeypatch.setattr(accuracy, "_add_reading", lambda *_: is_reading.set() or released.wait())
    try:
        serve().get()
        until(is_reading.is_set)
        person.read(*[125] * 60)
        person.daemon.live.maintain(keep_days=7)
        assert person.daemon.health.problems == {}
        assert person.daemon.live.ledger.count == 85
    finally:
        released.set()
        finish_background_work()


@pytest.mark.parametrize("content", [None, b"", b"not a database" * 100])
def test_a_missing_or_damaged_store_leaves_the_forecast(person, serve, state, content):
    (state / "store.db").unlink()
    for path in state.glob("store.db-*"):
        path.unlink()
    if content is not None:
        (state / "store.db").write_bytes(content)
    client = serve()
    assert "cannot read the store" in client.get("/forecast.json").json["problems"]["accuracy"]
    assert 'id="glucose">123<' in client.get().text


def test_damage_in_a_column_with_no_checksum_leaves_the_forecast(person, serve, state):
    with closing(sqlite3.connect(state / "store.db", isolation_level=None)) as database:
        database.execute("UPDATE events SET forecast_30 = 'text'")
    client = serve()
    until(lambda: "accuracy" in client.get("/forecast.json").json["problems"])
    assert 'id="glucose">123<' in client.get().text


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: "",
        lambda _: "[" * 100_000,
        lambda report: json.dumps({**report, "format_version": 2}),
        lambda report: json.dumps({**report, "problems": None}),
        lambda report: json.dumps({**report, "sources": {"serial": {"glucose": "noon"}}}),
    ],
)
def test_a_damaged_report_gives_an_error_until_it_is_mended(person, serve, state, damage):
    path = state / "forecast.json"
    whole = path.read_text()
    path.write_text(damage(json.loads(whole)))
    client = serve()
    assert client.get().status == 503
    reply = client.get("/forecast.json")
    assert (reply.status, list(reply.json)) == (503, ["error"])
    path.write_text(whole)
    assert client.get().status == 200
