"""Native code that really crashes or hangs, in a daemon that is a process of its own."""

import os
import resource
import signal
import socket
import sys
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest
from rigs import PATIENCE_S, Device, day, forecast_at, offline, until

from builders import linear_bundle
from glucast import Status, load_bundle
from glucast.readers.native.store import read_store
from glucast_bridge import DeviceLink
from glucast_edge.status import report

# The compiled runtime becomes the linear one, with a fault at every row that is larger than the bundle's check rows.
_FAULTY_RUNTIME = """
import ctypes, pathlib, resource, time
from glucast.model.runtimes import compiled, linear

def load(artifact):
    predict = linear.load(artifact)
    return lambda row: predict(row) if row.max() <= 1 else {fault}

compiled.load = load
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
"""
CRASHES = _FAULTY_RUNTIME.format(fault="ctypes.string_at(0)")
RAISES = _FAULTY_RUNTIME.format(fault="1 / 0")
WORKS = _FAULTY_RUNTIME.format(fault="predict(row)")


def save_native(path, has_plain_artifact=True):
    bundle = linear_bundle()
    artifacts = [replace(bundle.artifacts[0], runtime="compiled")]
    if has_plain_artifact:
        artifacts += bundle.artifacts
    replace(bundle, artifacts=tuple(artifacts)).save(path)
    return path


@pytest.fixture
def native(tmp_path):
    return save_native(tmp_path / "native.glucast")


def model_problem(config):
    return report.read(config.state)["problems"].get("model", "")


def children(daemon):
    return psutil.Process(daemon.process.pid).children()


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("has_plain_artifact", [True, False])
def test_native_code_that_crashes_on_a_reading_leaves_a_living_daemon_with_a_stated_fallback(
    config, start, cable, tmp_path, has_plain_artifact
):
    events = day()
    model = save_native(tmp_path / "native.glucast", has_plain_artifact)
    daemon = start("--port", cable.path, "--model", model, before=CRASHES)
    instead = config if has_plain_artifact else replace(config, model=None)
    assert Device(cable).play(events) == offline(instead, events)
    assert list(read_store(config.state).events) == events
    words = "its linear float32 artifact" if has_plain_artifact else "the bundled model"
    assert f"its native code crashed, so {words} runs instead" in model_problem(config)
    assert "crashed (segmentation fault)" in daemon.log
    assert not children(daemon)
    daemon.process.send_signal(signal.SIGABRT)  # no fault of a runtime's, so a restart is systemd's business
    assert daemon.process.wait(PATIENCE_S) == -signal.SIGABRT


def test_a_crash_on_a_polled_reading_still_gives_that_readings_forecast(config, start, world, native):
    expected = world.follow("oref0").step()
    world.rig.stop()
    state = config.state.with_name("other")
    start("--oref0", world.folder.path, "--model", native, "--state", state, before=CRASHES)
    assert forecast_at(state, expected.time)["values"] == list(expected.values)
    assert "its native code crashed" in report.read(state)["problems"]["model"]


def test_systemd_hears_only_from_the_main_process_across_a_reload_and_a_crash(
    config, start, cable, tmp_path, monkeypatch
):
    """A unit of Type=notify ignores what any other process sends, and sends its signals to that one."""
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    events = day()
    model = tmp_path / "mine.glucast"
    linear_bundle().save(model)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        systemd.settimeout(PATIENCE_S)
        systemd.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        environment = {"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "900000000"}
        daemon = start("--unattended", "--port", cable.path, "--model", model, env=environment, before=CRASHES)

        def hear(state):
            heard = None
            while heard != state:
                heard, [(_, _, credentials)], _, _ = systemd.recvmsg(99, 99)
                assert int.from_bytes(credentials[:4], sys.byteorder) == daemon.process.pid

        hear(b"READY=1")
        save_native(model)
        daemon.process.send_signal(signal.SIGHUP)
        until(lambda: "model: now" in daemon.log)
        assert Device(cable).play(events) == offline(config, events)
        hear(b"READY=1")
        hear(b"WATCHDOG=1")
        assert "its native code crashed" in model_problem(config)
        assert daemon.stop() == 0
        hear(b"STOPPING=1")


def test_the_fallback_holds_until_the_crash_log_is_deleted(config, start, cable, native):
    daemon = start("--port", cable.path, "--model", native, before=CRASHES)
    Device(cable).play(day(60))
    daemon.stop()
    daemon = start("--port", cable.path, "--model", native, before=WORKS)
    (crash_log,) = config.state.glob("crash-*.log")
    assert f"sudo rm {crash_log} && sudo systemctl reload glucast" in model_problem(config)
    crash_log.write_text("")  # as the first release left it after a kill, which is no crash of the model's
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: not model_problem(config))
    crash_log.unlink()
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: daemon.log.count("model: now") == 2)
    assert Device(cable).query().model == load_bundle(native).identity
    assert len(children(daemon)) == 1


def test_a_crash_on_a_full_disk_refuses_readings_with_their_warning_until_there_is_room(config, start, cable, native):
    events = day()
    low = replace(events[-1], time=events[-1].time + 300, value=60)
    device = Device(cable)
    daemon = start("--port", cable.path, "--model", native, before=CRASHES)
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    *_, refusal = device.play([*events, low])
    assert (refusal.status, refusal.low_warning) == (Status.MODEL_ERROR, True)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    assert device.query().ledger.count == len(events) + 1
    assert device.send(replace(low, time=low.time + 300)).forecast.values
    assert "its native code crashed" in model_problem(config)


def test_an_error_in_a_native_runtime_refuses_the_reading_and_is_no_crash(config, start, cable, native):
    daemon = start("--port", cable.path, "--model", native, before=RAISES)
    assert Device(cable).play(day())[-1].status is Status.MODEL_ERROR
    until(lambda: "ZeroDivisionError" in daemon.log)
    assert not list(config.state.glob("crash-*.log"))


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 0), (signal.SIGINT, 130)])
def test_a_signal_to_every_process_of_the_daemon_is_no_crash(config, start, cable, native, number, code):
    events = day()
    device = Device(cable)
    daemon = start("--port", cable.path, "--model", native, before=WORKS)
    forecasts = device.play(events[:30])
    (child,) = children(daemon)
    child.send_signal(number)  # it may be the first to get it
    assert forecasts + device.play(events[30:]) == offline(config, events)
    daemon.process.send_signal(number)
    assert daemon.process.wait(PATIENCE_S) == code
    assert has_ended(child)
    assert not list(config.state.glob("crash-*.log"))


def test_a_kill_while_native_code_hangs_leaves_nothing_that_holds_the_lock_or_the_port(
    config, start, cable, native, tmp_path
):
    events = day()
    hanging = tmp_path / "hanging"
    hangs = _FAULTY_RUNTIME.format(fault=f"(pathlib.Path('{hanging}').touch(), time.sleep({2 * PATIENCE_S}))")
    daemon = start("--port", cable.path, "--model", native, before=hangs)
    (child,) = children(daemon)
    os.write(cable.end, b"".join(DeviceLink(replay_id=7).send(event, 0) for event in events))
    until(hanging.exists)
    assert child.num_fds() == 5  # the standard three, and the two pipes
    daemon.kill()
    start("--port", cable.path)
    assert Device(cable).play(events) == offline(config, events)
    until(lambda: has_ended(child))
