"""The daemon's settings: a TOML file, with flags over it."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast_edge.quiet_hours import QuietHours

UNITS = ("mg/dL", "mmol/L")
SOURCE_KEYS = ("port", "oref0", "dexcom", "nightscout")
OREF0_FOLDERS = ("monitor", "enact", "settings")


def default_state() -> Path:
    """Give the state folder that is used if the settings name none."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "glucast"


def default_file() -> Path:
    """Give the settings file that is looked for if `--config` names none."""
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "glucast" / "config.toml"


@dataclass(frozen=True)
class Config:
    """The daemon's settings. Each field has the name of its flag and of its key in the file.

    Attributes:
        port: The device, pty or `socket://HOST:PORT` on which a device speaks glucast's protocol.
        baud: The speed of that port.
        oref0: oref0's folder.
        dexcom: The port of a Dexcom receiver.
        nightscout: The address of a Nightscout site to read.
        token_file: The file that holds that site's token.
        poll: The seconds between polls of the receiver or the site.
        tz: The person's time zone, if not the pump's, the profile's or the board's.
        model: A bundle, if not the bundled model.
        horizon: How far to forecast in minutes, if not the model's default.
        low_threshold: The probability of a low from which to warn, if not the model's.
        adapt: Whether the model goes on learning about the person.
        state: The folder of the store and of forecast.json.
        keep_days: The days of data that the store keeps.
        json_file: Where to keep a copy of forecast.json.
        post_to: The address of a Nightscout site on which to draw the forecast.
        post_token_file: The file that holds that site's token.
        units: How the alerts, the page and `glucast status` show glucose.
        notify_file: The file of Apprise URLs to which alerts go.
        on_alert: A program with its arguments, which is run for each alert.
        alert_low: Whether to alert of a low warning.
        alert_urgent: Whether to alert of an urgent low.
        alert_early: Whether to alert when a low within two hours is more likely than not.
        alert_no_forecast: Whether to alert of having had no forecast.
        no_forecast_after: The minutes with no forecast after which to alert.
        urgent_repeat: The minutes after which an urgent alert is sent again.
        quiet_hours: The local times between which alerts wait, such as "22:00-07:00".
        break_quiet: Whether an urgent alert is sent in the quiet hours too.
        listen: The HOST:PORT of the page.
        secret_file: The file that holds the page's secret.
        page_hosts: More host names under which the page answers, with commas between.
        unattended: Whether to wait for a missing port or folder, and to fall back on the bundled model.
    """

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
    notify_file: Path | None = None
    on_alert: str | None = None
    alert_low: bool = True
    alert_urgent: bool = True
    alert_early: bool = True
    alert_no_forecast: bool = True
    no_forecast_after: int = 45  # a first forecast needs 30 minutes of readings
    urgent_repeat: int = 15
    quiet_hours: str | None = None
    break_quiet: bool = True
    listen: str | None = None
    secret_file: Path | None = None
    page_hosts: str | None = None

    def check_source(self) -> None:
        """Raise `GlucastError` unless at least one source is set."""
        if not any(getattr(self, key) for key in SOURCE_KEYS):
            flags = ", ".join("--" + key.replace("_", "-") for key in SOURCE_KEYS)
            raise GlucastError(f"the daemon needs a source: give one of {flags}, or set one in {default_file()}")


class _TomlType(NamedTuple):
    accepted: tuple[type, ...]
    in_words: str


class _Range(NamedTuple):
    lowest: float
    highest: float
    unit: str = ""


# A field's type is the first word of its annotation: "Path | None" is a Path.
_TYPE_OF_KEY = {setting.name: str(setting.type).partition(" ")[0] for setting in fields(Config)}
_TOML_TYPES = {
    "str": _TomlType((str,), "text in quotes"),
    "Path": _TomlType((str,), "a path in quotes"),
    "int": _TomlType((int,), "a whole number"),
    "float": _TomlType((int, float), "a number"),
    "bool": _TomlType((bool,), "true or false"),
}
_RANGES = {
    "keep_days": _Range(7, 3660),
    "poll": _Range(0.1, 300, " seconds"),
    "baud": _Range(50, 4_000_000),
    "no_forecast_after": _Range(20, 1440, " minutes"),
    "urgent_repeat": _Range(5, 120, " minutes"),
}


def file_in_use(path: Path | None, flags: Mapping[str, Any]) -> Path | None:
    """Give the settings file that `load_config` reads for the same arguments, if any.

    The default file counts only if no flag names a source, so a replay never inherits a rig's settings.
    """
    if path or any(flags.get(key) for key in SOURCE_KEYS):
        return path
    return default_file() if os.access(default_file(), os.F_OK) else None


def load_config(path: Path | None, flags: Mapping[str, Any]) -> Config:
    """Read the settings file, and lay the flags over it.

    Args:
        path: The file that `--config` names, or None.
        flags: Values by the name of their field in `Config`. None is a flag that was not given.

    Raises:
        GlucastError: If the file cannot be read, a value is not allowed, or an output would harm other files.
    """
    path = file_in_use(path, flags)
    return make_config(path, read_settings(path) if path else {}, flags)


