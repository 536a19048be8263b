"""What `glucast setup` installs, upgrades and removes."""

import os
import stat
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from rigs import day
from stand_in_host import command_of

from glucast.formats.archive_format import hash_files, read_manifest
from glucast.readers.native.store import read_store
from glucast_edge.config import read_settings
from glucast_edge.install import first_forecast, host


def test_a_real_daemon_forecasts_at_once_and_keeps_its_store_when_an_upgrade_fails(rig, model):
    now = int(time.time())
    events = day()
    newest = max(event.time for event in events if event.is_reading)
    rig.oref0.show([replace(event, time=event.time + now - newest) for event in events], now)
    rig.oref0.set_profile([(0, 0.8)], out_units="mmol/L")
    untouched = rig.oref0.fingerprint()
    rig.runs_daemon = True
    rig.unpack(model=model)

    assert "mmol/L at" in rig.succeed()  # without a wait, so the daemon was not ready before it had its history
    stored = list(read_store(rig.state).events)
    error = rig.setup("--tz", "Mars/Olympus").stderr

    assert "Mars/Olympus" in error  # from the journal
    assert "The earlier install is back, and runs." in error
    assert "tz" not in read_settings(rig.settings_file)
    assert f"Your data stays in {rig.state}" in rig.succeed("--remove")
    assert list(read_store(rig.state).events)[: len(stored)] == stored
    assert rig.oref0.fingerprint() == untouched


def test_it_installs_exactly_the_manifests_files_for_all_to_read(rig):
    (rig.unpacked / "stale.py").write_text("from an older archive")
    umask = os.umask(0o077)
    try:
        rig.succeed()
    finally:
        os.umask(umask)

    assert rig.builds == [rig.running_build]
    assert hash_files(rig.running_build) == read_manifest(rig.running_build).files == read_manifest(rig.unpacked).files
    assert rig.link.resolve() == rig.running_build / "bin/glucast"
    assert os.access(rig.link, os.X_OK)
    assert all(path.stat().st_mode & stat.S_IROTH for path in (rig.root / "opt", *rig.root.glob("opt/**/*"), rig.unit))
    assert rig.is_enabled()
    assert read_settings(rig.settings_file) == {"oref0": rig.oref0.path}


def test_only_root_can_read_the_model_in_the_installed_build(rig, model):
    rig.unpack(model=model)
    rig.succeed()
    assert (rig.running_build / read_manifest(rig.running_build).model).stat().st_mode & 0o777 == 0o600


def test_the_daemons_command_has_no_word_that_oref0_looks_for_in_ps(rig):
    rig.succeed()
    command = " ".join(command_of(rig.unit.read_text())).replace(str(rig.root), "")
    assert not [word for word in ("oref0", "openaps", "monitor") if word in command]


@pytest.mark.parametrize("flags", [(), ("--state", "data", "--port", "ttyS1")])
def test_from_pip_it_installs_the_unit_that_glucast_service_prints(rig, cli, monkeypatch, flags):
    monkeypatch.setattr(sys, "prefix", str(rig.root))
    monkeypatch.chdir(rig.home)
    rig.succeed(*flags)
    with host.at_home_of(SimpleNamespace(home=rig.home)):
        assert rig.unit.read_text() == cli("service").stdout
    assert command_of(rig.unit.read_text())[0] == sys.executable
    assert not rig.builds
    assert "pip uninstall glucast" in rig.succeed("--remove")


def test_an_upgrade_changes_the_build_and_only_the_keys_of_its_flags(rig):
    rig.succeed()
    old_build = rig.running_build
    mine = "# mine\r\noref0 = '~/myopenaps'\r\n'keep-days' = 30  # a month\r\n# horizon = 90\r\nadapt = false"
    rig.settings_file.write_bytes(mine.encode())
    rig.settings_file.chmod(0o640)
    (rig.state / "store.db").write_text("events")
    rig.unpack(news="more")

    assert "alias" not in rig.succeed("--keep-days", 60, "--horizon", 60, "--oref0", rig.oref0.path)

    assert rig.settings_file.read_bytes().decode() == mine.replace("= 30", "= 60") + "\r\nhorizon = 60\r\n"
    assert stat.S_IMODE(rig.settings_file.stat().st_mode) == 0o640
    assert rig.builds == [rig.running_build] != [old_build]
    assert (rig.running_build / "news").exists()
    assert (rig.state / "store.db").read_text() == "events"


def test_the_same_archive_is_not_copied_again_unless_its_copy_is_damaged(rig, monkeypatch):
    rig.unpack(library="code")
    rig.succeed()
    build = rig.running_build
    with monkeypatch.context() as installed:
        installed.setattr(sys, "prefix", str(build))
        rig.succeed()
    assert rig.builds == [build]
    assert rig.commands.count("restart") == 2
    (build / "library").write_text("cod")
    rig.succeed()
    assert [(build / "library").read_text() for build in rig.builds] == ["code"]


def test_a_state_folder_that_the_owner_names_in_the_file_reaches_the_unit(rig):
    rig.succeed()
    for name in ("second", "third"):
        rig.settings_file.write_text(f'oref0 = "~/myopenaps"\nstate = "~/{name}"\n')
        rig.succeed()
        assert f"ReadWritePaths=-{rig.home / name}\n" in rig.unit.read_text()


def test_the_archives_model_outlasts_an_upgrade_but_never_displaces_the_owners(rig, model):
    rig.unpack(model=model)
    rig.succeed()
    rig.unpack()
    rig.succeed()
    assert read_settings(rig.settings_file)["model"].read_bytes() == model.read_bytes()
    rig.succeed("--model", model)
    rig.unpack(model=model)
    assert "Keeping your model" in rig.succeed()
    assert read_settings(rig.settings_file)["model"] == model


def test_remove_leaves_only_the_data_and_the_settings(rig):
    before = rig.files().keys()
    rig.succeed()
    printed = rig.succeed("--remove")
    assert rig.files().keys() - before == {rig.settings_file}
    assert not (rig.root / "opt/glucast").exists()
    assert str(rig.state) in printed
    assert "No service was installed" in rig.succeed("--remove")


@pytest.mark.parametrize(("age_s", "wait_s"), [(60, 300), (3600, 15), (None, 15), (-3600, 360)])
def test_it_waits_until_the_next_reading_is_due(monkeypatch, wall_clock, tmp_path, age_s, wait_s):
    wall_clock(1893456000 + (age_s or 0))
    times = {"glucose": "2030-01-01T00:00:00+00:00"} if age_s else {}
    monkeypatch.setattr(first_forecast.report, "read", lambda _: {"forecast": None, "sources": {"oref0": times}})
    assert first_forecast.worth_waiting_s(tmp_path) == wait_s
