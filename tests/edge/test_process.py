"""`glucast run` as a process of its own."""

import os
import resource
import shutil
import signal
import socket
import sqlite3
import stat
from contextlib import closing, suppress
from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest
from rigs import PATIENCE_S, Device, day, forecast_at, offline, published, until

from builders import linear_bundle
from glucast import load_bundle
from glucast.readers.native.store import read_store
from glucast_bridge import DeviceLink, Outcome
from glucast_edge.process.polling import SnapshotQueue
from glucast_edge.status import report


def test_forecasts_off_the_wire_equal_offline_ones_across_a_kill_and_a_clean_stop(config, start, cable):
    events = day()
    device = Device(cable)
    daemon = start("--port", cable.path)
    forecasts = device.play(events[:30])
    daemon.kill()
    daemon = start("--port", cable.path)
    assert forecast_at(config.state, forecasts[-1].time)["values"] == list(forecasts[-1].values)
    forecasts += device.play(events[30:])
    assert daemon.stop() == 0
    assert forecasts == offline(config, events)
    assert list(read_store(config.state).events) == events
    assert daemon.log.endswith("stopped\n")


def test_a_live_daemon_is_nice_private_alone_and_asleep_between_readings(config, start, cable, cli):
    daemon = start("--port", cable.path, before="import os; os.umask(0)")
    Device(cable).play(day(60))
    assert os.getpriority(os.PRIO_PROCESS, daemon.process.pid) >= 10
    assert not [path for path in (config.state, *config.state.iterdir()) if stat.S_IMODE(path.stat().st_mode) & 0o077]
    second = cli("run", "--port", cable.path, "--state", config.state, "--model", config.model)
    assert second.exit_code == 2
    assert "another glucast daemon" in second.stderr


def test_a_pulled_cable_is_named_and_then_reconnected(config, start, cable):
    events = day()
    device = Device(cable)
    start("--port", cable.path)
    forecasts = device.play(events[:30])
    cable.pull()
    until(lambda: "disconnected" in report.read(config.state)["problems"].get("serial", ""))
    cable.plug()
    assert forecasts + device.play(events[30:]) == offline(config, events)
    until(lambda: "serial" not in report.read(config.state)["problems"])


def test_a_socket_is_served_and_called_again_after_it_closes(config, start):
    events = day()
    line = SimpleNamespace()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        start("--port", f"socket://127.0.0.1:{server.getsockname()[1]}")
        forecasts = []
        for part in (events[:30], events[30:]):
            with server.accept()[0] as connection:
                line.end = connection.fileno()
                forecasts += Device(line).play(part)
    assert forecasts == offline(config, events)


def test_a_reader_that_stalls_does_not_stall_the_daemon(config, start, cable):
    events = day(6000)  # their answers are more than a pty holds
    start("--port", cable.path)
    os.set_blocking(cable.end, False)
    unsent = b"".join(DeviceLink().send(event, 0) for event in events)

    def all_sent():
        nonlocal unsent
        with suppress(BlockingIOError):
            unsent = unsent[os.write(cable.end, unsent) :]
        return not unsent

    until(all_sent)
    forecast_at(config.state, events[-1].time)
    assert Device(cable).query().ledger.count == len(events)


def test_a_full_disk_is_never_acknowledged_and_is_made_good_when_space_returns(config, start, cable):
    events = day()
    device = Device(cable, replay_id=7)
    daemon = start("--port", cable.path)
    forecasts = device.play(events[:20])
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    answers = [device.send(event) for event in events[20:40]]
    assert {answer.outcome for answer in answers} == {Outcome.UNSAVED}
    assert device.query().ledger.count == 20
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    forecasts += [answer.forecast for answer in answers if answer.forecast] + device.play(events[40:])
    assert forecasts == offline(config, events)
    assert list(read_store(config.state / "replays" / "00000007.db").events) == events


