"""What the real Nightscout of the tests cannot be made to do: break, cap its pages, or act as newer versions do."""

import threading
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import day, forecast_at, offline
from uploads import PROFILE, at, documents, local_text, published_forecast

from builders import START, readings
from glucast import GlucastError
from glucast.events import DAY, HOUR
from glucast_edge.nightscout import client as nightscout
from glucast_edge.nightscout import connection as nightscout_http
from glucast_edge.nightscout.client import NightscoutClient, iso_utc, second_of
from glucast_edge.sinks.nightscout import ForecastPoster
from glucast_edge.sources.common import back_off_s

TOKEN = "glucast-0123456789abcdef"
SPELLINGS = {
    "normalized": lambda time, offset_h: {"created_at": iso_utc(time), "utcOffset": offset_h * 60},
    "UTC": lambda time, _: {"created_at": iso_utc(time).replace(".000", "")},
    "local": lambda time, offset_h: {"created_at": local_text(time, offset_h)},
    "local, as if de-normalized": lambda time, offset_h: {"created_at": local_text(time, offset_h, "milliseconds")},
}


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(st.integers(0, 60), st.sampled_from(list(SPELLINGS)), st.sampled_from([-12, -8, 0, 1, 5.5, 14])),
        max_size=30,
    ),
    st.integers(0, 30),
    st.integers(30, 61),
    st.sampled_from([None, 1, 2, 7]),
    st.booleans(),
)
def test_each_row_of_a_span_comes_once_whatever_the_zones_and_the_cap(
    lasting_site, rows, first, last, cap, shown_local
):
    lasting_site.largest_count = cap
    lasting_site.de_normalizes = shown_local
    # No two rows sort under one second, as a cap that is below their number hides some from any client.
    times = [START + hour * HOUR + 2 * number for number, (hour, _, _) in enumerate(rows)]
    lasting_site.rows["treatments"] = [
        {"_id": str(time), **SPELLINGS[spelling](time, offset_h)} for time, (_, spelling, offset_h) in zip(times, rows)
    ]
    span = range(START + first * HOUR, START + last * HOUR)
    found = [
        row for page in NightscoutClient(lasting_site.url).pages("treatments", span.start, span.stop) for row in page
    ]
    assert sorted(second_of("treatments", row) for row in found) == sorted(time for time in times if time in span)


def test_capped_pages_of_rows_that_share_their_seconds_come_whole(site):
    site.largest_count = 300
    site.rows["entries"] = documents(readings(5000))["entries"]
    site.rows["treatments"] = [{"_id": str(n), "created_at": iso_utc(at(n // 7))} for n in range(1000)]
    found = NightscoutClient(site.url).history(START)
    assert found["entries"] == site.rows["entries"][::-1]
    assert sorted(int(row["_id"]) for row in found["treatments"]) == list(range(1000))


def test_an_import_waits_out_a_busy_site(site, monkeypatch):
    waits = []
    monkeypatch.setattr(nightscout.time, "sleep", waits.append)
    site.rows.update(documents(readings(10)))
    site.mishaps = [(503, b""), (429, b"")]
    assert len(NightscoutClient(site.url).history(0)["entries"]) == 3
    assert waits == [1, 4]


def test_the_daemon_backs_off_up_to_ten_minutes():
    assert [back_off_s(60, failures) for failures in (0, 1, 2, 3, 4, 7, 9999)] == [60, 15, 30, 60, 120, 600, 600]


def _silent(handler):
    threading.Event().wait(1)


def _cut_off(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n[]")
    handler.close_connection = True


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        ((403, TOKEN.encode()), "HTTP 403: it forbids this"),
        ((302, b"", [("Location", "/elsewhere")]), "it redirects"),
        ((200, b"<html>"), "is it a Nightscout site"),
        ((200, b"[" * 10**5), "is it a Nightscout site"),
        ((200, b" " * 2**21), "larger than 1 MB"),
        (_silent, "timed out"),
        (_cut_off, "a broken answer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_answer_is_named_without_the_token(site, monkeypatch, mishap, cause):
    monkeypatch.setattr(nightscout_http, "TIMEOUT_S", 0.1 if mishap is _silent else 60)
    monkeypatch.setattr(nightscout_http, "_LARGEST_BYTES", 2**20)
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    site.mishaps = [mishap]
    with pytest.raises(GlucastError, match=cause) as caught:
        NightscoutClient(site.url).page("entries")
    assert TOKEN not in str(caught.value)
    assert len(site.requests) <= 1


def test_a_newer_site_tells_a_missing_role_without_the_token_in_any_address(site, monkeypatch):
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    site.secret = TOKEN
    site.may_post = False
    client = NightscoutClient(site.url)
    assert client.page("entries") == []
    with pytest.raises(GlucastError, match="lacks the role 'devicestatus-upload'"):
        client.post_status({"device": "glucast"})
    assert site.failed_logins == 0
    assert TOKEN not in str(site.requests)


def test_a_newer_site_is_asked_about_a_wrong_token_only_once(site, monkeypatch):
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    site.secret = "another"
    client = NightscoutClient(site.url)
    for _ in range(3):
        with pytest.raises(GlucastError, match="does not know the token"):
            client.page("entries")
    assert site.failed_logins == 3 + 1
    assert TOKEN not in str(site.requests)
    site.secret = TOKEN
    assert client.page("entries") == []


def test_a_jwt_that_has_expired_is_renewed(site, monkeypatch):
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    client = NightscoutClient(site.url)
    for jwt in ("a.b.first", "a.b.second"):
        site.mishaps = [
            (401, b""),
            (200, b'{"message": "UNAUTHORIZED"}'),
            (200, f'{{"token": "{jwt}"}}'.encode()),
            lambda handler: handler.answer(200, f'[{{"sent": "{handler.headers["Authorization"]}"}}]'.encode()),
        ]
        assert client.page("entries") == [{"sent": f"Bearer {jwt}"}]


def test_the_running_daemon_outlasts_an_outage_and_keeps_its_token_to_itself(config, start, site, tmp_path):
    events = [replace(item, time=item.time - 9 * 365 * DAY) for item in day(130)]
    (tmp_path / "token").write_text(TOKEN + "\n")
    site.secret = TOKEN
    site.mishaps = [(502, b"")]
    site.rows.update(documents(events[:-1]), profile=[PROFILE])
    daemon = start("--nightscout", site.url, "--token-file", tmp_path / "token", "--poll", 0.1)
    forecast_at(config.state, offline(config, events)[-2].time)
    site.rows.update(documents(events))
    assert forecast_at(config.state, events[-1].time)["values"] == list(offline(config, events)[-1].values)
    assert daemon.stop() == 0
    assert "HTTP 502" in daemon.log
    assert {method for method, _ in site.requests} == {"GET"}
    assert TOKEN not in daemon.log + str(site.requests) + str([path.read_bytes() for path in config.state.iterdir()])


def test_nothing_is_posted_while_the_statuses_cannot_be_read(site, wall_clock):
    wall_clock(at(10))
    site.mishaps = [(500, b"")]
    with pytest.raises(GlucastError, match="500"):
        ForecastPoster(NightscoutClient(site.url)).post(published_forecast(10))
    assert {method for method, _ in site.requests} == {"GET"}
