"""The settings file and the systemd units."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from glucast import GlucastError
from glucast_edge.config import Config, default_file, load_config
from glucast_edge.process import buzzer
from glucast_edge.process.accounts import User
from glucast_edge.process.service import Launch, make_page_unit, make_unit

ROOT = User("root", 0, 0, Path("/root"))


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
        ('token = "hunter2"', "there is no setting 'token'; the settings are .*token_file"),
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
    assert "hunter2" not in str(caught.value)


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
@pytest.mark.parametrize(
    "flags",
    [
        (),
        ("--port", "ttyUSB0", "--json-file", '50% "$a"; b\\/f.json', "--oref0", "it's"),
        ("--on-alert", "sh -c 'echo 50% $a'"),
    ],
)
def test_systemd_accepts_the_units(cli, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    units = {"glucast.service": cli("service", *flags).stdout, "glucast-page.service": unit_of(make=make_page_unit)}
    for name, text in units.items():
        Path(name).write_text(text)
    result = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert result.returncode == 0
    assert "glucast" not in result.stdout + result.stderr


# The first systemd that takes each directive. Those of 215 are in its table of directives, and the rest in the NEWS.
_IN_215 = """Description After Type User ExecStartPre ExecStart ExecReload Environment Restart RestartSec
RestartPreventExitStatus TimeoutStartSec WatchdogSec Nice IOSchedulingClass IOSchedulingPriority OOMScoreAdjust UMask
LimitCORE NoNewPrivileges CapabilityBoundingSet PrivateTmp PrivateDevices ProtectSystem ProtectHome WantedBy
DevicePolicy DeviceAllow"""
_KNOWN_SINCE = {
    **dict.fromkeys(_IN_215.split(), 215),
    "StartLimitIntervalSec": 230,
    **dict.fromkeys(["ReadOnlyPaths", "ReadWritePaths", "InaccessiblePaths", "MemoryMax"], 231),
    **dict.fromkeys(["CPUWeight", "ProtectKernelTunables", "ProtectControlGroups"], 232),
    "RestrictNamespaces": 233,
    "LockPersonality": 235,
    "OOMPolicy": 243,
}


def kept_by(version, unit):
    """The values that a systemd keeps, by directive. A directive that no one has looked up is an error."""
    kept = {}
    for line in unit.splitlines():
        key, is_directive, value = line.partition("=")
        if not is_directive or line.startswith("#") or version < _KNOWN_SINCE[key]:
            continue
        if (value == "strict" and version < 232) or (value.startswith("-+") and version < 231):
            continue
        kept.setdefault(key, []).append(value)
    return kept


def may_write(version, unit, path):
    """As in systemd, the rule for the nearest folder holds, and at one folder the stricter rule."""
    kept = kept_by(version, unit)
    homes = ["/home", "/root", "/run/user"]
    rules = {"/": kept.get("ProtectSystem") != ["strict"], **dict.fromkeys(homes, "ProtectHome" not in kept)}
    for key, is_allowed in (("ReadWritePaths", True), ("ReadOnlyPaths", False)):
        for word in shlex.split(" ".join(kept.get(key, []))):
            rules[word.removeprefix("-")] = is_allowed
    return next(rules[str(folder)] for folder in (Path(path), *Path(path).parents) if str(folder) in rules)


def unit_of(user=ROOT, make=make_unit, **settings):
    return make(Config(**settings), Launch(Path("/usr/bin/env"), user, None, in_file={}, flags={}))


@pytest.mark.parametrize("version", [215, 229, 231, 232, 241, 252])
@pytest.mark.parametrize("home", ["/root", "/home/my pi", "/srv"])
def test_what_an_old_systemd_keeps_of_the_unit_lets_the_daemon_write_its_own_files(version, home):
    unit = unit_of(state=Path(home, "state"), oref0=Path(home, "www/myopenaps"), json_file=Path(home, "www/now.json"))
    assert may_write(version, unit, f"{home}/state/store.db")
    assert may_write(version, unit, f"{home}/www/now.json")
    if version >= 232:
        for other in (f"{home}/www/myopenaps/monitor", f"{home}/.bashrc", "/etc/passwd"):
            assert not may_write(version, unit, other)


@pytest.mark.parametrize("version", [215, 232, 252])
@pytest.mark.parametrize("state", ["/root/state", "/tmp/state"])
def test_the_page_writes_only_in_the_state_folder_and_has_no_devices_whatever_the_daemon_has(version, state):
    settings = {"state": Path(state), "json_file": Path("/srv/now.json"), "port": "/dev/ttyS1", "on_alert": "true"}
    unit = unit_of(make=make_page_unit, **settings)
    kept = kept_by(version, unit)
    assert may_write(version, unit, f"{state}/alerts/snooze.json")
    assert (kept["PrivateDevices"], kept["CapabilityBoundingSet"]) == (["yes"], [""])
    assert ("PrivateTmp" in kept) == (state == "/root/state")
    assert int(kept["Nice"][0]) > int(kept_by(version, unit_of())["Nice"][0])
    if version >= 232:
        assert kept["ReadWritePaths"] == [f"-{state}"]


@pytest.mark.parametrize("version", [215, 232, 252])
def test_only_an_alert_program_opens_devices_and_then_only_pins_and_sound(version):
    plain = unit_of(notify_file=Path("/root/urls"))
    assert kept_by(version, plain)["PrivateDevices"] == ["yes"]
    assert "gpio" not in plain
    kept = kept_by(version, unit_of(on_alert="true"))
    assert "PrivateDevices" not in kept
    assert kept["DevicePolicy"] == ["closed"]
    assert kept["DeviceAllow"] == ["char-gpiochip rw", "/dev/gpiomem rw", "char-alsa rw"]
    assert "DevicePolicy" not in unit_of(on_alert="true", dexcom="/dev/ttyACM0")  # it would shut out the receiver


@pytest.mark.parametrize("pin", ["gpio/gpio17", "gpiochip0/gpio/gpio17"], ids=["Linux 3.10", "Linux 4.6"])
def test_an_alert_program_may_write_to_a_pin_in_sys_and_to_nothing_beside_it(tmp_path, monkeypatch, pin):
    controller = tmp_path / "devices/soc/20200000.gpio"
    for folder in (controller / pin, controller / "gpio/gpiochip0", tmp_path / "class/gpio"):
        folder.mkdir(parents=True)
    (controller / "gpio/gpiochip0/device").symlink_to("../../../20200000.gpio")
    (tmp_path / "class/gpio/gpiochip0").symlink_to(controller / "gpio/gpiochip0")
    monkeypatch.setattr(buzzer, "GPIO_CLASS", tmp_path / "class/gpio")
    unit = unit_of(on_alert="true", state=Path("/root/state"))
    assert may_write(252, unit, tmp_path / "class/gpio/export")
    assert may_write(252, unit, controller / pin / "value")
    assert not may_write(252, unit, controller / "driver_override")


@pytest.mark.skipif(os.getuid(), reason="needs root")
def test_root_gets_the_right_to_read_the_files_for_alerts_and_the_page_in_a_closed_home(tmp_path):
    closed = tmp_path / "pi/file"
    closed.parent.mkdir(0o700)
    closed.touch()
    os.chown(closed.parent, 1000, 1000)
    assert "CAP_DAC_READ_SEARCH" in unit_of(notify_file=closed)
    assert "CAP_DAC_READ_SEARCH" in unit_of(on_alert=f"sh {closed}")
    assert "CAP_DAC_READ_SEARCH" in unit_of(make=make_page_unit, secret_file=closed)
    assert "CAP_DAC_READ_SEARCH" not in unit_of(make=make_page_unit, notify_file=closed)


def test_protect_home_would_keep_systemd_215s_daemon_from_its_store():
    unit = unit_of(state=Path("/root/state")) + "ProtectHome=read-only\n"
    assert not may_write(215, unit, "/root/state/store.db")
    assert may_write(232, unit, "/root/state/store.db")


def test_a_deleted_state_folder_stops_no_start_and_is_made_again_as_the_user(tmp_path):
    state = tmp_path / "gone too" / "state"
    kept = kept_by(252, unit_of(User("pi", 1000, 1001, tmp_path), state=state))
    words = shlex.split(kept["ExecStartPre"][0])
    mkdir = words.index("/bin/mkdir")
    assert f'"-{state}"' in kept["ReadWritePaths"]
    assert words[mkdir - 2 : mkdir] == ["--setuid=1000", "--setgid=1001"]
    subprocess.run(words[mkdir:], check=True)
    assert state.is_dir()


@pytest.mark.skipif(os.getuid() or not shutil.which("setpriv"), reason="needs root, and util-linux's setpriv")
@pytest.mark.parametrize("closed", [None, "pi", "pi/myopenaps/monitor", "pi/myopenaps/monitor/glucose.json"])
def test_root_gets_the_right_to_read_only_if_the_kernel_would_refuse_it(tmp_path, closed):
    glucose = tmp_path / "pi/myopenaps/monitor/glucose.json"
    glucose.parent.mkdir(parents=True)
    glucose.write_text("[]")
    for path in tmp_path.rglob("*"):
        os.chown(path, 1000, 1000)
        path.chmod(0o700 if closed and path == tmp_path / closed else 0o755)
    (tmp_path / "link").symlink_to("pi/myopenaps")
    capabilities = kept_by(252, unit_of(oref0=tmp_path / "link", state=tmp_path / "state"))["CapabilityBoundingSet"]

    def can_read(bounding_set):
        words = ["setpriv", f"--bounding-set={bounding_set}", "--inh-caps=-all", "cat", glucose]
        return subprocess.run(words, capture_output=True).returncode == 0

    assert capabilities == (["CAP_DAC_READ_SEARCH"] if closed else [""])
    assert can_read("-all") == (closed is None)
    assert can_read("-all,+dac_read_search")
