"""`glucast setup` under a bad build, a full disk, a power cut or a dropped login."""

import errno
import os
import shutil
import signal
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from stand_in_host import command_of

from builders import event
from edge.install.owner import BROKEN_PYTHON
from glucast.formats.archive_format import hash_files, read_manifest
from glucast.formats.store_format import LogEntry, has_older_format
from glucast_edge import system_paths
from glucast_edge.config import read_settings
from glucast_edge.install import host
from glucast_edge.storage.store import Store


@pytest.mark.parametrize("has_old_install", [False, True])
def test_a_build_that_does_not_start_leaves_all_as_it_was(rig, model, has_old_install):
    if has_old_install:
        rig.succeed()
    rig.unpack(model=model, **BROKEN_PYTHON)
    error = rig.refuse("--horizon", 60)
    assert "the service did not start" in error
    assert ("back, and runs" if has_old_install else "Nothing was changed") in error
    assert rig.is_active() == rig.is_enabled() == has_old_install


@pytest.mark.parametrize("stored", ["format_1.db", "format_2.db"])
def test_going_back_takes_back_the_upgrade_of_the_store(rig, monkeypatch, stored):
    rig.succeed()
    store = shutil.copy(Path(__file__).parents[1] / stored, rig.state / "store.db")
    before = store.read_bytes()
    rig.unpack(news="more")

    def upgrade_and_fail():
        assert not rig.is_active()
        with closing(Store(store)) as upgraded:
            upgraded.append([LogEntry("serial", event(999, "glucose", 100))])
        assert not has_older_format(store)
        Path(f"{store}-wal").write_bytes(b"of the new format")
        return False

    monkeypatch.setattr(rig, "restart", upgrade_and_fail)
    assert "back, and runs" in rig.refuse()
    assert store.read_bytes() == before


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


def test_a_login_that_drops_does_not_end_it(rig, monkeypatch):
    hangups = []
    previous_handler = signal.signal(signal.SIGHUP, lambda *_: hangups.append("would have ended it"))
    monkeypatch.setattr(rig, "reset_failed", lambda: signal.raise_signal(signal.SIGHUP))
    try:
        rig.succeed()
    finally:
        signal.signal(signal.SIGHUP, previous_handler)
    assert not hangups
