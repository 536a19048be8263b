"""`glucast status` and forecast.json: an old forecast never looks current."""

import json
import math
from dataclasses import replace

import pytest
from myopenaps import Folder
from rigs import day, play, until

from builders import START, event, readings, wave
from glucast import Status
from glucast_bridge import LIVE, Ledger
from glucast_edge import clock
from glucast_edge.daemon import Daemon
from glucast_edge.nightscout.client import iso_utc

NOW = START + 240 * 60 + 70


@pytest.fixture
def show(cli, config):
    return lambda *flags: cli("status", "--state", config.state, *flags)


@pytest.fixture
def forecast(config, wall_clock):
    wall_clock(NOW)
    with Daemon(replace(config, port="port")) as daemon:
        return play(daemon, day())[-1]


def test_a_current_forecast_is_shown_in_either_unit(show, forecast):
    result = show()
    assert result.exit_code == 0
    for words in (
        f"Glucose {forecast.glucose:.0f} mg/dL at 04:00, 1 min ago",
        f"In  60 min {forecast.at(60):5.0f}",
        f"IOB {forecast.iob:.2f} U, COB {forecast.cob:.0f} g",
        "serial     glucose 1 min ago, last dose 10 min ago, carbs 3 h ago",
        "the daemon is not running",
    ):
        assert words in result.stdout
    chart = "".join(line for line in result.stdout.splitlines() if line[5:7] == " |")
    assert (chart.count("o"), chart.count("*")) == (25, 24)
    in_mmol = show("--units", "MMOL/L").stdout
    assert f"In  60 min {forecast.at(60) / 18.01559:5.1f}" in in_mmol
    assert "mg/dL" not in in_mmol


def test_a_band_a_low_warning_and_a_degradation_are_shown(show, forecast, config):
    path = config.state / "forecast.json"
    document = json.loads(path.read_text())
    band = {"p10": [45] * 24, "p90": [390] * 24, "low_probability": 0.62, "low_warning": True, "status": "stale_pump"}
    path.write_text(json.dumps({**document, "forecast": {**document["forecast"], **band}}))
    for words in ("LOW WARNING", "62%", "80% band 45 to 390", ":" * 24, "CAUTION (stale_pump)"):
        assert words in show().stdout


@pytest.mark.parametrize(
    ("clock_moves_s", "uptime_moves_s", "boot", "why"),
    [
        (16 * 60, 16 * 60, None, "over 15 minutes old"),
        (0, 3600, None, "over 15 minutes old"),  # the clock was set back
        (0, 5, "another", "before this board started"),  # it woke with the time at which it was shut down
        (60 - NOW, 5, "another", "ahead of this board's clock"),  # it woke in 1970
    ],
)
def test_an_old_forecast_never_looks_current(
    show, forecast, config, wall_clock, monkeypatch, clock_moves_s, uptime_moves_s, boot, why
):
    was = clock.uptime()
    wall_clock(NOW + clock_moves_s)
    monkeypatch.setattr(clock, "uptime", lambda: clock.Uptime(boot or was.boot, was.seconds + uptime_moves_s))
    for _ in ("with the daemon dead", "after its restart"):
        result = show()
        document = json.loads(show("--json").stdout)
        assert result.exit_code == 1
        assert result.stdout.startswith("NO CURRENT FORECAST") and why in result.stdout
        assert "IOB" not in result.stdout and "*" not in result.stdout
        assert (document["stale"], document["forecast"]) == (True, None)
        with Daemon(config):
            pass


