"""The daemon's settings: a TOML file, with flags over it."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError

UNITS = ("mg/dL", "mmol/L")
SOURCE_KEYS = ("port", "oref0", "dexcom", "nightscout")


def default_state() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "glucast"


def default_file() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "glucast" / "config.toml"


@dataclass(frozen=True)
class Config:
    """Each field has the name of its flag and of its key in the file."""

    port: str | None = None
    baud: int = 115200
    oref0: Path | None = None
    dexcom: str | None = None
    nightscout: str | None = None
    token_file: Path | None = None
    poll: float = 60
    tz: str | None = None
    model: Path | None = None
    horizon: int | None = None
    low_threshold: float | None = None
    adapt: bool = True
    state: Path = field(default_factory=default_state)
    keep_days: int = 400
    json_file: Path | None = None
    post_to: str | None = None
    post_token_file: Path | None = None
    units: str = "mg/dL"
    unattended: bool = False

    def check_source(self) -> None:
        if not any(getattr(self, key) for key in SOURCE_KEYS):
            flags = ", ".join(f"--{key}" for key in SOURCE_KEYS)
            raise GlucastError(f"the daemon needs a source: give one of {flags}, or set one in {default_file()}")


_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "str": ((str,), "text in quotes"),
    "Path": ((str,), "a path in quotes"),
    "int": ((int,), "a whole number"),
    "float": ((int, float), "a number"),
    "bool": ((bool,), "true or false"),
}
_TYPE_OF_KEY = {setting.name: str(setting.type).partition(" ")[0] for setting in fields(Config)}


def file_in_use(path: Path | None, flags: Mapping[str, Any]) -> Path | None:
    """The default file counts only if no flag names a source, so a replay never inherits a rig's settings."""
    if path or any(flags.get(key) for key in SOURCE_KEYS):
        return path
    return default_file() if os.access(default_file(), os.F_OK) else None


def load_config(path: Path | None, flags: Mapping[str, Any]) -> Config:
    """A flag that is None was not given."""
    path = file_in_use(path, flags)
    settings = _read(path) if path else {}
    for key, value in flags.items():
        if value is not None:
            settings[key] = _checked(key, value, f"--{key.replace('_', '-')}")
    config = Config(**settings)
    _check_outputs(config, path)
    return config


def _read(path: Path) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise GlucastError(f"{path}: cannot read the settings: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise GlucastError(f"{path}: not a TOML file: {error}") from error
    settings = {}
    for name, value in table.items():
        key = name.replace("-", "_")
        if key not in _TYPE_OF_KEY:
            raise GlucastError(f"{path}: there is no setting {name!r}; the settings are {', '.join(_TYPE_OF_KEY)}")
        allowed, in_words = _TYPES[_TYPE_OF_KEY[key]]
        if type(value) not in allowed:
            raise GlucastError(f"{path}: {name} must be {in_words}")
        value = _checked(key, value, f"{path}: {name}")
        if _TYPE_OF_KEY[key] == "Path":
            value = path.absolute().parent / os.path.expanduser(value)  # noqa: PTH111 (it leaves an unknown ~user be)
        settings[key] = value
    return settings


def _checked(key: str, value: Any, place: str) -> Any:
    if isinstance(value, str) and not (value and value.isprintable()):
        raise GlucastError(f"{place} is empty, or holds a control character")
    if key == "units":
        value = {unit.lower(): unit for unit in UNITS}.get(value.lower())
        if value is None:
            raise GlucastError(f"{place} must be {' or '.join(UNITS)}")
    if key == "low_threshold" and not 0 < value <= 1:
        raise GlucastError(f"{place} must be above 0 and at most 1")
    if key == "keep_days" and not 7 <= value <= 3660:
        raise GlucastError(f"{place} must be from 7 to 3660")
    if key == "poll" and not 0.1 <= value <= 300:
        raise GlucastError(f"{place} must be from 0.1 to 300 seconds")
    if key == "baud" and not 50 <= value <= 4_000_000:
        raise GlucastError(f"{place} must be from 50 to 4000000")
    return value


def _check_outputs(config: Config, path: Path | None) -> None:
    """oref0's safety checks match parts of file names, so one stray file in its folders could satisfy one."""
    for output in filter(None, (config.state, config.json_file)):
        place = _real(output)
        folders = [_real(config.oref0 / part) for part in ("", "monitor", "enact", "settings")] if config.oref0 else []
        folders += [folder for folder in (place, *place.parents) if _looks_like_oref0(folder)]
        for folder in folders:
            if place.is_relative_to(folder):
                raise GlucastError(f"{output}: glucast writes nothing inside oref0's folder {folder}; name another")
    if config.json_file:
        target = _real(config.json_file)
        inputs = (path, config.model, config.token_file, config.post_token_file)
        in_state = target.is_relative_to(_real(config.state)) and target.suffix != ".json"
        if in_state or target in map(_real, filter(None, inputs)):
            raise GlucastError(f"{config.json_file}: --json-file would replace one of the daemon's own files")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _looks_like_oref0(folder: Path) -> bool:
    return all(os.access(folder / part, os.F_OK) for part in ("monitor", "enact", "settings"))
