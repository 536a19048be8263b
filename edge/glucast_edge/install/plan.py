"""The settings that setup is to leave: those that are there, with the changes that were asked for."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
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
from glucast_edge.install.settings_text import with_settings, without_settings
from glucast_edge.process.accounts import User
from glucast_edge.process.service import as_for_service


class Plan:
    """Gathers changes to the settings, and writes nothing. Use it inside `host.at_home_of(user)`.

    Args:
        user: Whom the service is to run as.
        settings_file: The settings file, which need not exist yet.
        flags: The first changes, as `change` takes them. They may mend a value in the file that is not allowed.
        unset: The keys to take out of the file, which may mend it too.

    Attributes:
        text: The file's text with the changes so far.
        settings: The settings in that text, by the name of their field.
        original: The settings before any change. If the file was bad, they are those with which it was mended.
        files: The contents of the files to write beside the settings file, by their path.

    Raises:
        GlucastError: From here or from a method, if the file is bad or a value is not allowed.
    """

    def __init__(self, user: User, settings_file: Path, flags: Mapping[str, Any], unset: Collection[str]) -> None:
        self.user = user
        self.settings_file = settings_file.absolute()
        original_text = read_settings_text(settings_file) if os.path.lexists(settings_file) else ""
        self.text = without_settings(original_text, unset)
        self.files: dict[Path, bytes] = {}
        try:
            self.settings = parse_settings(self.text, self.settings_file)
        except GlucastError:
            self.settings = {}
            self._set(self._checked(flags))  # which raises the same error, unless a flag replaces that value
        self.original = self.settings
        with suppress(GlucastError):
            self.original = parse_settings(original_text, self.settings_file)
        self.change(flags)

    @property
    def has_source(self) -> bool:
        """Whether the settings name a source."""
        return any(key in self.settings for key in SOURCE_KEYS)

    def change(self, flags: Mapping[str, Any]) -> None:
        """Set keys from flags, by the name of their field. None is a flag that was not given."""
        self._set({key: value for key, value in self._checked(flags).items() if value != self.settings.get(key)})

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

    def _checked(self, flags: Mapping[str, Any]) -> dict[str, Any]:
        """Give the flags that were given, as they are to stand in the file."""
        make_config(self.settings_file, self.settings, flags)  # a URL in a file's place shows only as it was typed
        given = {key: as_for_service(key, value) for key, value in flags.items() if value is not None}
        config = make_config(self.settings_file, self.settings, given)
        for key, value in given.items():
            if not str(value).isprintable():
                raise GlucastError(f"--{key.replace('_', '-')} holds a character that a settings file cannot")
        return {key: getattr(config, key) for key in given}

    def _set(self, settings: Mapping[str, Any]) -> None:
        self.text = with_settings(self.text, settings)
        self.settings = parse_settings(self.text, self.settings_file)
