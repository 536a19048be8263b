"""`glucast setup` with a notify file and an alert program."""

import os

import pytest
from stand_in_host import command_of

from glucast import GlucastError
from glucast_edge.config import Config
from glucast_edge.install.alerts import check_alerts
from glucast_edge.process.accounts import User

SECRET = "s3cret0123456789"
URL = f"json://127.0.0.1:9/{SECRET}"  # setup sends nothing


@pytest.fixture
def rig(rig, monkeypatch):
    """The owner is at home, with a notify file and a buzzer's program."""
    monkeypatch.chdir(rig.home)
    (rig.home / "urls").write_text(f"{URL}\n")
    (rig.home / "buzz").write_text("#!/bin/sh\n")
    (rig.home / "buzz").chmod(0o755)
    return rig


def test_alerts_are_turned_on_and_off_and_the_urls_stay_in_their_file(rig):
    assert "--notify-file FILE" in rig.succeed().splitlines()[-1]
    plain_unit = rig.unit.read_text()

    printed = rig.succeed("--notify-file", "urls", "--on-alert", "./buzz 'two words'")

    assert printed.endswith("To send a test alert, type: glucast notify\n")
    assert rig.settings["notify_file"] == rig.home / "urls"
    assert rig.settings["on_alert"] == f"{rig.home}/buzz 'two words'"
    assert "DeviceAllow" in rig.running_unit.read_text()
    assert rig.holders_of(SECRET) == [rig.home / "urls"]
    assert SECRET not in printed

    (rig.home / "urls").unlink()
    assert "cannot read the notify file" in rig.refuse()
    assert "No alerts are set" in rig.succeed("--unset", "notify-file", "--unset", "on-alert")
    assert rig.running_unit.read_text() == plain_unit


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--notify-file", URL), "must name a file that holds the URLs"),
        (("--notify-file", "absent"), "cannot read the notify file"),
        (("--notify-file", "/dev/stdin"), "a plain file"),
        (("--notify-file", "buzz"), "must hold from 1 to"),
        (("--on-alert", f"./buzz {URL}"), "may hold no URL"),
        (("--on-alert", URL), "--on-alert"),
        (("--on-alert", "./urls"), "not a program that can be run"),
        (("--on-alert", "./buzz 'open"), "every quote closed"),
        (("--on-alert", "sh buzz"), "would not find the file of word 2"),
        (("--quiet-hours", "night"), "two different times of day"),
    ],
)
def test_setup_and_service_name_a_bad_flag_without_its_url(rig, cli, flags, cause):
    for error in (rig.refuse(*flags), cli("service", *flags).stderr):
        assert cause in error
        assert SECRET not in error


@pytest.mark.parametrize(("line", "cause"), [(SECRET, "is not an Apprise URL"), (f"povr://{SECRET}", "cannot use")])
def test_a_slip_in_the_notify_file_is_found_before_anything_changes(rig, line, cause):
    (rig.home / "urls").write_text(f"{URL}\n{line}\n")
    error = rig.refuse("--notify-file", "urls")
    assert "line 2" in error
    assert cause in error
    assert SECRET not in error


def test_a_printed_unit_names_the_program_by_its_whole_path(rig, cli):
    assert f"{rig.home}/buzz 3" in command_of(cli("service", "--on-alert", "./buzz 3").stdout)


def test_files_that_only_setup_could_use_are_refused(rig):
    stranger = User("stranger", os.getuid() + 1, os.getgid() + 1, rig.home)
    (rig.home / "urls").chmod(0o600)
    with pytest.raises(GlucastError, match="stranger, who may not read the file that --notify-file names"):
        check_alerts(Config(notify_file=rig.home / "urls"), stranger)
    check_alerts(Config(on_alert="/bin/sh"), stranger)


@pytest.mark.skipif(os.getuid(), reason="needs root")
def test_another_users_own_program_is_refused_as_root_has_no_capability_to_run_it(rig):
    os.chown(rig.home / "buzz", 1000, 1000)
    (rig.home / "buzz").chmod(0o744)
    assert "may not run it" in rig.refuse("--on-alert", "./buzz")
