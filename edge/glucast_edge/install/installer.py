"""Installing the services so that a failure leaves the old ones running, and removing them."""

from __future__ import annotations

import os
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.formats.archive_format import ArchiveManifest
from glucast.formats.store_format import has_older_format
from glucast_edge import system_paths
from glucast_edge.config import Config
from glucast_edge.install import builds, host
from glucast_edge.install.changes import FileChanges, make_folder, writing
from glucast_edge.install.old_unit import OldUnit
from glucast_edge.install.plan import Plan
from glucast_edge.process.service import Launch, make_page_unit, make_unit, written_folders
from glucast_edge.storage import layout


class _Program(NamedTuple):
    python: Path
    command: Path


class _ServiceState(NamedTuple):
    is_enabled: bool
    is_active: bool


def install(plan: Plan, manifest: ArchiveManifest | None, old_unit: OldUnit | None) -> str | None:
    """Install the running glucast as the service, and return once that has started.

    Args:
        plan: The settings.
        manifest: That of the archive which this Python is from, or None for an install by pip.
        old_unit: The unit that is to be replaced, if any.

    Returns:
        Why the page did not start, if it is to run and does not. The daemon runs all the same.

    Raises:
        GlucastError: If a step fails. All is then as it was before.
    """
    config = plan.config()
    in_use = [Path(sys.prefix), old_unit.program] if old_unit else [Path(sys.prefix)]
    builds.remove_builds(keep=[*in_use, system_paths.COMMAND_LINK.resolve()])  # a power cut may have left half of one
    before = _ServiceState(_is("enabled"), _is("active"))
    changes = FileChanges()
    has_touched_service = False
    try:
        _make_folders(config, plan)
        program = _install_program(manifest)
        _write_files(plan, config, program, changes)
        has_touched_service = True
        _keep_older_store(config.state, changes)
        _start(host.SERVICE, "the service")
    except BaseException as error:
        outcome = _go_back(changes, before if has_touched_service else None)
        builds.remove_builds(keep=[*in_use, system_paths.COMMAND_LINK.resolve()])
        if isinstance(error, GlucastError):
            raise GlucastError(f"{error}\n{outcome}") from error
        raise
    page_failure = _update_page(config)  # only now, so that an earlier page runs on through a failed upgrade
    builds.remove_builds(keep=[Path(sys.prefix), program.python])
    return page_failure


def remove() -> None:
    """Stop the services, and delete their units, the link and every build. This process may lose its own files."""
    _remove_page()
    _remove_service(system_paths.UNIT_FILE)
    if system_paths.COMMAND_LINK.is_symlink():  # a plain file there is pip's
        with writing(system_paths.COMMAND_LINK):
            system_paths.COMMAND_LINK.unlink()
    os.sync()  # or a power cut could bring back a unit whose program is gone
    builds.remove_builds()


def _update_page(config: Config) -> str | None:
    """Start the page anew, or remove it if the settings have none. Give why it did not start, if so."""
    if not config.listen:
        _remove_page()
        return None
    try:
        _start(host.PAGE_SERVICE, "the page")
    except GlucastError as error:
        return str(error)
    return None


def _remove_page() -> None:
    if os.path.lexists(system_paths.PAGE_UNIT_FILE):
        _remove_service(system_paths.PAGE_UNIT_FILE)
        os.sync()  # before its build goes


def _remove_service(unit_file: Path) -> None:
    service = unit_file.name
    if not host.try_systemctl("stop", service) and _is("active", service):
        raise GlucastError(f"systemd cannot stop the service: see `systemctl status {unit_file.stem}`")
    host.try_systemctl("disable", service)
    with writing(unit_file):
        unit_file.unlink(missing_ok=True)
    host.systemctl("daemon-reload")
    host.try_systemctl("reset-failed", service)


def _is(state: str, service: str = host.SERVICE) -> bool:
    return host.try_systemctl(f"is-{state}", service)


def _make_folders(config: Config, plan: Plan) -> None:
    for folder in written_folders(config):
        make_folder(folder, plan.user)
    if config.state.stat().st_uid != plan.user.uid:
        raise GlucastError(
            f"{config.state} belongs to another user, so the service, which runs as {plan.user.name}, could not "
            f"write there: give it over with `chown -R {plan.user.name}`, or name another with --state"
        )


def _install_program(manifest: ArchiveManifest | None) -> _Program:
    if not manifest:
        return _Program(Path(sys.executable), Path(sysconfig.get_path("scripts")) / "glucast")
    build = builds.install_build(Path(sys.prefix), manifest)
    return _Program(build / "bin/python3", build / "bin/glucast")


def _write_files(plan: Plan, config: Config, program: _Program, changes: FileChanges) -> None:
    """Write each file after those that it names, so that the daemon's unit comes last."""
    for path, data in plan.files.items():
        changes.write_private(path, data, plan.user)
    launch = Launch(program.python, plan.user, plan.settings_file, plan.settings, flags={})
    unit = make_unit(config, launch)
    changes.write_private(plan.settings_file, plan.text.encode(), plan.user)
    if program.command.is_file() and program.command != system_paths.COMMAND_LINK:
        changes.link(system_paths.COMMAND_LINK, program.command)
    if config.listen:
        changes.write_public(system_paths.PAGE_UNIT_FILE, make_page_unit(config, launch).encode())
    changes.write_public(system_paths.UNIT_FILE, unit.encode())


def _keep_older_store(state: Path, changes: FileChanges) -> None:
    """The new daemon upgrades an older store at once, and the old daemon could then not open it."""
    store = Path(os.path.realpath(layout.store_path(state)))
    if not has_older_format(store):
        return
    host.try_systemctl("stop", host.SERVICE)
    if not layout.is_running(state):  # a daemon that was started by hand must not lose its file
        for ending in layout.STORE_FILE_ENDINGS:
            changes.keep(Path(f"{store}{ending}"))


def _start(service: str, in_words: str) -> None:
    host.systemctl("daemon-reload")
    host.systemctl("enable", service)
    os.sync()  # systemctl does not sync the link that it makes
    host.try_systemctl("reset-failed", service)
    if not (host.try_systemctl("restart", service) and _is("active", service)):
        raise GlucastError(f"{in_words} did not start. Its journal ends:\n{host.service_log(service)}")


def _go_back(changes: FileChanges, before: _ServiceState | None) -> str:
    """Undo the changes, and say how things stand. `before` is None if systemd has not been told of them."""
    if before:
        host.try_systemctl("stop", host.SERVICE)
        if not before.is_enabled:
            host.try_systemctl("disable", host.SERVICE)
    changes.undo()
    if before:
        host.try_systemctl("daemon-reload")
        host.try_systemctl("reset-failed", host.SERVICE)
    if not (before and before.is_active):
        return "Nothing was changed."
    if host.try_systemctl("start", host.SERVICE):
        return "The earlier install is back, and runs."
    return "The earlier install is back, but does not start either: see `journalctl -u glucast`."
