"""A real Nightscout as a source, as an import and as a sink. These tests share one file, and so its servers."""

import http.client
import json
import time
from dataclasses import replace

import psutil
import pytest
from myopenaps import Folder
from real_nightscout import SECRET
from rigs import day, forecast_at, offline, play, until
from uploads import BASAL, PROFILE, at, documents, local_text, published_forecast, treatment

from builders import START, event, readings
from glucast import GlucastError, Kind, Status, Trace, read_trace
from glucast.events import DAY, HOUR, MINUTE
from glucast_edge.daemon import Daemon
from glucast_edge.nightscout import client as nightscout
from glucast_edge.nightscout.client import NightscoutClient, iso_utc, second_of
from glucast_edge.sinks.nightscout import ForecastPoster, SiteHasLoop
from glucast_edge.status import report

TOKEN = "glucast-0123456789abcdef"  # of no subject
in_both_spellings = pytest.mark.parametrize(
    "real_site", [{}, {"DE_NORMALIZE_DATES": "true"}], indirect=True, ids=["UTC", "de-normalized"]
)


def upload(site, events):
    for collection, rows in documents(events).items():
        site.add(collection, *rows)


@pytest.fixture
def requests(monkeypatch):
    """The method and path of each request that glucast makes in this process."""
    made = []
    request = http.client.HTTPConnection.request

    def recorded(connection, method, path, body, headers):
        if headers.get("User-Agent") == "glucast":
            made.append((method, path))
        request(connection, method, path, body, headers)

    monkeypatch.setattr(http.client.HTTPConnection, "request", recorded)
    return made


@pytest.fixture
def loop(rig, real_site):
    """Upload the next reading, and give the newest forecast."""
    real_site.add("profile", PROFILE)
    upload(real_site, day(120))
    rig.start(nightscout=real_site.url).poll(at(120))

    def loop(minute):
        upload(real_site, readings(minute, from_min=minute))
        return rig.poll(at(minute))

    return loop


@pytest.fixture
def imported(cli, real_site, tmp_path):
    """Run `glucast import` on the last week, and give the events."""

    def imported():
        result = cli("import", real_site.url, "--days", 7, "-o", tmp_path / "events.csv")
        assert result.exit_code == 0, result.stderr
        return read_trace(tmp_path / "events.csv").events

    return imported


def expected(rig, minute, *more, without=()):
    events = [item for item in day(120) if item.kind not in without]
    return offline(rig.config, Trace((*events, *more, *readings(minute, from_min=125))).events)[-1]


def switch(days_ago, name, **fields):
    return {"eventType": "Profile Switch", "created_at": iso_utc(START - days_ago * DAY), "profile": name, **fields}


def test_the_servers_listen_and_talk_on_the_loopback_address_alone(real_site):
    for server in (real_site, real_site.mongodb):
        sockets = psutil.Process(server.process.pid).net_connections()
        assert {address.ip for each in sockets for address in (each.laddr, each.raddr) if address} == {"127.0.0.1"}


# Paging and import


