"""Nightscout as a source and as a sink."""

import hashlib
import json
import threading
from dataclasses import replace

import pytest
from myopenaps import Folder, entry
from rigs import day, forecast_at, offline, play, until

from builders import START, event, readings
from glucast import GlucastError, Kind, Status, Trace
from glucast.events import DAY
from glucast_edge import nightscout, report
from glucast_edge.daemon import Daemon
from glucast_edge.nightscout import Site, iso_utc
from glucast_edge.sinks.nightscout_line import LoopReports, Poster
from glucast_edge.sources.pace import back_off_s

TOKEN = "glucast-0123456789abcdef"
BASAL = {"dia": "6", "timezone": "UTC", "basal": [{"time": "00:00", "value": "0.8"}]}
PROFILE = {"defaultProfile": "a", "startDate": "2020-01-01T00:00:00.000Z", "store": {"a": BASAL}}


def at(minute):
    return START + minute * 60


def treatment(item):
    fields = {
        Kind.BOLUS: {"eventType": "Correction Bolus", "insulin": item.value},
        Kind.CARBS: {"eventType": "Carb Correction", "carbs": item.value},
        Kind.TEMP_BASAL: {"eventType": "Temp Basal", "absolute": item.value, "duration": item.duration_min},
    }[item.kind]
    return {"_id": f"{item.kind}{item.time}", "created_at": iso_utc(item.time), **fields}


def upload(site, events):
    site.rows["profile"] = [PROFILE]
    site.rows["entries"] += [entry(item) for item in events if item.is_reading]
    site.rows["treatments"] += [treatment(item) for item in events if item.kind not in (Kind.GLUCOSE, Kind.BASAL)]


@pytest.fixture
def loop(rig, site):
    """Upload the next reading, and give the newest forecast."""
    upload(site, day(120))
    rig.start(nightscout=site.url).poll(at(120))

    def loop(minute):
        upload(site, readings(minute, from_min=minute))
        return rig.poll(at(minute))

    return loop


def expected(rig, minute, *more, without=()):
    events = [item for item in day(120) if item.kind not in without]
    return offline(rig.config, Trace((*events, *more, *readings(minute, from_min=125))).events)[-1]


