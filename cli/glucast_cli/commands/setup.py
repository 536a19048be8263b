"""`glucast setup`, which installs the daemon as a service, upgrades it or removes it."""

from __future__ import annotations

import os
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glucast_cli import options
from glucast_cli.commands import run, status

if TYPE_CHECKING:
    from glucast_edge.config import Config
    from glucast_edge.install.existing import Existing


@click.command()
@run.settings_options
@click.option("--listen", metavar="HOST:PORT", help="Also install the page for a phone, as at 0.0.0.0:8470.")
@click.option("--secret-file", type=options.PATH, metavar="FILE", help="Its secret.  [default: made if it needs one]")
@click.option("--page-hosts", metavar="NAME,...", help="More host names under which the page answers.")
@click.option("--unset", multiple=True, metavar="SETTING", help="Take out a setting, such as notify-file or listen.")
@click.option("--yes", "-y", is_flag=True, help="Ask nothing.")
@click.option(
    "--wait",
    type=click.IntRange(0, 86400),
    metavar="SECONDS",
    help="How long to wait for a first forecast.  [default: until the next reading is due]",
)
@click.option("--remove", is_flag=True, help="Remove the service and the program, and keep the data.")
def command(
    config: Path | None, unset: tuple[str, ...], yes: bool, wait: int | None, remove: bool, **flags: Any
) -> None:
    """Install the daemon as a service, start it, and show its first forecast. It needs root.

    It finds ~/myopenaps, and asks for what it cannot find. Run it again to upgrade or to change a setting: the store
    and the other settings stay. It exits 1 if the daemon runs, but the page does not.
    """
    from glucast_edge.install import host
    from glucast_edge.install.existing import find_existing
    from glucast_edge.process.system import lower_priority

    unset_keys = _keys_of(unset, flags)
    if remove and (unset or flags["listen"]):
        raise click.UsageError("--remove would remove the daemon too. For the page alone, give only --unset listen")
    with host.taking_charge():
        lower_priority()
        if remove:
            _remove()
            return
        existing = find_existing(_parse_run_arguments)
        settings_file = (config or existing.settings_file).absolute()
        with host.at_home_of(existing.user):
            settings, page_failure = _install(existing, settings_file, flags, unset_keys, not yes and _has_terminal())
    try:
        _wait_for_forecast(settings.state, wait)
        with host.at_home_of(existing.user):
            _show_status(settings_file)
    finally:  # Ctrl-C ends the wait, and the owner must still learn these
        click.echo(f"\nThe settings are in {settings_file}")
        click.echo(f"To see the forecast again, type: {_command_line('status', existing, settings_file)}")
        _show_page(settings, settings_file, page_failure)
        _show_alerts(settings, _command_line("notify", existing, settings_file))
    if page_failure:
        raise SystemExit(1)


def _keys_of(names: tuple[str, ...], flags: dict[str, Any]) -> set[str]:
    """Give the keys of the settings that `--unset` names, as their flags or as their keys."""
    keys = {name.lstrip("-").replace("-", "_") for name in names}
    if not keys <= flags.keys():
        known = ", ".join(sorted(key.replace("_", "-") for key in flags))
        raise click.UsageError(f"--unset takes the name of a setting: {known}")
    if any(flags[key] is not None for key in keys):
        raise click.UsageError("a setting cannot be both given and unset")
    return keys


def _parse_run_arguments(arguments: list[str]) -> dict[str, Any] | None:
    try:
        return run.command.make_context("run", arguments, help_option_names=[]).params
    except click.ClickException:
        return None


def _has_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def _shows_on_terminal() -> bool:
    return bool(sys.stdout and sys.stdout.isatty())


