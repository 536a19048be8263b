"""`glucast setup` on a rig whose unit was installed by hand."""

import pytest
from stand_in_host import command_of

from edge.install.owner import TOKEN
from glucast_edge.config import read_settings


def test_it_takes_over_another_users_unit_with_its_settings_and_store(bare, monkeypatch):
    home = bare.root / "home/pi"
    settings_file = home / ".config/glucast/config.toml"
    settings_file.parent.mkdir(parents=True)
    settings_file.write_text('oref0 = "~/myopenaps"\n')
    state = home / ".local/state/glucast"
    bare.install_by_hand(f"--config {settings_file} --state {state}", user="pi")

    assert "alias glucast" in bare.succeed(typing="")
    taken_over = bare.unit.read_text()

    assert "User=pi\n" in taken_over
    assert f"ReadOnlyPaths=-{home}/myopenaps\n" in taken_over
    assert command_of(taken_over)[-4:] == ["--config", str(settings_file), "--state", str(state)]
    assert settings_file.read_text() == 'oref0 = "~/myopenaps"\n'
    assert not list(bare.home.iterdir())
    monkeypatch.setenv("SUDO_USER", "pi")
    assert f"Your data stays in {state}" in bare.succeed("--remove")
    bare.succeed()
    assert command_of(bare.unit.read_text())[1:] == command_of(taken_over)[1:]


def test_the_flags_of_a_printed_unit_move_into_the_settings(bare, cli, monkeypatch):
    state = bare.home / '50% "$a"; b\\'
    flags = ("--oref0", bare.home / "it's", "--no-adapt", "--low-threshold", 0.3, "--state", state)
    bare.unit.write_text(cli("service", *flags).stdout)
    bare.settings_file.parent.mkdir(parents=True)
    bare.settings_file.write_text('units = "mmol/L"\nhorizon = 60\n')

    assert "The new one does, with its horizon." in bare.succeed("--low-threshold", 0.4)

    assert read_settings(bare.settings_file) == {
        **{"units": "mmol/L", "horizon": 60},
        **{"oref0": bare.home / "it's", "adapt": False, "low_threshold": 0.4, "state": state},
    }


def test_the_alerts_of_a_printed_unit_move_into_the_settings_unless_they_are_unset(rig, cli):
    flags = ("--no-alert-no-forecast", "--no-break-quiet", "--quiet-hours", "22:00-07:00", "--on-alert", "/bin/sh -c :")
    rig.unit.write_text(cli("service", "--oref0", rig.oref0.path, "--state", rig.state, *flags).stdout)
    rig.succeed("--unset", "quiet-hours")
    alerts = {"alert_no_forecast": False, "break_quiet": False, "on_alert": "/bin/sh -c :"}
    assert rig.settings == {"oref0": rig.oref0.path, "state": rig.state, **alerts}


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        ({"command": "--colour red"}, "does not take its flags"),
        ({"command": "--help"}, "does not take its flags"),
        ({"command": "--oref0 %h/myopenaps"}, "a variable or a specifier"),
        ({"command": "--oref0 'open"}, "not closed"),
        ({"command": "--state data"}, "does not start with a slash"),
        ({"command": "", "user": "gone"}, "no user gone"),
        ({"command": "", "more": f"Environment=GLUCAST_NIGHTSCOUT_TOKEN={TOKEN}"}, "sets variables"),
    ],
)
def test_a_unit_that_it_does_not_understand_is_left_alone_but_can_be_removed(rig, unit, cause):
    rig.install_by_hand(**unit)
    error = rig.refuse()
    assert cause in error
    assert TOKEN not in error
    rig.succeed("--remove")
    assert not rig.unit.exists()


def test_a_drop_in_that_would_keep_the_old_command_is_named(rig):
    drop_in = rig.unit.with_name("glucast.service.d") / "override.conf"
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nNice=19\n")
    rig.succeed()
    drop_in.write_text("[Service]\nExecStart=\nExecStart=/bin/true\n")
    assert "override.conf overrides" in rig.refuse()