@pytest.mark.parametrize("damaged", [False, True])
def test_a_start_on_a_full_disk_has_every_acknowledged_event(config, start, cable, damaged):
    events = day()
    device = Device(cable)
    daemon = start("--port", cable.path)
    forecasts = device.play(events[:30])
    daemon.kill()
    if damaged:
        with closing(sqlite3.connect(config.state / "store.db")) as database, database:
            database.execute("REPLACE INTO snapshot VALUES (1, 0, 'not', 'one', 0)")
    (config.state / "store.db-shm").unlink(missing_ok=True)
    full = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (900, r.getrlimit(r.RLIMIT_FSIZE)[1]))"
    daemon = start("--port", cable.path, before=full)
    answers = [device.send(event) for event in events[30:]]
    assert {answer.outcome for answer in answers} == {Outcome.UNSAVED}
    assert forecasts + [answer.forecast for answer in answers if answer.forecast] == offline(config, events)
    assert not (config.state / "store.db.new").exists()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, resource.getrlimit(resource.RLIMIT_FSIZE))
    assert device.query().ledger.count == len(events)
    assert list(read_store(config.state).events) == events


def test_sighup_swaps_a_good_model_in_and_keeps_the_old_one_for_a_bad_one(config, start, cable, tmp_path):
    events = day()
    device = Device(cable)
    path = tmp_path / "mine.glucast"
    linear_bundle().save(path)
    daemon = start("--port", cable.path, "--model", path)
    forecasts = device.play(events[:20])
    path.write_bytes(b"half a copy")
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: "the old model goes on" in daemon.log)
    assert forecasts + device.play(events[20:40]) == offline(config, events[:40])
    replace(linear_bundle(), output_scale=0.5).save(path)
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: "model: now" in daemon.log)
    after = device.play(events[40:])
    assert (
        after == offline(replace(config, model=path), events)[-len(after) :] != offline(config, events)[-len(after) :]
    )
    assert device.query().model == load_bundle(path).identity


