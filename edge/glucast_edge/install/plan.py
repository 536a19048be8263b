"""The settings that setup is to leave: those that are there, with the changes that were asked for."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast_edge.config import (
    SOURCE_KEYS,
    Config,
    check_outside_oref0,
    make_config,
    parse_settings,
    read_settings_text,
)
from glucast_edge.install.settings_text import with_settings
from glucast_edge.process.service import User


class Plan:
    """Gathers changes to the settings, and writes nothing. Use it inside `host.at_home_of(user)`.

    Args:
        user: Whom the service is to run as.
        settings_file: The settings file, which need not exist yet.

    Attributes:
        settings: The file's settings with the changes so far, by the name of their field.
        files: The contents of the files to write beside the settings file, by their path.

    Raises:
        GlucastError: From here or from a method, if the file is bad or a value is not allowed.
    """

    def __init__(self, user: User, settings_file: Path) -> None:
        self.user = user
        self.settings_file = settings_file.absolute()
        self.text = read_settings_text(settings_file) if os.path.lexists(settings_file) else ""
        self.settings = parse_settings(self.text, self.settings_file)
        self.files: dict[Path, bytes] = {}

    @property
    def has_source(self) -> bool:
        """Whether the settings name a source."""
        return any(key in self.settings for key in SOURCE_KEYS)

    def change(self, flags: Mapping[str, Any]) -> None:
        """Set keys from flags, by the name of their field. None is a flag that was not given."""
        given = {key: _from_anywhere(key, value) for key, value in flags.items() if value is not None}
        config = make_config(self.settings_file, self.settings, given)
        changed = {key: getattr(config, key) for key in given if getattr(config, key) != self.settings.get(key)}
        for key, value in changed.items():
            if not str(value).isprintable():
                raise GlucastError(f"--{key.replace('_', '-')} holds a character that a settings file cannot")
        self.text = with_settings(self.text, changed)
        self.settings = parse_settings(self.text, self.settings_file)

    def add_file(self, key: str, name: str, data: bytes) -> None:
        """Set a key to a file that is to be written beside the settings file."""
        path = self.settings_file.with_name(name)
        self.files[path] = data
        self.change({key: path})

    def config(self) -> Config:
        """Give the settings that the daemon will run with."""
        config = make_config(self.settings_file, self.settings, {})
        for path in (self.settings_file, *self.files):
            check_outside_oref0(path, config.oref0)
        return config


def _from_anywhere(key: str, value: Any) -> Any:
    """Make a flag's path absolute, as it starts from this folder and the file's paths do not."""
    if isinstance(value, Path):
        return value.absolute()
    is_device = key in ("port", "dexcom") and value and "://" not in value
    return str(Path(value).absolute()) if is_device else value