def test_the_json_file_loses_its_forecast_when_that_goes_stale(config, wall_clock, tmp_path, monkeypatch):
    monkeypatch.setattr("glucast_edge.daemon._HEARTBEAT_S", 0.01)
    path = tmp_path / "out" / "now.json"
    wall_clock(NOW)
    with Daemon(replace(config, json_file=path)) as daemon:
        values = list(play(daemon, day())[-1].values)
        until(lambda: daemon.tick() and (json.loads(path.read_text())["forecast"] or {}).get("values") == values)
        with path.open() as slow_reader:
            wall_clock(NOW + 900)
            until(lambda: daemon.tick() and json.loads(path.read_text())["forecast"] is None)
            assert json.load(slow_reader)["forecast"]["valid_until"] == "2030-01-13T04:15:00+00:00"
        written = path.stat().st_ino, path.stat().st_mtime_ns
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == written


def test_no_forecast_is_a_failure_with_its_reason(show, config, wall_clock):
    assert (show().exit_code, "no daemon has run here" in show().stderr) == (2, True)
    wall_clock(START + 600)
    with Daemon(config) as daemon:
        play(daemon, day(), replay_id=7)
    assert (show().exit_code, "no live reading has arrived" in show().stdout) == (1, True)
    with Daemon(config) as daemon:
        play(daemon, readings(10))
        until(lambda: daemon.tick() and "NO FORECAST (warming_up)" in show().stdout)
        assert (show().exit_code, "not running" in show().stdout) == (1, False)
    (config.state / "forecast.json").write_text("[]")
    assert (show().exit_code, "is damaged" in show().stderr) == (2, True)


def test_accuracy_counts_only_issued_forecasts_and_scores_oref0_on_the_same_readings(show, rig, tmp_path):
    folder = Folder(tmp_path / "myopenaps")
    issued = {}
    rig.start(oref0=folder.path)
    for minute in range(100, 205, 5):
        now = START + minute * 60
        folder.show(day(), now)
        lines = {"IOB": [wave(minute + ahead) + 3 for ahead in range(0, 65, 5)], "ZT": [100] * 7}
        if minute >= 120:
            folder.write("enact/suggested.json", {"bg": wave(minute), "deliverAt": iso_utc(now + 40), "predBGs": lines})
        issued[minute] = rig.poll(now + 50)
    rig.stop()
    rows = json.loads(show("--json").stdout)["accuracy"]["rmse"]
    scored = [(row["horizon_min"], row["oref0_curve"], row["readings"]) for row in rows]
    assert scored == [(30, None, 15), (30, "IOB", 11), (30, "ZT", 11), (60, None, 9), (60, "IOB", 5)]

    def rmse(guess):
        return round(math.sqrt(sum((guess(m) - wave(m + 30)) ** 2 for m in range(120, 175, 5)) / 11), 2)

    assert [rows[1][name] for name in ("glucast", "persistence", "oref0")] == [
        rmse(lambda minute: issued[minute].at(30)),
        rmse(wave),
        3,
    ]
    assert "persistence  oref0  curve" in show().stdout


@pytest.mark.parametrize("ahead_min", [90, 10**6])
def test_a_devices_reading_that_is_dated_ahead_never_becomes_the_latest(config, forecast, wall_clock, ahead_min):
    misdated = event(240 + ahead_min, "glucose", 300)
    ledger = Ledger()
    for item in (*day(), misdated):
        ledger = ledger.after(item)
    for _ in ("sent", "sent again after a restart"):
        with Daemon(config) as daemon:
            assert play(daemon, [misdated])[0].status is Status.FUTURE_READING
            assert (daemon.live.forecaster.latest, daemon.describe(LIVE).ledger) == (forecast, ledger)
    wall_clock(NOW + 300)
    with Daemon(config) as daemon:
        assert play(daemon, readings(245, from_min=245))[0].status is Status.OK


def test_a_device_is_served_while_the_board_is_in_1970(config, forecast, wall_clock, show):
    wall_clock(60)
    with Daemon(config) as daemon:
        assert play(daemon, readings(245, from_min=245))[0].status is Status.OK
        until(lambda: daemon.tick() and "clock is not set" in show().stdout)
        wall_clock(NOW + 600)
        play(daemon, readings(250, from_min=250))
        until(lambda: daemon.tick() and show().exit_code == 0 and "clock" not in show().stdout)
