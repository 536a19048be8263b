"""The settings file and the systemd unit."""

import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from glucast import GlucastError
from glucast_edge.config import Config, default_file, load_config


def test_flags_win_over_the_file_and_its_paths_start_from_it(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text('oref0 = "~/myopenaps"\nmodel = "me.glucast"\nkeep-days = 30\nhorizon = 60\nunits = "mmol/l"\n')
    assert load_config(path, {"horizon": 90, "model": None}) == Config(
        oref0=Path.home() / "myopenaps", model=tmp_path / "me.glucast", keep_days=30, horizon=90, units="mmol/L"
    )


@pytest.mark.parametrize(("flags", "adapt"), [((), False), (("--adapt",), True), (("--no-adapt",), False)])
def test_adaptation_and_the_threshold_reach_the_units_daemon(cli, tmp_path, monkeypatch, flags, adapt):
    (tmp_path / "rig.toml").write_text('port = "port"\nadapt = false\nlow_threshold = 0.3\n')
    unit = cli("service", "--config", tmp_path / "rig.toml", *flags).stdout
    command = next(line for line in unit.splitlines() if line.startswith("ExecStart="))
    started = []
    monkeypatch.setattr("glucast_edge.process.event_loop.run", lambda read_config: started.append(read_config()))
    assert cli(*shlex.split(command)[3:]).exit_code == 0
    assert (started[0].adapt, started[0].low_threshold, started[0].unattended) == (adapt, 0.3, True)


def test_the_units_command_exits_2_at_a_mistake_in_the_settings_so_that_it_is_not_restarted(cli, tmp_path):
    (tmp_path / "rig.toml").write_text('port = "port"\n')
    unit = cli("service", "--config", tmp_path / "rig.toml").stdout
    command = next(line for line in unit.splitlines() if line.startswith("ExecStart="))
    (tmp_path / "rig.toml").write_text("keep_days = 0\n")
    result = subprocess.run(shlex.split(command.removeprefix("ExecStart=")), capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr == f"Error: {tmp_path}/rig.toml: keep_days must be from 7 to 3660\n"
    assert "RestartPreventExitStatus=2" in unit


def test_a_daemon_that_is_given_its_source_inherits_nothing_from_the_default_file():
    default_file().parent.mkdir(parents=True)
    default_file().write_text('dexcom = "receiver"\nhorizon = 60\n')
    assert load_config(None, {}) == Config(dexcom="receiver", horizon=60)
    assert load_config(None, {"port": "pty"}) == Config(port="pty")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("oref0 = ~/myopenaps", "not a TOML file.*line 1"),
        ('token = "secret"', "there is no setting 'token'; the settings are .*token_file"),
        ('horizon = "60"', "horizon must be a whole number"),
        ("keep_days = true", "keep_days must be a whole number"),
        ("low_threshold = nan", "low_threshold must be above 0"),
        ('units = "g/L"', "units must be mg/dL or mmol/L"),
        ('state = "a\\u0000"', "control character"),
        ('json_file = "rig.toml"', "the daemon's own files"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    (tmp_path / "rig.toml").write_text(text)
    with pytest.raises(GlucastError, match=f"rig.toml: .*{cause}") as caught:
        load_config(tmp_path / "rig.toml", {})
    assert "secret" not in str(caught.value)


def test_the_unit_is_gentle_watched_and_confined(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("service", "--oref0", "my openaps", "--state", "state")
    settings = dict(line.split("=", 1) for line in result.stdout.splitlines()[::-1] if "=" in line)
    assert shlex.split(settings["ExecStart"])[3:] == [
        *("run", "--unattended", "--oref0", f"{tmp_path}/my openaps", "--state", f"{tmp_path}/state")
    ]
    assert f'ReadOnlyPaths="-{tmp_path}/my openaps"' in result.stdout.splitlines()
    assert settings["ReadWritePaths"] == f"-{tmp_path}/state"
    assert (settings["Type"], settings["Nice"], settings["ProtectSystem"]) == ("notify", "10", "strict")
    assert {"WatchdogSec", "MemoryMax", "NoNewPrivileges"} <= set(settings)
    assert (tmp_path / "state").is_dir()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze: apt install systemd")
@pytest.mark.parametrize("flags", [(), ("--port", "ttyUSB0", "--json-file", '50% "$a"; b\\/f.json', "--oref0", "it's")])
def test_systemd_accepts_the_unit(cli, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "glucast.service").write_text(cli("service", *flags).stdout)
    result = subprocess.run(["systemd-analyze", "verify", tmp_path / "glucast.service"], capture_output=True, text=True)
    assert result.returncode == 0
    assert "glucast.service" not in result.stdout + result.stderr
