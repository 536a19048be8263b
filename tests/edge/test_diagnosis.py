"""When something is wrong, `glucast status` names the cause and the cure."""

import fcntl
import grp
import json
import os
import pwd
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest
from myopenaps import GLUCOSE, Folder
from rigs import day, play

from builders import START, readings
from glucast import GlucastError
from glucast_edge import clock, system_paths
from glucast_edge.config import default_state
from glucast_edge.daemon import Daemon
from glucast_edge.health import Health
from glucast_edge.port import LinkPort, open_port
from glucast_edge.storage import layout

NOW = START + 240 * 60 + 70
SET_THE_CLOCK = "sudo date -s 'YYYY-MM-DD HH:MM'"
IS_ROOT = os.geteuid() == 0


@pytest.fixture(autouse=True)
def unit(tmp_path, monkeypatch):
    """Where the service's unit would be."""
    monkeypatch.setattr(system_paths, "UNIT_FILE", tmp_path / "glucast.service")
    monkeypatch.setattr("glucast_edge.daemon._PUBLISH_GAP_S", 0)
    return system_paths.UNIT_FILE


@pytest.fixture
def set_clocks(wall_clock, monkeypatch):
    def set_clocks(board_time, uptime_s, boot="first"):
        wall_clock(board_time)
        monkeypatch.setattr(clock, "uptime", lambda: clock.Uptime(boot, uptime_s))

    set_clocks(NOW, 1000)
    return set_clocks


@pytest.fixture
def ask(cli, config):
    """Give what `status --json` prints, having checked that the text says the same."""

    def ask():
        status = json.loads(cli("status", "--state", config.state, "--json").stdout)
        text = cli("status", "--state", config.state).stdout
        assert all(words in text for words in (status["next_step"] or "", *status["problems"].values()))
        return status

    return ask


@pytest.fixture
def daemon(config, set_clocks):
    with Daemon(replace(config, port="port")) as daemon:
        daemon.tick()
        yield daemon


def test_a_healthy_daemon_gets_no_advice(daemon, ask):
    play(daemon, day())
    assert (ask()["problems"], ask()["next_step"]) == ({}, None)


def test_a_daemon_with_no_reading_is_first_given_time(daemon, ask, set_clocks):
    assert "may still be reading the history" in ask()["next_step"]
    set_clocks(NOW + 130, 1130)
    assert "Check that your sensor gives readings, and that they reach serial" in ask()["next_step"]
    daemon.health.report("serial", "it is disconnected")
    daemon.tick()
    assert ask()["next_step"] == "See the serial warning."


def test_after_a_reboot_the_next_reading_brings_a_forecast(config, ask, set_clocks):
    with Daemon(config) as daemon:
        play(daemon, day())
    set_clocks(NOW + 60, 30, boot="second")
    with Daemon(config) as daemon:
        daemon.tick()
        assert "the next reading brings a new forecast" in ask()["next_step"]
        set_clocks(NOW + 300, 270, boot="second")
        play(daemon, readings(245, from_min=245))
        assert ask()["forecast"]["values"]


@pytest.mark.parametrize(
    ("board_time", "cause"),
    [(60, "is not set"), (NOW - 7200, "dated ahead of this board's clock"), (NOW + 7200, "it is ahead or they")],
)
def test_a_wrong_clock_is_named_at_once(daemon, ask, set_clocks, board_time, cause):
    set_clocks(NOW, 2000)
    play(daemon, day())
    set_clocks(board_time, 2010)
    assert cause in ask()["problems"]["clock"]
    assert ask()["problems"]["clock"].endswith(SET_THE_CLOCK)
    assert ask()["next_step"] == "See the clock warning."


@pytest.mark.parametrize(("late_s", "uptime_s", "since_s"), [(7200, 1005, 5), (400, 2000, 600), (0, 2000, 7200)])
def test_the_clock_is_not_blamed_for_readings_that_have_stopped(daemon, ask, set_clocks, late_s, uptime_s, since_s):
    set_clocks(NOW + late_s, uptime_s)
    play(daemon, day())
    set_clocks(NOW + late_s + since_s, uptime_s + since_s)
    assert "clock" not in ask()["problems"]
    assert ask()["next_step"].startswith("Check that your sensor")
    assert ask()["next_step"].endswith(SET_THE_CLOCK)


def test_a_stopped_daemon_is_named_with_the_way_to_start_it(config, ask, unit):
    with Daemon(config):
        pass
    assert ask()["problems"]["daemon"].endswith("sudo glucast setup")
    unit.write_text(f"[Service]\nUser={os.geteuid()}\n")
    assert ask()["problems"]["daemon"].endswith("sudo systemctl restart glucast")