def _install(
    existing: Existing, settings_file: Path, flags: dict[str, Any], unset: set[str], may_ask: bool
) -> tuple[Config, str | None]:
    """Give the settings with which the daemon then runs, and why the page does not, if it should."""
    from glucast.formats.archive_format import is_archive, read_manifest
    from glucast_edge import system_paths
    from glucast_edge.install import builds, choices, installer

    manifest = read_manifest(Path(sys.prefix)) if is_archive(Path(sys.prefix)) else None
    if manifest:
        builds.check_board(manifest)
    plan = choices.make_plan(existing, settings_file, flags, unset, manifest, _ask if may_ask else None, options.note)
    if manifest:
        options.note(f"Copying glucast {manifest.version} to {system_paths.PROGRAM_FOLDER}, and starting the service.")
    else:
        options.note(f"Starting the service, on {sys.executable}.")
    page_failure = installer.install(plan, manifest, existing.unit)
    program_folder = system_paths.PROGRAM_FOLDER.resolve()
    if manifest and existing.unit and not existing.unit.program.is_relative_to(program_folder):
        options.note(f"It has stopped using {existing.unit.program}. Take any `alias glucast` out of ~/.bashrc.")
    options.note("The service runs, and starts at each boot.\n")
    return plan.config(), page_failure


def _ask(question: str, default: str | None, is_secret: bool) -> str:
    return click.prompt(question, default, hide_input=is_secret, show_default=bool(default), err=True).strip()


def _wait_for_forecast(state: Path, wait_s: int | None) -> None:
    from glucast_edge.install.first_forecast import wait_for_forecast, worth_waiting_s

    if wait_s is None:
        wait_s = worth_waiting_s(state)
    if wait_s:
        options.note(f"Waiting up to {wait_s} s for a reading. Ctrl-C ends the wait, and leaves the service running.")
        wait_for_forecast(state, wait_s)


def _show_status(settings_file: Path) -> None:
    """The service runs even if it has nothing to show yet, so neither that nor its cause sets the exit code."""
    from glucast.errors import GlucastError

    try:
        with suppress(SystemExit):
            click.get_current_context().invoke(status.command, config=settings_file)
    except GlucastError as error:
        click.echo(f"There is no forecast to show: {error}")


def _show_page(settings: Config, settings_file: Path, failure: str | None) -> None:
    from glucast_edge.install.page_service import describe_page

    if failure:
        options.note(f"The daemon runs, but {failure}")
        options.note("Correct that and run setup again, or remove the page with: glucast setup --unset listen")
    elif settings.listen:
        click.echo("\n".join(describe_page(settings, settings_file, may_show_secret=_shows_on_terminal())))


def _show_alerts(settings: Config, test_command: str) -> None:
    if settings.notify_file or settings.on_alert:
        click.echo(f"To send a test alert, type: {test_command}")
    else:
        click.echo("No alerts are set. To get them, put Apprise URLs in a file, and run setup with --notify-file FILE")


def _command_line(name: str, existing: Existing, settings_file: Path) -> str:
    """Give a command of glucast's as the person who typed this one must type it, to reach this service."""
    from glucast_edge.install import host
    from glucast_edge.install.existing import usual_settings_file

    typist = host.sudo_user()
    words = ["glucast", name]
    if settings_file != usual_settings_file(existing.user):
        words += ["--config", str(settings_file)]
    if existing.user.uid != (typist.uid if typist else os.getuid()):
        words[:0] = ["sudo", "-H", "-u", existing.user.name] if existing.user.uid else ["sudo", "-H"]
    return shlex.join(words)


def _remove() -> None:
    from glucast.errors import GlucastError
    from glucast.formats.archive_format import is_archive
    from glucast_edge import system_paths
    from glucast_edge.install import installer
    from glucast_edge.install.existing import find_by_settings, find_existing, state_folder

    try:
        existing = find_existing(_parse_run_arguments)
    except GlucastError:  # a unit that cannot be taken over can still be removed
        existing = find_by_settings()
    lines = ["The service is removed." if os.path.lexists(system_paths.UNIT_FILE) else "No service was installed."]
    if not is_archive(Path(sys.prefix)):
        lines.append(f"pip installed the program. To remove it: {shlex.quote(sys.executable)} -m pip uninstall glucast")
    for what, path in (("data stays", state_folder(existing)), ("settings stay", existing.settings_file)):
        if path.exists():
            lines.append(f"Your {what} in {path}")
    installer.remove()  # last, as this process may be running from what it deletes
    click.echo("\n".join(lines))
