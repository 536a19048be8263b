"""The install that a rig has already: whose it is, and where its settings are."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, Callable, NamedTuple, Optional

from glucast.errors import GlucastError
from glucast_edge.config import SOURCE_KEYS, default_file, default_state, read_settings
from glucast_edge.install import host
from glucast_edge.install.old_unit import OldUnit, cannot_take_over, read_old_unit
from glucast_edge.process.accounts import User, current_user

# Gives the flags of `glucast run` by the name of their field, or None if it would refuse the words.
ArgumentParser = Callable[[list[str]], Optional[dict[str, Any]]]


class Existing(NamedTuple):
    """What setup starts from.

    Attributes:
        user: Whom the service runs as, or is to.
        settings_file: Its settings file, which need not exist.
        flags: The settings that its unit gives as flags, which win over the file's.
        reads_file: Whether its daemon reads that file, which one with a source among its flags may not.
        unit: Its unit, if it has one.
    """

    user: User
    settings_file: Path
    flags: dict[str, Any]
    reads_file: bool = True
    unit: OldUnit | None = None


def find_existing(parse_arguments: ArgumentParser) -> Existing:
    """Find the install from its unit, or from its settings if it has none.

    Raises:
        GlucastError: If there is a unit that setup cannot take over.
    """
    unit = read_old_unit()
    if not unit:
        return find_by_settings()
    parsed = parse_arguments(unit.arguments)
    if parsed is None:
        raise cannot_take_over("`glucast run` does not take its flags")
    flags = {key: value for key, value in parsed.items() if value is not None and key != "unattended"}
    if any(isinstance(value, Path) and not value.is_absolute() for value in flags.values()):
        raise cannot_take_over("a path in its command does not start with a slash")
    named_file = flags.pop("config", None)
    reads_file = bool(named_file) or not any(key in flags for key in SOURCE_KEYS)
    with host.at_home_of(unit.user):
        if reads_file and flags.get("state") == default_state():  # a unit names this when the file names none
            del flags["state"]
    return Existing(unit.user, named_file or usual_settings_file(unit.user), flags, reads_file, unit)


def find_by_settings() -> Existing:
    """Take the install to be root's, unless only the user behind sudo has settings, as after a removal."""
    users = filter(None, (current_user(), host.sudo_user()))
    user = next((user for user in users if usual_settings_file(user).exists()), current_user())
    return Existing(user, usual_settings_file(user), flags={})


def state_folder(existing: Existing) -> Path:
    """Give an install's state folder. If its settings cannot be read, that is taken to be the default one."""
    with host.at_home_of(existing.user):
        settings = {"state": default_state()}
        with suppress(GlucastError):
            settings.update(read_settings(existing.settings_file))
    return existing.flags.get("state", settings["state"])


def usual_settings_file(user: User) -> Path:
    """Give the settings file that a user's `glucast status` reads if no flag names one."""
    with host.at_home_of(user):
        return default_file()
