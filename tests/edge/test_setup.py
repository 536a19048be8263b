"""`glucast setup`, on a system inside a folder."""

import errno
import os
import shutil
import signal
import stat
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from myopenaps import Folder
from rigs import day
from stand_in_host import Host, command_of, make_archive

from glucast.formats.archive_format import hash_files, read_manifest
from glucast.readers.native.store import read_store
from glucast_cli.commands import setup as setup_command
from glucast_cli.main import glucast
from glucast_edge import system_paths
from glucast_edge.config import parse_settings, read_settings
from glucast_edge.install import first_forecast, host
from glucast_edge.install.settings_text import with_settings

TOKEN = "reader-0123456789abcdef"
SITE = "http://127.0.0.1:9"  # only a test that starts a daemon would call it
BROKEN_PYTHON = {"bin/python3": "#!/bin/sh\nexit 1\n"}


class Owner(Host):
    """A host, with what its owner does there."""

    def __init__(self, root, monkeypatch):
        super().__init__(root)
        self.monkeypatch = monkeypatch
        self.settings_file = self.home / ".config/glucast/config.toml"
        self.state = self.home / ".local/state/glucast"
        self.link = root / "usr/local/bin/glucast"
        self.unpacked = root / "unpacked/glucast"

    def unpack(self, **contents):
        shutil.rmtree(self.unpacked, ignore_errors=True)
        self.monkeypatch.setattr(sys, "prefix", str(make_archive(self.unpacked, **contents)))

    def setup(self, *flags, typing=None):
        self.monkeypatch.setattr(setup_command, "_has_terminal", lambda: typing is not None)
        words = ["setup", "--wait", "0", *map(str, flags)]
        return CliRunner().invoke(glucast, words, input=typing, catch_exceptions=False)

    def succeed(self, *flags, **options):
        result = self.setup(*flags, **options)
        assert result.exit_code == 0, result.output
        return result.output

    def refuse(self, *flags, **options):
        """Give the error of a setup that must leave every file and the service as they were."""
        before = self.files()
        result = self.setup(*flags, **options)
        assert result.exit_code == 2, result.output
        assert self.files() == before
        return result.stderr

    def files(self):
        paths = [path for path in self.root.rglob("*") if not path.is_dir() and path != self.loaded_unit]
        return {path: path.readlink() if path.is_symlink() else path.read_bytes() for path in paths}

    @property
    def builds(self):
        return list(self.root.glob("opt/glucast/*"))

    @property
    def running_build(self):
        return Path(command_of(self.running_unit.read_text())[0]).parents[1]

    def install_by_hand(self, command, user="root", more=""):
        """The lines of the first release's unit that setup reads."""
        start = f"/home/pi/glucast-env/bin/python -m glucast_cli run --unattended {command}"
        self.unit.write_text(f"[Service]\nType=notify\nUser={user}\nExecStart={start}\n{more}")
        self.enable()
        self.running_unit.write_text(self.unit.read_text())


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A host with an unpacked archive, and no oref0."""
    owner = Owner(tmp_path / "rig", monkeypatch).boot()
    owner.enter(monkeypatch.setattr)
    owner.unpack()
    monkeypatch.delenv("SUDO_USER", raising=False)
    yield owner
    owner.stop()


@pytest.fixture
def rig(bare):
    bare.oref0 = Folder(bare.home / "myopenaps")
    return bare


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


@pytest.mark.parametrize("has_old_install", [False, True])
def test_a_build_that_does_not_start_leaves_all_as_it_was(rig, model, has_old_install):
    if has_old_install:
        rig.succeed()
    rig.unpack(model=model, **BROKEN_PYTHON)
    error = rig.refuse("--horizon", 60)
    assert "the service did not start" in error
    assert ("back, and runs" if has_old_install else "Nothing was changed") in error
    assert rig.is_active() == rig.is_enabled() == has_old_install


def test_ctrl_c_while_the_new_build_starts_brings_the_old_one_back(rig, monkeypatch):
    rig.succeed()
    before = rig.files()
    rig.unpack(news="more")

    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(rig, "restart", interrupt)
    assert rig.setup().exit_code != 0
    rig.unpack()
    assert rig.files() == before


def test_at_every_step_of_an_upgrade_the_disk_holds_a_whole_install(rig, monkeypatch, model):
    """A power cut may lose whatever is not synced, or keep it, so nothing may name a file that is not."""
    rig.succeed()
    rig.unpack(model=model, news="more")
    synced = set(map(identity, rig.root.rglob("*")))
    renamed_in = set()  # folders whose last rename is not synced yet
    steps = []

    def check():
        build = Path(command_of(rig.unit.read_text())[0]).parents[1]
        settings = read_settings(rig.settings_file)
        for folder in (build, rig.link.resolve().parents[1]):
            assert hash_files(folder) == read_manifest(folder).files
        needed = [rig.unit, rig.settings_file, settings.get("model", rig.unit), rig.link, *build.rglob("*")]
        assert [path for path in needed if identity(path) not in synced] == []

    def fsync(descriptor):
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        synced.add(identity(path))
        renamed_in.discard(path)

    def rename(source, target):
        assert not renamed_in
        os.rename(source, target)  # noqa: PTH104
        renamed_in.add(target.parent)
        steps.append(target.name)
        check()

    def delete(folder, real=shutil.rmtree, **_):
        assert not renamed_in
        assert folder != rig.running_build
        real(folder)
        steps.append("delete")
        check()

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "sync", lambda: synced.update(map(identity, rig.root.rglob("*"))))
    monkeypatch.setattr(Path, "replace", rename)
    monkeypatch.setattr(shutil, "rmtree", delete)
    rig.succeed()
    assert steps == ["packed.glucast", "config.toml", "glucast", "glucast.service", "delete"]


def identity(path):
    about = path.stat()
    return about.st_ino, about.st_size, about.st_mtime_ns


def test_the_link_that_enables_the_service_is_synced(rig):
    rig.succeed()
    assert "sync" in rig.commands[rig.commands.index("enable") :]


def test_what_a_power_cut_left_is_cleared_away(rig):
    (rig.root / "opt/glucast/build-half/bin").mkdir(parents=True)
    rig.unit.write_text("")
    rig.unit.with_name(".glucast.service.partial").write_text("[Un")
    rig.settings_file.parent.mkdir(parents=True)
    rig.settings_file.write_text("")
    rig.succeed()
    assert rig.builds == [rig.running_build]
    assert not list(rig.root.rglob("*.partial"))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("library", None, "library: it is missing; unpack"),
        ("library", "co", "library: its checksum is wrong; unpack"),
        ("model.glucast", "PK", "model.glucast: its checksum is wrong; unpack"),
        ("archive.json", '{"format_', "manifest is damaged"),
    ],
)
def test_an_unpack_that_was_cut_off_is_refused(rig, model, name, content, cause):
    rig.succeed()
    rig.unpack(model=model, library="code")
    (rig.unpacked / name).unlink()
    if content:
        (rig.unpacked / name).write_text(content)
    assert cause in rig.refuse()


@pytest.mark.parametrize(
    ("target", "processor", "better"),
    [
        ("pi32", "armv6l", "pi-zero"),
        ("pi64", "armv7l", "pi32"),
        ("pi-zero", "i686", "edison"),
        ("pi-zero", "armv7l", None),
        ("pi32", "aarch64", None),
        ("edison", "x86_64", None),
    ],
)
def test_an_archive_for_another_board_is_refused(rig, target, processor, better):
    rig.unpack(target=target)
    rig.processor.write_text(processor)
    if better:
        assert f"--target {better}`" in rig.refuse()
    else:
        rig.succeed()


def test_it_does_not_fill_the_disk_on_which_the_loop_writes(rig, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=15 * 2**20))
    assert "only 15 MB are free" in rig.refuse()


@pytest.mark.parametrize("failing", ["config.toml", "glucast.service"])
def test_a_disk_that_is_full_at_a_file_leaves_the_old_install(rig, monkeypatch, failing):
    rig.succeed()
    rig.unpack(news="more")

    def fsync(descriptor):
        if failing in Path(f"/proc/self/fd/{descriptor}").readlink().name:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert f"{failing}: cannot write: No space left" in rig.refuse("--horizon", 60)


@pytest.mark.parametrize("flags", [(), ("--remove",)])
def test_it_needs_root_systemd_and_to_be_alone(rig, monkeypatch, flags):
    with host.taking_charge():
        assert "another `glucast setup`" in rig.refuse(*flags)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert "needs root" in rig.refuse(*flags)
    system_paths.SYSTEMD_MARK.rmdir()
    assert "does not run systemd" in rig.refuse(*flags)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--oref0", "absent"), "absent: not oref0's folder"),
        (("--state", "myopenaps/state"), "writes nothing inside oref0's folder"),
        (("--config", "myopenaps/glucast.toml"), "writes nothing inside oref0's folder"),
        (("--config", "."), "cannot read the settings"),
        (("--model", "myopenaps/settings/profile.json"), "not a glucast bundle"),
        (("--model", "good.glucast", "--horizon", 7), "not a multiple of 5"),
        (("--units", "g/L"), "--units must be"),
        (("--keep-days", 0), "--keep-days must be"),
        (("--state", "a\nb"), "--state holds a character"),
        (("--config", "a\nb"), "control character"),
        (("--state", "myopenaps/../../run/journal"), "journal: cannot write"),
        (("--nightscout", SITE, "--token-file", "absent"), "absent: cannot read the token"),
        (("--nightscout", f"{SITE}/?token={TOKEN}"), "must hold no token"),
    ],
)
def test_a_bad_flag_is_named_and_changes_nothing(rig, monkeypatch, model, flags, cause):
    shutil.copy(model, rig.home / "good.glucast")
    monkeypatch.chdir(rig.home)
    error = rig.refuse(*flags)
    assert cause in error
    assert TOKEN not in error


@pytest.mark.parametrize(
    ("line", "flags"),
    [("keep_days = 0", ("--keep-days", 30)), ('state = "~/myopenaps/state"', ("--state", "data"))],
)
def test_a_flag_mends_a_bad_value_in_the_file(rig, monkeypatch, line, flags):
    monkeypatch.chdir(rig.home)
    rig.settings_file.parent.mkdir(parents=True)
    rig.settings_file.write_text(f'oref0 = "~/myopenaps"\n{line}\n')
    assert line.split()[0] in rig.refuse("--horizon", 60)
    rig.succeed(*flags)
    assert line not in rig.settings_file.read_text()


def test_a_login_that_drops_does_not_end_it(rig, monkeypatch):
    hangups = []
    previous_handler = signal.signal(signal.SIGHUP, lambda *_: hangups.append("would have ended it"))
    monkeypatch.setattr(rig, "reset_failed", lambda: signal.raise_signal(signal.SIGHUP))
    try:
        rig.succeed()
    finally:
        signal.signal(signal.SIGHUP, previous_handler)
    assert not hangups


def test_of_several_folders_it_takes_the_one_with_the_newest_glucose(rig, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "pi")
    pis = Folder(rig.root / "home/pi/myopenaps")
    rig.oref0.write("monitor/glucose.json", [], dated=1000)
    pis.write("monitor/glucose.json", [], dated=2000)
    rig.succeed()
    assert read_settings(rig.settings_file)["oref0"] == pis.path


@pytest.mark.parametrize(("flags", "typing"), [((), None), (("--yes",), f"{SITE}\n")])
def test_with_no_source_and_no_one_to_ask_it_names_the_flags(bare, flags, typing):
    assert "--oref0, --nightscout" in bare.refuse(*flags, typing=typing)


def test_it_asks_again_until_it_has_a_site_and_units(bare):
    printed = bare.succeed(typing=f"nowhere\nftp://host\n{SITE}\n\nm\nmmol\n")
    assert "nowhere: not oref0's folder" in printed
    assert read_settings(bare.settings_file) == {"nightscout": SITE, "units": "mmol/L"}
    assert "Show glucose" not in bare.succeed(typing="")


@pytest.mark.parametrize("way", ["typed", "variable", "pipe"])
def test_a_token_reaches_only_a_file_that_its_owner_alone_can_read(bare, monkeypatch, way):
    flags = ["--nightscout", SITE, "--units", "mg/dL"]
    reader, writer = os.pipe()
    os.write(writer, TOKEN.encode())
    os.close(writer)
    if way == "variable":
        monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    if way == "pipe":
        flags += ["--token-file", f"/dev/fd/{reader}"]
    printed = bare.succeed(*flags, typing=f"{TOKEN}\n" if way == "typed" else None)
    os.close(reader)

    token_file = read_settings(bare.settings_file)["token_file"]
    assert [path for path, content in bare.files().items() if TOKEN in str(content)] == [token_file]
    assert stat.S_IMODE(token_file.stat().st_mode) == 0o600
    assert TOKEN not in printed


def test_naming_the_site_again_asks_for_a_new_token_and_nothing_keeps_the_old(bare):
    for typed, kept in (("wrong", "wrong"), (TOKEN, TOKEN), ("", TOKEN)):
        bare.succeed("--nightscout", SITE, "--units", "mg/dL", typing=f"{typed}\n")
        assert read_settings(bare.settings_file)["token_file"].read_text() == f"{kept}\n"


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


@pytest.mark.parametrize(
    "old", ['"a # b"', "'a\\'", '"a\\"b"', '"""\na"""', "'''a''''", '"""a\\\n  tz = 1"""', '"\\u00e9"']
)
@given(st.text(min_size=1).filter(str.isprintable))
def test_any_text_takes_the_place_of_any_string_and_stays_text(old, new):
    before = "\ufeff# port = 'x'\n\t\"port\"="
    after = " # why\ntz = 'UTC'\n"
    text = with_settings(before + old + after, {"port": new})
    assert parse_settings(text, Path("config.toml")) == {"port": new, "tz": "UTC"}
    assert text.startswith(before)
    assert text.endswith(after)


def test_only_root_can_read_the_model_in_the_installed_build(rig, model):
    rig.unpack(model=model)
    rig.succeed()
    assert (rig.running_build / read_manifest(rig.running_build).model).stat().st_mode & 0o777 == 0o600
