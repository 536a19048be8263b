"""The real daemon, as a process of its own."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from builders import event, linear_bundle, readings
from glucast import Forecaster, GlucastError, Trace
from glucast_bridge import LIVE
from glucast_edge.storage.layout import store_path
from glucast_hil.faults.plan import NAMES, FaultSettings
from glucast_hil.replay import checks
from glucast_hil.replay.runner import replay
from glucast_hil.simulator.person import simulate
from glucast_hil.targets.daemon_process import DaemonProcess, DaemonTarget
from glucast_hil.targets.ports import Pty


@pytest.fixture
def model(tmp_path):
    linear_bundle().save(tmp_path / "model.glucast")
    return tmp_path / "model.glucast"


@pytest.fixture
def trace(cli, tmp_path):
    cli("simulate", "-o", tmp_path / "trace.csv", "--days", 1)
    return tmp_path / "trace.csv"


@pytest.fixture
def board(model, tmp_path):
    """A daemon that is running already, and the port at the other end of a null-modem cable from it."""
    unplugged = threading.Event()
    with Pty(tmp_path / "near") as near, Pty(tmp_path / "far") as far:

        def carry(source, sink):
            while not unplugged.is_set():
                sink.write(source.read(0.05))

        wires = [threading.Thread(target=carry, args=ends) for ends in ((near, far), (far, near))]
        for wire in wires:
            wire.start()
        try:
            with DaemonProcess(DaemonTarget(model), far.path, tmp_path) as daemon:
                wait_until(lambda: "ready" in daemon.log)
                yield str(near.path), daemon
        finally:
            unplugged.set()
            for wire in wires:
                wire.join()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("name", ["trace.csv", "trace.xml"])
def test_the_forecasts_off_the_wire_are_those_of_glucast_forecast(cli, tmp_path, name):
    trace = tmp_path / name
    wire = tmp_path / "wire.csv"
    offline = tmp_path / "offline.csv"
    cli("simulate", "-o", trace, "--days", 2)
    result = cli("replay", trace, "-o", wire, "--horizon", 90)
    cli("forecast", trace, "-o", offline, "--horizon", 90)
    assert result.exit_code == 0
    assert wire.read_text() == offline.read_text()
    assert "persistence" in result.stdout.lower()


def test_the_daemon_and_the_bundled_model_come_through_every_fault():
    result = replay(simulate(4), faults=FaultSettings.parse("all", kills=4))
    assert not result.problems
    assert {fault.name for fault in result.injected} == set(NAMES)
    assert len(result.checks) == 7
    assert result.kills >= 6
    assert 0.03 < result.damaged_frames / result.frames < 0.07


def test_a_seed_repeats_its_faults_and_they_change_no_forecast(model):
    trace = simulate(1)
    faults = FaultSettings.parse("flipped-bits,dropped-frame,noise,lost-ack,repeated-frame", 3, rate=0.4)
    first = replay(trace, DaemonTarget(model), faults)
    second = replay(trace, DaemonTarget(model), faults)
    assert first.passed
    assert (first.injected, first.frames) == (second.injected, second.frames)
    assert first.forecasts == second.forecasts == list(Forecaster(linear_bundle()).run(trace.events))


def test_repeats_and_late_readings_are_answered_as_offline_across_reboots_and_kills(model):
    late = event(20, "glucose", 150, known_at=event(61, "glucose").time)
    awkward = (*readings(15), *readings(60, from_min=25), *[late] * 6, *[event(62, "bolus", 1)] * 2)
    result = replay(Trace(awkward), DaemonTarget(model), FaultSettings.parse("device-reboot,kill", kills=2))
    assert not result.problems


def test_faults_that_found_no_room_are_named_and_their_check_is_not_passed(model):
    result = replay(Trace(tuple(readings(0))), DaemonTarget(model), FaultSettings.parse("freeze,damaged-store,mmol"))
    assert result.left_out == ["damaged-store", "mmol"]
    assert not {checks.SET_ASIDE, checks.BAD_DATA} & {check.name for check in result.checks}


def test_every_person_of_a_data_set_gets_a_replay_and_a_file(cli, model, tmp_path):
    for seed, name in enumerate(("a.csv", "b.csv")):
        cli("simulate", "-o", tmp_path / "people" / name, "--days", 1, "--seed", seed)
    out = tmp_path / "out"
    junit = tmp_path / "verdict.xml"
    report = tmp_path / "verdict.html"
    flags = ("--faults", "noise,mmol", "-o", out, "--junit", junit, "--report", report, "--json")
    verdict = json.loads(cli("replay", tmp_path / "people", "--model", model, *flags).stdout)

    assert verdict["passed"]
    assert verdict["faults"]["mmol"] == 2
    assert [person["simulated"] for person in verdict["people"]] == [True, True]
    assert verdict["scores"]["horizons"]["30"]["persistence"]["rmse"] > 0
    rows = [len((out / name).read_text().splitlines()) - 1 for name in ("a.csv", "b.csv")]
    assert rows == [person["forecasts"] for person in verdict["people"]]
    cases = Counter(case.get("name") for case in ElementTree.parse(junit).iter("testcase") if not len(case))
    assert [
        cases[name] for name in (checks.NONE_LOST, checks.NONE_TWICE, checks.NONE_CORRUPT, checks.EQUALS_OFFLINE)
    ] == [2] * 4
    assert all(title in report.read_text() for title in ("Passed", "Forecasts", "Faults", "Round trips"))


def test_a_speed_holds_each_event_back_and_cuts_long_gaps_to_an_hour(model):
    trace = Trace((*readings(30), event(10 * 365 * 1440, "glucose", 100)))
    result = replay(trace, DaemonTarget(model), speed=10_000)
    assert result.elapsed_s >= 90 * 60 / 10_000


def test_replays_to_a_running_daemon_touch_neither_each_other_nor_its_real_store(cli, board, model, trace):
    port, daemon = board
    for faults in ((), ("--faults", "noise,split-frame,pulled-cable,device-reboot")):
        assert cli("replay", trace, "--port", port, "--model", model, "--tolerance", 0, *faults).exit_code == 0
    assert len(list(daemon.state.glob("replays/*.db"))) == 2
    assert not store_path(daemon.state, LIVE).exists()

    replace(linear_bundle(), artifacts=2 * linear_bundle().artifacts).save(model.with_name("other.glucast"))
    other_model = cli("replay", trace, "--port", port, "--model", model.with_name("other.glucast"))
    assert other_model.exit_code == 2
    assert "give its bundle with --model" in other_model.stderr


def test_a_board_behind_a_serial_server_survives_a_dropped_connection(model, tmp_path):
    done = threading.Event()

    def serve(server, pty):
        while not done.is_set():
            with suppress(OSError), server.accept()[0] as connection:
                while not done.is_set():
                    if select.select([connection], [], [], 0)[0] and not pty.write(connection.recv(4096)):
                        break
                    connection.sendall(pty.read(0.002))

    with socket.create_server(("127.0.0.1", 0)) as server, Pty(tmp_path / "port") as pty:
        server.settimeout(0.05)
        with DaemonProcess(DaemonTarget(model), pty.path, tmp_path) as daemon, ThreadPoolExecutor() as pool:
            wait_until(lambda: "ready" in daemon.log)
            pool.submit(serve, server, pty)
            try:
                target = DaemonTarget(model, port=f"socket://127.0.0.1:{server.getsockname()[1]}")
                assert not replay(Trace(tuple(readings(120))), target, FaultSettings.parse("pulled-cable")).problems
            finally:
                done.set()


def test_a_silent_port_is_named(model, tmp_path, monkeypatch):
    monkeypatch.setattr("glucast_hil.replay.runner._GREETING_TIMEOUT_S", 0.1)
    with Pty(tmp_path / "silent") as pty, pytest.raises(GlucastError, match="silent: the daemon gave no answer"):
        replay(simulate(1), DaemonTarget(model, port=str(pty.path)))


def test_a_daemon_that_cannot_start_is_quoted(model):
    with pytest.raises(GlucastError, match="exited with code 1: no numpy here"):
        replay(simulate(1), DaemonTarget(model, python=(sys.executable, "-c", "raise SystemExit('no numpy here')")))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--port missing", "missing: cannot open the port: No such file"),
        ("--port trace.csv", "trace.csv: cannot open the port"),
        ("--port nonsense://x", "a port is a device"),
        ("--model trace.csv", "trace.csv: "),
        ("--horizon 7", "horizon of 7 minutes"),
        ("--speed 0", "speed of 0"),
        ("--speed nan", "speed of nan"),
        ("--tolerance nan", "tolerance cannot be nan"),
        ("--faults gremlins", "no fault is named 'gremlins'"),
        ("--faults trace.csv", "put a bare --faults after the trace"),
        ("--fault-rate 5 --faults", "from 0 to 0.5"),
        ("--faults kill --port missing", "cannot be used with --port"),
        ("--faults line --kills 9", "--kills needs"),
        ("--kills 9", "--kills needs"),
        ("-o trace.csv", "would overwrite the input"),
        ("--junit same --report same", "two outputs"),
        ("--report trace.csv/report.html", "cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(cli, trace, monkeypatch, flags, message):
    monkeypatch.chdir(trace.parent)
    result = cli("replay", trace.name, *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_person_with_no_readings_is_named_before_any_replay(cli, trace):
    trace.with_name("doses.csv").write_text("time,kind,value,duration_min\n2030-01-13T08:00:00+00:00,bolus,4,\n")
    result = cli("replay", trace, trace.with_name("doses.csv"))
    assert result.exit_code == 2
    assert "doses has no glucose readings" in result.stderr
    assert "passed" not in result.stderr


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_the_daemon_does_not_outlive_its_replay(model, trace, tmp_path, stop):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "glucast_cli", "replay", trace, "--model", model, "--speed", "1"]
    with subprocess.Popen(command, env={**os.environ, "TMPDIR": str(scratch)}) as process:
        try:
            wait_until(lambda: any(scratch.glob("*/state/replays/*.db")))
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
            if not children.exists():
                pytest.skip("needs Linux's list of a process's children")
            daemon = os.pidfd_open(int(children.read_text()))
        finally:
            process.send_signal(stop)
    assert select.select([daemon], [], [], 120)[0]
    os.close(daemon)
    assert stop == signal.SIGKILL or not any(scratch.iterdir())


def test_the_demo_prints_scores_and_writes_a_report_that_says_simulated(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("demo", "--days", 2)
    assert result.exit_code == 0
    assert "persistence" in result.stdout.lower()
    assert "in 120 min" in result.stdout
    assert "Simulated data" in result.stdout
    assert "Simulated data" in Path("glucast-demo.html").read_text()