@pytest.mark.parametrize("largest_count", [None, 300])
def test_months_of_history_come_whole_and_once_despite_the_defaults(site, largest_count):
    site.largest_count = largest_count
    upload(site, [event(minute, "glucose", 100) for minute in range(-90 * 1440, 0, 45)])
    site.rows["treatments"] = [  # seven a second, in both of the spellings that sites hold
        {"_id": str(n), "created_at": iso_utc(at(-(n // 7) * 200)).replace(".000", ".000" * (n % 2))}
        for n in range(2500)
    ]
    found = Site(site.url + "/api/v1/").history(at(-60 * 1440))
    assert found["entries"] == site.rows["entries"][::-1][: 60 * 32]
    assert sorted(int(row["_id"]) for row in found["treatments"]) == list(range(2500))
    assert found["profile"] == [PROFILE]


def test_more_rows_of_one_instant_than_a_page_holds_are_all_read(site):
    site.rows["treatments"] = [{"_id": str(n), "created_at": iso_utc(START - (n > 1500))} for n in range(1600)]
    assert len(Site(site.url).history(0)["treatments"]) == 1600


def test_an_import_waits_out_a_busy_site(site, monkeypatch):
    waits = []
    monkeypatch.setattr(nightscout.time, "sleep", waits.append)
    upload(site, readings(10))
    site.mishaps = [(503, b""), (429, b"")]
    assert len(Site(site.url).history(0)["entries"]) == 3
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
        ((401, TOKEN.encode()), "HTTP 401: it needs a token"),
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
    monkeypatch.setattr(nightscout, "TIMEOUT_S", 0.1 if mishap is _silent else 60)
    monkeypatch.setattr(nightscout, "_LARGEST_BYTES", 2**20)
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    site.mishaps = [mishap]
    with pytest.raises(GlucastError, match=cause) as caught:
        Site(site.url).page("entries")
    assert TOKEN not in str(caught.value)
    assert len(site.requests) <= 1


def test_the_api_secret_is_sent_only_as_its_hash(site, monkeypatch):
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_SECRET", "twelve letters")
    site.secret = hashlib.sha1(b"twelve letters").hexdigest()
    assert Site(site.url).page("entries") == []


@pytest.mark.parametrize("command", ["run", "service"])
@pytest.mark.parametrize("form", ["http://127.0.0.1:{port}/?token={token}", "http://{token}@127.0.0.1:{port}"])
def test_a_secret_on_the_command_line_is_refused_and_not_repeated(cli, config, site, monkeypatch, command, form):
    monkeypatch.setattr("os.nice", lambda _: 0)
    result = cli(command, "--model", config.model, "--nightscout", form.format(port=site.server_port, token=TOKEN))
    assert result.exit_code == 2
    assert "token file" in result.stderr
    assert TOKEN not in result.output + result.stderr


def test_the_running_daemon_outlasts_an_outage_and_keeps_its_token_to_itself(config, start, site, tmp_path):
    events = [replace(item, time=item.time - 9 * 365 * DAY) for item in day(130)]
    (tmp_path / "token").write_text(TOKEN + "\n")
    site.secret, site.mishaps = TOKEN, [(502, b"")]
    upload(site, events[:-1])
    daemon = start("--nightscout", site.url, "--token-file", tmp_path / "token", "--poll", 0.1)
    forecast_at(config.state, offline(config, events)[-2].time)
    upload(site, events[-1:])
    assert forecast_at(config.state, events[-1].time)["values"] == list(offline(config, events)[-1].values)
    assert daemon.stop() == 0
    assert "HTTP 502" in daemon.log
    assert {method for method, _ in site.requests} == {"GET"}
    assert TOKEN not in daemon.log + str(site.requests) + str([path.read_bytes() for path in config.state.iterdir()])


def test_a_poll_with_no_new_reading_asks_one_small_question(rig, loop, site):
    assert loop(125) == expected(rig, 125)
    site.requests.clear()
    rig.poll()
    assert len(site.requests) == 1


@pytest.mark.parametrize("restart", [False, True])
def test_insulin_and_carbs_follow_an_edit_an_invalidation_and_a_deletion(rig, loop, site, restart):
    bolus, carbs = (next(row for row in site.rows["treatments"][::-1] if name in row) for name in ("insulin", "carbs"))
    others = (event(-400, "bolus", 1),)
    for minute, change, now_holds, gone in (
        (125, lambda: bolus.update(insulin=2), (*others, event(42, "bolus", 2)), ("bolus",)),
        (130, lambda: bolus.update(isValid=False), others, ("bolus",)),
        (135, lambda: site.rows["treatments"].remove(carbs), others, ("bolus", "carbs")),
        (140, lambda: bolus.update(isValid=True), (*others, event(42, "bolus", 2)), ("bolus", "carbs")),
    ):
        change()
        if restart:
            rig.start()
        forecast, wanted = loop(minute), expected(rig, minute, *now_holds, without=gone)
        assert (forecast.iob, forecast.cob) == (wanted.iob, wanted.cob)


def test_a_site_that_answers_with_no_treatments_at_all_deletes_none(rig, loop, site):
    site.rows["treatments"] = []
    assert loop(125) == expected(rig, 125)


def test_rows_that_are_dated_years_ahead_move_no_cursor(rig, loop, site):
    upload(site, [event(10**6 + 5 * count, kind, 99) for count in range(150) for kind in ("glucose", "carbs")])
    for minute in (125, 130, 135):
        upload(site, [event(minute - 1, "bolus", 0.2)])
        forecast = loop(minute)
        assert "dated ahead" in rig.problems["nightscout dates"]
        if minute == 130:
            rig.start()
    assert forecast == expected(rig, 135, *(event(minute, "bolus", 0.2) for minute in (124, 129, 134)))


def test_a_loop_that_stops_reporting_its_pump_is_a_stale_pump(rig, loop, site):
    site.rows["devicestatus"] = [{"created_at": iso_utc(at(120)), "pump": {"clock": iso_utc(at(120))}}]
    assert [loop(minute).status for minute in (135, 150, 165)] == [Status.OK, Status.OK, Status.STALE_PUMP]


def test_beside_oref0s_folder_its_uploads_do_not_count_again(rig, site, tmp_path):
    folder = Folder(tmp_path / "myopenaps")
    folder.show(day(120), at(120))
    upload(site, day(120))
    site.rows["treatments"].append({**treatment(event(43, "bolus", 2.5)), "enteredBy": "openaps://medtronic/722"})
    rig.start(oref0=folder.path, nightscout=site.url).poll(at(120))
    upload(site, readings(125, from_min=125))
    assert rig.poll(at(125)) == expected(rig, 125)
    assert rig.stored("bolus") == [(at(-400), 1), (at(42), 3)]


def test_real_uploads_are_followed(shared, rig, site):
    for collection in ("entries", "treatments", "profile"):
        site.rows[collection] = json.loads((shared / "formats/nightscout" / f"iaps_{collection}.json").read_text())
    newest = max(site.rows["entries"], key=lambda row: row["date"])
    forecast = rig.start(nightscout=site.url).poll(newest["date"] / 1000 + 30)
    assert (forecast.glucose, len(forecast.values)) == (newest["sgv"], 24)
    assert forecast.iob is not None


def test_the_forecast_line_is_one_loop_status_and_nothing_else(config, site, wall_clock, monkeypatch):
    monkeypatch.setenv("GLUCAST_POST_TOKEN", TOKEN)
    site.secret, site.rows["devicestatus"] = TOKEN, [{"created_at": iso_utc(START), "uploader": {"battery": 50}}]
    wall_clock(at(121))
    with Daemon(replace(config, post_to=site.url)) as daemon:
        play(daemon, day(120), replay_id=7)
        forecast = daemon.live.take_all(day(115), "serial") and play(daemon, readings(120, from_min=120))[0]
        until(lambda: daemon.tend() and len(site.rows["devicestatus"]) > 1)
    when, values = iso_utc(at(120)), [round(value) for value in (forecast.glucose, *forecast.values)]
    line = {"name": "glucast", "timestamp": when, "predicted": {"startDate": when, "values": values}}
    Poster(Site(site.url, variable="GLUCAST_POST")).post(report.read(config.state)["forecast"])  # as after a restart
    assert site.rows["devicestatus"][1:] == [{"device": "glucast", "created_at": when, "loop": line}]
    assert [path for method, path in site.requests if method != "GET"] == ["/api/v1/devicestatus.json"]


def _forecast(minute):
    times = {"time": iso_utc(at(minute))[:19] + "+00:00", "valid_until": iso_utc(at(minute + 15))[:19] + "+00:00"}
    return {**times, "glucose": 100, "values": [101]}


@pytest.mark.parametrize("block", ["openaps", "loop", "pump"])
def test_a_loop_that_went_quiet_behind_other_statuses_still_forbids_posting(site, wall_clock, block):
    wall_clock(START)
    site.rows["devicestatus"] = [{"created_at": iso_utc(at(-5 * n)), "uploader": {}} for n in range(1, 1500)]
    site.rows["devicestatus"].append({"created_at": iso_utc(START - 9 * DAY), "device": "rig", block: {}})
    poster = Poster(Site(site.url))
    for _ in range(2):
        with pytest.raises(LoopReports, match=r"'not looping' alarm.*second Nightscout site"):
            poster.post(_forecast(0))
        site.rows["devicestatus"] = []
    assert {method for method, _ in site.requests} == {"GET"}


def test_posting_needs_a_check_each_time_and_a_current_forecast(site, wall_clock):
    wall_clock(at(20))
    poster = Poster(Site(site.url))
    poster.post(_forecast(0))
    site.mishaps = [(403, b"")]
    with pytest.raises(GlucastError, match="403"):
        poster.post(_forecast(10))
    assert not site.rows["devicestatus"]
    poster.post(_forecast(15))
    site.rows["devicestatus"].append({"created_at": iso_utc(at(12)), "device": "loop://phone", "loop": {}})
    with pytest.raises(LoopReports):
        poster.post(_forecast(20))
    assert len(site.rows["devicestatus"]) == 2


def test_a_refusal_to_post_is_reported_at_the_start(config, site):
    site.rows["devicestatus"] = [{"created_at": iso_utc(START), "openaps": {"suggested": {}}}]
    with Daemon(replace(config, post_to=site.url)) as daemon:
        until(lambda: daemon.tend() and "a real loop reports" in daemon.health.problems.get("forecast line", ""))