def test_systemd_hears_ready_the_watchdog_and_stopping(start, cable, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        systemd.settimeout(PATIENCE_S)
        daemon = start("--port", cable.path, env={"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "300000"})
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        daemon.process.terminate()
        until(lambda: systemd.recv(99) == b"STOPPING=1")


@pytest.mark.parametrize("site_is_silent", [False, True])
def test_systemd_hears_ready_once_the_history_is_published(config, start, world, tmp_path, monkeypatch, site_is_silent):
    world.follow("oref0").step()
    world.rig.stop()
    shutil.rmtree(config.state)
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, socket.create_server(("127.0.0.1", 0)) as site:
        systemd.bind("notify")
        systemd.settimeout(PATIENCE_S)
        flags = ["--oref0", world.folder.path]
        before = ""
        if site_is_silent:  # for longer than this test's patience, which is longer than the daemon's
            flags += ["--nightscout", f"http://127.0.0.1:{site.getsockname()[1]}"]
            before = (
                "from glucast_edge.nightscout import connection; connection.TIMEOUT_S = 1000\n"
                "from glucast_edge.process import notify; notify._HISTORY_PATIENCE_S = 1"
            )
        start(*flags, env={"NOTIFY_SOCKET": "notify"}, before=before)
        assert systemd.recv(99) == b"READY=1"
        assert site_is_silent or report.parse_time(published(config.state)["time"]) == world.readings[-1].time


def test_the_history_is_whole_only_when_every_source_is_polled_and_its_batch_taken():
    queue = SnapshotQueue(["oref0", "dexcom"], wake=lambda: None)
    queue.note_poll("dexcom")  # a receiver with nothing new
    assert not queue.has_given_history
    queue.put("oref0", None)
    queue.note_poll("oref0")
    assert not queue.has_given_history
    assert list(queue.take_batches()) == [{"oref0": None}]
    assert queue.has_given_history


def test_unattended_it_waits_for_its_port_and_falls_back_on_the_bundled_model(config, start, cable, tmp_path):
    cable.pull()
    (tmp_path / "bad.glucast").write_bytes(b"PK")
    copy = tmp_path / "bad.glucast" / "now.json"
    start("--port", cable.path, "--model", tmp_path / "bad.glucast", "--unattended", "--json-file", copy)
    problems = report.read(config.state)["problems"]
    assert "the bundled model runs instead" in problems["model"]
    assert "waiting for it" in problems["serial"]
    until(lambda: "cannot write" in report.read(config.state)["problems"].get(f"file {copy}", ""))
    cable.plug()
    assert Device(cable).query().model == load_bundle().identity


_LIST_MODULES_AT_EXIT = "import atexit, sys; atexit.register(lambda: print('modules:', *sys.modules, file=sys.stderr))"
_NOT_FOR_THE_DAEMON = {
    "jinja2",
    "tabulate",
    "openpyxl",
    "autograd",
    "loky",
    "glucast_evaluate",
    "glucast_train",
    "glucast_convert",
    "glucast_hil",
}


def test_a_running_daemon_imports_nothing_of_the_workstation(config, start, cable, world, tmp_path):
    world.follow("oref0").step()  # which writes the folder and fills the site
    world.rig.stop()
    shutil.rmtree(config.state)
    sources = ("--port", cable.path, "--oref0", world.folder.path, "--nightscout", world.site.url)
    sinks = ("--post-to", world.site.url, "--json-file", tmp_path / "copy.json")
    bundled = tmp_path / "bundled.glucast"
    load_bundle().save(bundled)
    daemon = start(*sources, *sinks, "--model", bundled, before=_LIST_MODULES_AT_EXIT)
    assert forecast_at(config.state, world.readings[-1].time)["values"]
    assert daemon.stop() == 0
    modules = daemon.log.partition("modules:")[2].split()
    assert {"glucast_edge.sources.oref0", "glucast_edge.sinks.nightscout"} <= set(modules)
    assert not {module.partition(".")[0] for module in modules} & _NOT_FOR_THE_DAEMON


def test_a_numpy_model_on_a_port_has_no_child_and_loads_no_other_source(start, cable):
    daemon = start("--port", cable.path, before=_LIST_MODULES_AT_EXIT)
    Device(cable).play(day(60))
    assert not psutil.Process(daemon.process.pid).children()
    assert daemon.stop() == 0
    modules = set(daemon.log.partition("modules:")[2].split())
    assert "glucast_edge.daemon" in modules
    assert not modules & {"glucast_edge.model.isolated", "glucast_edge.intake", "glucast.readers", "http.client"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "needs a source"),
        (["--port", "absent"], "absent: cannot open the port: No such file"),
        (["--port", "plain"], "it is not a serial port"),
        (["--port", "socket://127.0.0.1"], "the form is socket://HOST:PORT"),
        (["--port", "loop://"], "a port is a device"),
        (["--port", "spidev0.0"], "the pump's radio"),
        (["--port", "port", "--model", "plain"], "plain: not a glucast bundle"),
        (["--port", "port", "--horizon", "7"], "not a multiple of 5"),
        (["--port", "port", "--state", "plain"], "cannot use it as the state folder"),
        (["--port", "port", "--json-file", "plain/x.json"], "cannot write in"),
        (["--port", "port", "--json-file", "state/store.db"], "the daemon's own files"),
        (["--port", "port", "--keep-days", "0"], "--keep-days must be from 7"),
        (["--oref0", "absent"], "absent: not oref0's folder"),
        (["--dexcom", "absent"], "absent: cannot open the port"),
        (["--dexcom", "port", "--tz", "Mars/Olympus"], "Mars/Olympus"),
        (["--nightscout", "ftp://127.0.0.1"], "http"),
    ],
)
def test_a_bad_start_gives_one_message_and_exit_2(cli, config, cable, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "nice", lambda _: 0)
    (tmp_path / "plain").write_text("text")
    result = cli("run", "--state", "state", "--model", config.model, *flags)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert cause in result.stderr