def make_config(path: Path | None, in_file: Mapping[str, Any], flags: Mapping[str, Any]) -> Config:
    """Lay flags over the settings that the file at `path` holds, or is to hold. It raises as `load_config` does."""
    settings = dict(in_file)
    for key, value in flags.items():
        if value is not None:
            settings[key] = _validate(key, value, f"--{key.replace('_', '-')}")
    config = Config(**settings)
    for output in (config.state, config.json_file):
        if output:
            check_outside_oref0(output, config.oref0)
    _check_json_file(config, path)
    return config


def read_settings(path: Path) -> dict[str, Any]:
    """Give the settings that a file holds, by the name of their field. Paths are absolute."""
    return parse_settings(read_settings_text(path), path)


def read_settings_text(path: Path) -> str:
    """Give the text of a settings file, with its line ends as they are."""
    try:
        return path.read_bytes().decode()
    except OSError as error:
        raise GlucastError(f"{path}: cannot read the settings: {error.strerror}") from error
    except ValueError as error:
        raise GlucastError(f"{path}: not a TOML file: {error}") from error


def parse_settings(text: str, path: Path) -> dict[str, Any]:
    """Give the settings in the text of the file at `path`, as `read_settings` does."""
    settings = {}
    for name, value in _parse_toml(text, path).items():
        key = name.replace("-", "_")
        if key not in _TYPE_OF_KEY:
            raise GlucastError(f"{path}: there is no setting {name!r}; the settings are {', '.join(_TYPE_OF_KEY)}")
        toml_type = _TOML_TYPES[_TYPE_OF_KEY[key]]
        if type(value) not in toml_type.accepted:
            raise GlucastError(f"{path}: {name} must be {toml_type.in_words}")
        value = _validate(key, value, f"{path}: {name}")
        if _TYPE_OF_KEY[key] == "Path":
            value = path.absolute().parent / os.path.expanduser(value)  # noqa: PTH111 (it leaves an unknown ~user be)
        settings[key] = value
    return settings


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        return tomllib.loads(text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise GlucastError(f"{path}: not a TOML file: {error}") from error


def _validate(key: str, value: Any, place: str) -> Any:
    """Give a setting's value in its usual spelling. `place` names the flag or the file's key in an error."""
    if isinstance(value, str) and not (value and value.isprintable()):
        raise GlucastError(f"{place} is empty, or holds a control character")
    if key == "units":
        for unit in UNITS:
            if unit.lower() == value.lower():
                return unit
        raise GlucastError(f"{place} must be {' or '.join(UNITS)}")
    if key == "low_threshold" and not 0 < value <= 1:
        raise GlucastError(f"{place} must be above 0 and at most 1")
    if key == "quiet_hours" and QuietHours.parse(value) is None:
        raise GlucastError(f"{place} must be two different times of day, such as 22:00-07:00")
    if key == "notify_file" and re.match(r"\w+:/", str(value)):
        raise GlucastError(f"{place} must name a file that holds the URLs, which keeps their secrets out of sight")
    allowed = _RANGES.get(key)
    if allowed and not allowed.lowest <= value <= allowed.highest:
        raise GlucastError(f"{place} must be from {allowed.lowest} to {allowed.highest}{allowed.unit}")
    return value


def check_outside_oref0(output: Path, oref0: Path | None) -> None:
    """Refuse a path in oref0's folders. Its safety checks match parts of names, so a stray file could satisfy one."""
    real_output = _real_path(output)
    forbidden = []
    if oref0:
        forbidden.append(_real_path(oref0))
        forbidden += [_real_path(oref0 / name) for name in OREF0_FOLDERS]  # each may be a link to elsewhere
    forbidden += [folder for folder in (real_output, *real_output.parents) if _looks_like_oref0(folder)]
    for folder in forbidden:
        if real_output.is_relative_to(folder):
            raise GlucastError(f"{output}: glucast writes nothing inside oref0's folder {folder}; name another")


def _check_json_file(config: Config, settings_file: Path | None) -> None:
    if not config.json_file:
        return
    target = _real_path(config.json_file)
    inputs = (
        settings_file,
        config.model,
        config.token_file,
        config.post_token_file,
        config.notify_file,
        config.secret_file,
    )
    is_input = any(_real_path(path) == target for path in inputs if path)
    is_state_file = target.is_relative_to(_real_path(config.state)) and target.suffix != ".json"
    if is_input or is_state_file:
        raise GlucastError(f"{config.json_file}: --json-file would replace one of the daemon's own files")


def _real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike `Path.resolve`, it does not raise at a loop of links


def _looks_like_oref0(folder: Path) -> bool:
    return all(os.access(folder / name, os.F_OK) for name in OREF0_FOLDERS)