def test_months_of_history_come_whole_and_once_despite_the_defaults(real_site):
    entries = documents([event(minute, "glucose", 100) for minute in range(-90 * 1440, 0, 45)])["entries"]
    real_site.insert("entries", entries)
    real_site.insert(  # seven a second, in both of the spellings that sites hold
        "treatments",
        [{"n": n, "created_at": iso_utc(at(-(n // 7) * 200)).replace(".000", ".000" * (n % 2))} for n in range(2500)],
    )
    real_site.add("profile", PROFILE)
    found = NightscoutClient(real_site.url + "/api/v1/").history(at(-60 * 1440))
    assert [row["date"] for row in found["entries"]] == [row["date"] for row in entries[::-1][: 60 * 32]]
    assert sorted(row["n"] for row in found["treatments"]) == list(range(2500))
    assert [row["store"] for row in found["profile"]] == [PROFILE["store"]]


def test_more_rows_of_one_instant_than_a_page_holds_are_all_read(real_site):
    real_site.insert("treatments", [{"created_at": iso_utc(START - (n > 1500))} for n in range(1600)])
    assert len(NightscoutClient(real_site.url).history(0)["treatments"]) == 1600


@in_both_spellings
@pytest.mark.parametrize("offsets_h", [[-8], [9], [-12, 5.5, 14]], ids=["west", "east", "both"])
@pytest.mark.parametrize("old_rows", [slice(0), slice(None), slice(0, None, 2)], ids=["new", "old", "mixed"])
def test_rows_in_local_time_come_once_at_their_true_times(real_site, monkeypatch, offsets_h, old_rows):
    monkeypatch.setattr(nightscout, "_PAGE_ROWS", 7)
    times = [at(40 * n) for n in range(72)]
    rows = [
        {"eventType": "Correction Bolus", "insulin": 1, "created_at": local_text(time, offsets_h[n % len(offsets_h)])}
        for n, time in enumerate(times)
    ]
    if rows[old_rows]:
        real_site.insert("treatments", rows[old_rows])
    real_site.add("treatments", *(row for row in rows if row not in rows[old_rows]))
    found = [row for page in NightscoutClient(real_site.url).pages("treatments", times[3], times[-3]) for row in page]
    assert sorted(second_of("treatments", row) for row in found) == times[3:-3]


@pytest.mark.parametrize("real_site", [{"DE_NORMALIZE_DATES": "true"}], indirect=True)
def test_an_import_of_de_normalized_dates_has_every_bolus_in_its_own_zone(real_site, imported, monkeypatch):
    monkeypatch.setattr(nightscout, "_PAGE_ROWS", 20)
    times = [int(time.time()) - hours * HOUR for hours in range(72, 0, -1)]
    real_site.add("treatments", *({"insulin": 1, "created_at": local_text(each, -8)} for each in times))
    assert [(item.time, item.utc_offset_min) for item in imported()] == [(each, -480) for each in times]


def test_an_import_has_the_switch_and_the_insulin_from_before_its_span(real_site, imported):
    since = int(time.time()) - 7 * DAY
    usual = {**BASAL, "basal": [{"time": "00:00", "value": 1.0}]}
    real_site.add("profile", {**PROFILE, "store": {"a": BASAL, "usual": usual}})
    real_site.add(
        "treatments",
        {"eventType": "Profile Switch", "created_at": iso_utc(since - 300 * DAY), "profile": "usual"},
        {"eventType": "Correction Bolus", "created_at": iso_utc(since - 3 * DAY), "insulin": 9},
        {"eventType": "Suspend Pump", "created_at": iso_utc(since - 20 * HOUR)},
        {"eventType": "Correction Bolus", "created_at": iso_utc(since - HOUR), "insulin": 4},
        {"eventType": "Resume Pump", "created_at": iso_utc(since + HOUR)},
    )
    events = imported()
    assert {item.value for item in events if item.kind is Kind.BASAL} == {1.0}
    assert [item.value for item in events if item.kind is Kind.BOLUS] == [4]
    assert [item.time for item in events if item.kind is Kind.SUSPEND] == [since - 20 * HOUR]


def test_an_import_of_an_empty_span_says_so_though_there_are_earlier_rows(cli, real_site):
    real_site.add("treatments", {"insulin": 1, "created_at": iso_utc(time.time() - 8 * DAY)})
    result = cli("import", real_site.url, "--days", 7)
    assert result.exit_code == 2
    assert "--days reaches further" in result.stderr


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ([switch(371, "old"), switch(-1, "later")], ["old"]),
        ([switch(373, "too old")], []),
        ([switch(days, f"{days} days") for days in range(1, 300, 3)], ["1 days"]),
        ([switch(1, "brief", duration=2000), switch(90, "lasting"), switch(95, "ended")], ["brief", "lasting"]),
        ([*(switch(n, "void", isValid=False) for n in range(1, 30)), switch(40, "valid")], ["valid"]),
        (
            [*(switch(n, "brief", duration=60) for n in range(1, 30)), switch(40, "lasting")],
            ["brief"] * 29 + ["lasting"],
        ),
        (
            [
                *(switch(n / 10, "plain note", eventType="Note") for n in range(1, 30)),
                *(switch(n, f"effective {n}", eventType="Note", profileJson="{}") for n in (4, 5)),
                switch(6, "lasting"),
            ],
            ["effective 4", "lasting"],
        ),
    ],
    ids=["old", "too old", "many", "temporary", "invalid", "many temporary", "notes"],
)
def test_the_switches_in_force_are_found_in_a_few_requests(real_site, requests, rows, names):
    real_site.add("treatments", *rows)
    assert [row["profile"] for row in NightscoutClient(real_site.url).switches(START)] == names
    assert len(requests) <= 4


def test_the_newest_switch_is_found_where_local_times_sort_it_behind_older_ones(real_site):
    older = [switch(0, "east", created_at=local_text(START - 5 * HOUR - n * MINUTE, 9)) for n in range(15)]
    real_site.insert("treatments", [*older, switch(0, "west", created_at=local_text(START - HOUR, -8))])
    assert [row["profile"] for row in NightscoutClient(real_site.url).switches(START)] == ["west"]


# Tokens


def test_a_token_is_in_one_address_only_and_outlasts_a_restart_of_the_site(real_site, requests, monkeypatch):
    token = real_site.token("readable")
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", token)
    upload(real_site, readings(10))
    client = NightscoutClient(real_site.url)
    assert len(client.page("entries")) == 3
    real_site.stop()
    with pytest.raises(GlucastError, match="cannot reach the site"):
        client.page("entries")
    real_site.start()
    assert len(client.page("entries")) == 3
    assert [path for _, path in requests if token in path] == [f"/api/v2/authorization/request/{token}"]


@pytest.mark.parametrize(("role", "lacking"), [("careportal", "readable"), ("readable", "devicestatus-upload")])
def test_a_role_that_a_token_lacks_is_named(real_site, wall_clock, monkeypatch, role, lacking):
    wall_clock(START)
    token = real_site.token(role)
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", token)
    with pytest.raises(GlucastError, match=f"knows the token, which lacks the role '{lacking}'") as caught:
        ForecastPoster(NightscoutClient(real_site.url)).post(published_forecast(0))
    assert token not in str(caught.value)
    assert not real_site.rows("devicestatus")


def test_a_token_that_was_revoked_is_not_taken_for_one_that_lacks_a_role(real_site, monkeypatch):
    monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", real_site.token("readable"))
    client = NightscoutClient(real_site.url)
    assert client.page("entries") == []
    for subject in real_site.ask("GET", "v2/authorization/subjects"):
        real_site.ask("DELETE", f"v2/authorization/subjects/{subject['_id']}")
    with pytest.raises(GlucastError, match="does not know the token"):
        client.page("entries")


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("SECRET", "", "it needs a token"),
        ("SECRET", SECRET.upper(), "does not accept the API secret"),
        ("TOKEN", TOKEN, "does not know the token"),
        ("TOKEN", "secret-in-the-wrong-place", "does not know the token"),
    ],
)
def test_wrong_credentials_are_named_and_not_repeated(cli, real_site, requests, monkeypatch, variable, value, cause):
    monkeypatch.setenv(f"GLUCAST_NIGHTSCOUT_{variable}", value)
    result = cli("import", real_site.url)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not value or value not in result.stderr
    assert "secret" not in str(requests).lower()


@pytest.mark.parametrize("command", ["run", "service"])
@pytest.mark.parametrize("form", ["http://127.0.0.1:{port}/?token={token}", "http://{token}@127.0.0.1:{port}"])
def test_a_secret_on_the_command_line_is_refused_and_not_repeated(cli, config, real_site, monkeypatch, command, form):
    monkeypatch.setattr("os.nice", lambda _: 0)
    result = cli(command, "--model", config.model, "--nightscout", form.format(port=real_site.port, token=TOKEN))
    assert result.exit_code == 2
    assert "token file" in result.stderr
    assert TOKEN not in result.output + result.stderr


# Following


def test_the_running_daemon_follows_with_a_token_and_keeps_it_to_itself(config, start, real_site, tmp_path):
    events = [replace(item, time=item.time - 9 * 365 * DAY) for item in day(130)]
    token = real_site.token("readable")
    (tmp_path / "token").write_text(token + "\n")
    real_site.add("profile", PROFILE)
    upload(real_site, events[:-1])
    daemon = start("--nightscout", real_site.url, "--token-file", tmp_path / "token", "--poll", 0.1)
    forecast_at(config.state, offline(config, events)[-2].time)
    upload(real_site, events[-1:])
    assert forecast_at(config.state, events[-1].time)["values"] == list(offline(config, events)[-1].values)
    assert daemon.stop() == 0
    assert token not in daemon.log + str([path.read_bytes() for path in config.state.iterdir()])


def test_a_poll_with_no_new_reading_asks_one_small_question(rig, loop, requests):
    assert loop(125) == expected(rig, 125)
    requests.clear()
    rig.poll()
    assert len(requests) == 1


@in_both_spellings
@pytest.mark.parametrize("restart", [False, True])
def test_insulin_and_carbs_follow_edits_an_invalidation_and_a_deletion(rig, loop, real_site, restart):
    bolus, carbs = (next(row for row in real_site.rows("treatments") if row.get(name)) for name in ("insulin", "carbs"))
    for minute, change, boluses, gone in (
        (125, lambda: real_site.edit(bolus, insulin=2), [(42, 2)], ()),
        (130, lambda: real_site.edit(bolus, isValid=False), [], ()),
        (135, lambda: real_site.delete("treatments", carbs), [], ("carbs",)),
        (140, lambda: real_site.edit(bolus, isValid=True), [(42, 2)], ("carbs",)),
        (145, lambda: real_site.edit(bolus, created_at=local_text(at(100), 0)), [(100, 2)], ("carbs",)),
        (150, lambda: real_site.edit(bolus, created_at=local_text(at(10), -8)), [(10, 2)], ("carbs",)),
    ):
        change()
        if restart:
            rig.start()
        held = [event(when, "bolus", units) for when, units in [(-400, 1), *boluses]]
        wanted = expected(rig, minute, *held, without=("bolus", *gone))
        forecast = loop(minute)
        assert (forecast.iob, forecast.cob) == (wanted.iob, wanted.cob)


def test_a_site_that_answers_with_no_treatments_at_all_deletes_none(rig, loop, real_site):
    real_site.delete("treatments")
    assert loop(125) == replace(expected(rig, 125), status=Status.STALE_SOURCE)


def test_rows_that_are_dated_years_ahead_move_no_cursor(rig, loop, real_site):
    upload(real_site, [event(10**6 + 5 * count, kind, 99) for count in range(150) for kind in ("glucose", "carbs")])
    for minute in (125, 130, 135):
        upload(real_site, [event(minute - 1, "bolus", 0.2)])
        forecast = loop(minute)
        assert "dated ahead" in rig.problems["nightscout dates"]
        if minute == 130:
            rig.start()
    wanted = expected(rig, 135, *(event(minute, "bolus", 0.2) for minute in (124, 129, 134)))
    assert forecast == replace(wanted, status=Status.MISDATED_DOSE)


def test_a_loop_that_stops_reporting_its_pump_is_a_stale_pump(rig, loop, real_site):
    real_site.add("devicestatus", {"created_at": iso_utc(at(120)), "pump": {"clock": iso_utc(at(120))}})
    assert [loop(minute).status for minute in (135, 150, 165)] == [Status.OK, Status.OK, Status.STALE_PUMP]


def test_beside_oref0s_folder_its_uploads_do_not_count_again(rig, real_site, tmp_path):
    folder = Folder(tmp_path / "myopenaps")
    folder.show(day(120), at(120))
    real_site.add("profile", PROFILE)
    upload(real_site, day(120))
    real_site.add("treatments", {**treatment(event(43, "bolus", 2.5)), "enteredBy": "openaps://medtronic/722"})
    rig.start(oref0=folder.path, nightscout=real_site.url).poll(at(120))
    upload(real_site, readings(125, from_min=125))
    assert rig.poll(at(125)) == expected(rig, 125)
    assert rig.stored("bolus") == [(at(-400), 1), (at(42), 3)]


def test_real_uploads_are_followed(shared, rig, real_site):
    for collection in ("entries", "treatments", "profile"):
        rows = json.loads((shared / "formats/nightscout" / f"iaps_{collection}.json").read_text())
        real_site.insert(collection, [{name: row[name] for name in row if name != "_id"} for row in rows])
    newest = max(real_site.rows("entries"), key=lambda row: row["date"])
    forecast = rig.start(nightscout=real_site.url).poll(newest["date"] / 1000 + 30)
    assert (forecast.glucose, len(forecast.values)) == (newest["sgv"], 24)
    assert forecast.iob is not None


# The forecast line


def test_the_forecast_line_is_one_loop_status_and_nothing_else(config, real_site, requests, wall_clock, monkeypatch):
    monkeypatch.setenv("GLUCAST_POST_TOKEN", real_site.token("readable", "devicestatus-upload"))
    real_site.add("devicestatus", {"created_at": iso_utc(START), "uploader": {"battery": 50}})
    wall_clock(at(121))
    with Daemon(replace(config, post_to=real_site.url)) as daemon:
        play(daemon, day(120), replay_id=7)
        forecast = play(daemon, day(115)) and play(daemon, readings(120, from_min=120))[0]
        until(lambda: daemon.tick() and len(real_site.rows("devicestatus")) > 1)
    restarted = ForecastPoster(NightscoutClient(real_site.url, variable="GLUCAST_POST"))
    restarted.post(report.read(config.state)["forecast"])
    when = iso_utc(at(120))
    values = [round(value) for value in (forecast.glucose, *forecast.values)]
    line = {"name": "glucast", "timestamp": when, "predicted": {"startDate": when, "values": values}}
    posted, _ = real_site.rows("devicestatus")
    assert posted == {"_id": posted["_id"], "utcOffset": 0, "device": "glucast", "created_at": when, "loop": line}
    assert [path for method, path in requests if method != "GET"] == ["/api/v1/devicestatus.json"]


def test_the_sites_loop_plugin_takes_the_line_as_its_prediction(real_site):
    minute = (int(time.time()) - START) // MINUTE
    ForecastPoster(NightscoutClient(real_site.url)).post(published_forecast(minute))

    def prediction():
        time.sleep(0.2)  # the site loads its data 5 seconds after the last change
        return real_site.ask("GET", "v2/properties/loop").get("loop", {}).get("lastPredicted")

    until(lambda: prediction() == {"startDate": iso_utc(at(minute)), "values": [100, 101]})


@pytest.mark.parametrize("block", ["openaps", "loop", "pump"])
def test_a_loop_that_went_quiet_behind_other_statuses_still_forbids_posting(real_site, requests, wall_clock, block):
    wall_clock(START)
    real_site.insert("devicestatus", [{"created_at": iso_utc(at(-5 * n)), "uploader": {}} for n in range(1, 1500)])
    real_site.add("devicestatus", {"created_at": iso_utc(START - 9 * DAY), "device": "rig", block: {}})
    poster = ForecastPoster(NightscoutClient(real_site.url))
    for _ in range(2):
        with pytest.raises(SiteHasLoop, match=r"'not looping' alarm.*second Nightscout site"):
            poster.post(published_forecast(0))
        real_site.delete("devicestatus")
    assert {method for method, _ in requests} == {"GET"}


@in_both_spellings
def test_posting_needs_a_current_forecast_and_a_check_each_time(real_site, wall_clock):
    wall_clock(at(20))
    real_site.add("devicestatus", {"created_at": local_text(at(14), 9), "uploader": {}})
    poster = ForecastPoster(NightscoutClient(real_site.url))
    poster.post(published_forecast(0))
    poster.post(published_forecast(15))
    real_site.insert("devicestatus", [{"created_at": local_text(at(12), -8), "device": "loop://phone", "loop": {}}])
    with pytest.raises(SiteHasLoop):
        poster.post(published_forecast(20))
    ours = [row for row in real_site.rows("devicestatus") if row.get("device") == "glucast"]
    assert [second_of("devicestatus", row) for row in ours] == [at(15)]


def test_a_refusal_to_post_is_reported_at_the_start(config, real_site):
    real_site.add("devicestatus", {"created_at": iso_utc(START), "openaps": {"suggested": {}}})
    with Daemon(replace(config, post_to=real_site.url)) as daemon:
        until(lambda: daemon.tick() and "a real loop reports" in daemon.health.problems.get("forecast line", ""))
