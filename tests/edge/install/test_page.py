"""`glucast setup --listen`, which installs the page as a second service."""

import re
import socket
import stat

import pytest
from stand_in_host import command_of

from edge.install.owner import BROKEN_PYTHON
from glucast_cli.commands import setup as setup_command

EVERYWHERE = ("--listen", "0.0.0.0:8470")  # only a test that starts real processes listens, and that on loopback


def secret_of(rig):
    return rig.settings["secret_file"].read_text().strip()


def test_on_loopback_it_needs_no_secret(rig):
    printed = rig.succeed("--listen", "localhost:8470")
    assert "The page is at http://localhost:8470/, for this machine alone" in printed
    assert "secret_file" not in rig.settings
    assert rig.page.is_active() and rig.page.is_enabled()
    assert command_of(rig.page.unit.read_text())[3:6] == ["serve", "--config", str(rig.settings_file)]
    command = " ".join(command_of(rig.page.unit.read_text())).replace(str(rig.root), "")
    assert not re.search("oref0|openaps|monitor", command)  # oref0 looks for these in ps


def test_elsewhere_it_makes_a_private_secret_and_shows_it_only_on_a_terminal(rig, monkeypatch):
    printed = rig.succeed(*EVERYWHERE)
    secret = secret_of(rig)
    secret_file = rig.settings["secret_file"]
    assert re.fullmatch("[a-z]{16}", secret)
    assert rig.holders_of(secret) == [secret_file]
    assert stat.S_IMODE(secret_file.stat().st_mode) == 0o600
    assert ".local:8470/ or http://192.0.2.7:8470/\n" in printed
    assert f"which is in {secret_file}" in printed
    assert secret not in printed
    monkeypatch.setattr(setup_command, "_shows_on_terminal", lambda: True)
    assert f"which is {secret}\n" in rig.succeed()


def test_a_new_secret_is_made_if_the_old_one_is_unset_or_deleted(rig):
    rig.succeed(*EVERYWHERE)
    secrets = {secret_of(rig)}
    rig.succeed("--unset", "secret-file")
    secrets.add(secret_of(rig))
    rig.settings["secret_file"].unlink()
    rig.succeed()
    assert len({*secrets, secret_of(rig)}) == 3


def test_the_owners_own_secret_is_used_and_never_shown(rig, monkeypatch):
    monkeypatch.setattr(setup_command, "_shows_on_terminal", lambda: True)
    (rig.home / "mine").write_text("correct horse battery\n")
    assert "horse" not in rig.succeed(*EVERYWHERE, "--secret-file", rig.home / "mine")
    assert secret_of(rig) == "correct horse battery"


def test_it_upgrades_with_the_daemon_and_keeps_its_secret(rig):
    rig.succeed(*EVERYWHERE)
    secret = secret_of(rig)
    rig.unpack(news="more")
    rig.succeed()
    assert rig.builds == [rig.running_build]
    assert command_of(rig.page.running_unit.read_text())[0] == str(rig.running_build / "bin/python3")
    assert secret_of(rig) == secret


@pytest.mark.parametrize(
    ("before", "upgrade"),
    [((), EVERYWHERE), (EVERYWHERE, ("--unset", "secret-file")), (EVERYWHERE, ("--unset=listen",))],
)
def test_a_failed_upgrade_leaves_the_page_as_it_was(rig, before, upgrade):
    rig.succeed(*before)
    rig.unpack(**BROKEN_PYTHON)
    assert "back, and runs" in rig.refuse(*upgrade)
    assert rig.page.is_active() == rig.page.is_enabled() == bool(before)


@pytest.mark.parametrize(("flags", "daemon_stays"), [(("--unset", "listen"), True), (("--remove",), False)])
def test_it_is_removed_alone_or_with_the_daemon(rig, flags, daemon_stays):
    rig.succeed(*EVERYWHERE)
    assert "The page" not in rig.succeed(*flags)
    assert not (rig.page.is_active() or rig.page.is_enabled() or rig.page.unit.exists())
    assert rig.is_active() == daemon_stays


def test_a_real_page_that_cannot_start_is_reported_and_the_daemon_runs_on(rig):
    rig.runs_daemon = True
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = rig.setup("--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert result.exit_code == 1
    assert "The daemon runs, but the page did not start" in result.stderr
    assert "another program has that port" in result.stderr
    assert "The page is at" not in result.output
    assert rig.is_active() and rig.is_enabled()


def test_ctrl_c_during_the_wait_still_shows_where_the_page_is(rig, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(setup_command, "_wait_for_forecast", interrupt)
    assert "The page is at" in rig.setup(*EVERYWHERE).stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--listen", "8470"), "--listen must be HOST:PORT"),
        (("--listen", "0.0.0.0:80"), "a port from 1024 on"),
        (("--listen", "127.0.0.1:0"), "a port from 1024 on"),
        ((*EVERYWHERE, "--page-hosts", "https://rig"), "--page-hosts must be names"),
        ((*EVERYWHERE, "--secret-file", "short"), "must have 16 to"),
        ((*EVERYWHERE, "--secret-file", "/dev/stdin"), "must name a plain file"),
        ((*EVERYWHERE, "--secret-file", "typed-in-its-place"), "cannot read the file"),
        (("--secret-file", "typed-in-its-place"), "needs --listen"),
    ],
)
def test_a_bad_flag_is_named_and_changes_nothing(rig, monkeypatch, flags, cause):
    monkeypatch.chdir(rig.home)
    (rig.home / "short").write_text("1234")
    error = rig.refuse(*flags)
    assert cause in error
    assert "typed-in-its-place" not in error