def test_the_error_that_ended_a_daemon_is_shown_until_the_next_start(cli, config, ask):
    def fail():
        with pytest.raises(GlucastError), layout.noting_failure(config.state):
            Daemon(replace(config, horizon=7))

    fail()
    result = cli("status", "--state", config.state)
    assert (result.exit_code, "not a multiple of 5" in result.stderr) == (2, True)
    with Daemon(config):
        fail()  # a second daemon's error is not this one's
    assert "because" not in ask()["problems"]["daemon"]
    fail()
    assert "not a multiple of 5" in ask()["problems"]["daemon"]


def test_a_daemon_that_exits_on_a_bad_setting_leaves_the_reason(config, start, ask, tmp_path):
    assert start("--oref0", Folder(tmp_path / "myopenaps").path, "--tz", "Mars/Olympus").process.wait() == 2
    assert "Mars/Olympus" in ask()["problems"]["daemon"]


@pytest.mark.parametrize("content", [None, "", "[]"])
def test_a_folder_with_no_glucose_is_named_at_once(rig, tmp_path, content):
    folder = Folder(tmp_path / "myopenaps")
    if content is not None:
        folder.write(GLUCOSE, content)
    rig.start(oref0=folder.path).poll(NOW)
    assert f"there is no glucose in {folder.path / GLUCOSE}" in rig.sources["oref0"].problem
    folder.show(day(), NOW)
    rig.poll()
    assert rig.sources["oref0"].problem is None


@pytest.mark.parametrize("has_own_folder", [False, True])
def test_another_users_service_needs_sudo(cli, config, unit, has_own_folder):
    if has_own_folder:
        with Daemon(replace(config, state=default_state())):
            pass
    unit.write_text("[Service]\nUser=looper\n")
    result = cli("status")
    assert result.exit_code == (1 if has_own_folder else 2)
    assert "sudo -H -u looper glucast status" in result.output
    assert "no daemon has run" not in result.output


@pytest.mark.parametrize("flag", ["--state", "--config"])
def test_what_status_may_not_read_needs_sudo(tmp_path, flag):
    path = tmp_path / "not mine"
    path.mkdir(0)
    without_powers = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if IS_ROOT else []
    words = [*without_powers, sys.executable, "-m", "glucast_cli", "status", flag, path]
    result = subprocess.run(words, capture_output=True, text=True, check=False)
    path.chmod(0o700)
    assert result.returncode == 2
    assert result.stderr.endswith(f"sudo glucast status {flag} '{path}'\n")


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [(4, 3, "the disk is full"), (7, 0, "the disk is full"), (8, os.ST_RDONLY, "read-only")],
)
def test_a_disk_that_takes_no_more_is_named(cli, config, ask, monkeypatch, field, value, cause):
    disk = [4096, 4096, 10**6, 10**5, 10**5, 1000, 500, 500, 0, 255]
    disk[field] = value
    monkeypatch.setattr(os, "statvfs", lambda _: os.statvfs_result(disk))
    assert cause in cli("status", "--state", config.state).stderr
    with Daemon(config):
        pass
    assert cause in ask()["problems"]["disk"]


def test_a_ports_problem_follows_its_cause(cable):
    health = Health()
    cable.pull()
    with closing(LinkPort(str(cable.path), 115200, health, wait=True)) as port:
        assert "plug it in" in health.problems["serial"]
        cable.plug()
        with os.fdopen(os.open(cable.path, os.O_RDWR | os.O_NOCTTY)) as other_program:
            fcntl.flock(other_program, fcntl.LOCK_EX)
            port.retry()
        assert f"sudo fuser -v {cable.path}" in health.problems["serial"]
        port.retry()
        assert not health.problems


@contextmanager
def _as_nobody():
    os.seteuid(pwd.getpwnam("nobody").pw_uid)
    try:
        yield
    finally:
        os.seteuid(0)


@pytest.mark.skipif(not IS_ROOT, reason="only root can give a device to a group, and become another user")
@pytest.mark.parametrize(("mode", "cure"), [(0o660, "`sudo usermod -aG dialout nobody`"), (0o620, "Only its owner")])
def test_a_forbidden_port_is_named_with_its_group(cable, mode, cure):
    device = cable.path.resolve()
    os.chown(device, 0, grp.getgrnam("dialout").gr_gid)
    device.chmod(mode)
    with pytest.raises(GlucastError, match=cure), _as_nobody():
        open_port(str(device), 115200, 0)
