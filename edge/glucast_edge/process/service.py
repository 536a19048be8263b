"""The systemd unit that `glucast service` prints.

Its cap on memory holds only where the kernel's memory controller is on.
"""

from __future__ import annotations

import os
import pwd
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast_edge.config import Config
from glucast_edge.process.system import NICENESS

_TEMPORARY_FOLDERS = ("/tmp/", "/var/tmp/")
_UNIT = """\
[Unit]
Description=glucast, glucose forecasts (advice only: it never doses)
After=network.target
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
ExecStart={command}
ExecReload=/bin/kill -HUP $MAINPID
Environment=OPENBLAS_NUM_THREADS=1
Restart=always
RestartSec=15
# Exit 2 is a mistake in the settings, which no restart mends.
RestartPreventExitStatus=2
# A small board needs minutes to rescue a year of events from a damaged store.
TimeoutStartSec=900
WatchdogSec=900

# The loop comes first.
Nice={niceness}
CPUWeight=10
IOSchedulingClass=best-effort
IOSchedulingPriority=7
MemoryMax=192M
OOMScoreAdjust=500

# It may write its own files and nothing else, and cannot open the pump's radio.
UMask=0077
LimitCORE=0
ProtectSystem=strict
ProtectHome=read-only
{paths}
InaccessiblePaths=-/dev/spidev0.0 -/dev/spidev0.1 -/dev/spidev5.1
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectKernelTunables=yes
ProtectKernelModules=yes
ProtectControlGroups=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6
RestrictNamespaces=yes
RestrictRealtime=yes
LockPersonality=yes
SystemCallArchitectures=native

[Install]
WantedBy=multi-user.target
"""


def make_unit(config: Config, config_file: Path | None, flags: Mapping[str, Any]) -> str:
    """Write a unit that runs this Python as this user, and make the folders that it may write, as it cannot.

    Args:
        config: The settings that result from the file and the flags.
        config_file: The settings file that the service is to read, if any.
        flags: The flags to repeat in its command, by the name of their field. None is one that was not given.

    Returns:
        The text of the unit.

    Raises:
        GlucastError: If a folder cannot be made, or a setting cannot safely stand in a unit.
    """
    _check_site(config.nightscout, config.token_file)
    _check_site(config.post_to, config.post_token_file)
    words = _command_words(config, config_file, flags)
    _make_folder(config.state)
    if config.json_file:
        _make_folder(config.json_file.parent)
    paths = "\n".join(_path_settings(config, words))
    command = " ".join(_quote(word).replace("$", "$$") for word in words)
    return _UNIT.format(user=_user(), command=command, niceness=NICENESS, paths=paths)


def _check_site(url: str | None, token_file: Path | None) -> None:
    """Refuse an address that would put a secret into the unit."""
    if url:
        from glucast_edge.nightscout.client import NightscoutClient  # a rig with no site does without HTTP

        NightscoutClient(url, token_file)


def _command_words(config: Config, config_file: Path | None, flags: Mapping[str, Any]) -> list[str]:
    words = [sys.executable, "-m", "glucast_cli", "run", "--unattended"]
    settings = {"config": config_file, **flags, "state": config.state}
    for key, value in settings.items():
        if isinstance(value, bool):
            words.append(f"--{key}" if value else f"--no-{key}")
        elif value is not None:
            is_path = isinstance(value, Path) or (key in ("port", "dexcom") and "://" not in value)
            words.append(f"--{key.replace('_', '-')}")
            words.append(str(Path(value).absolute() if is_path else value))
    return words


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise GlucastError(f"{folder}: cannot make the folder: {error.strerror}") from error


def _path_settings(config: Config, command_words: list[str]) -> list[str]:
    """Give the lines that say which folders and devices the service may use."""
    lines = ["ReadWritePaths=" + _quote(str(config.state.resolve()))]
    # With a dash before it, a folder that is gone after a reboot does not stop the start.
    if config.json_file:
        lines.append("ReadWritePaths=" + _quote(f"-{config.json_file.parent.resolve()}"))
    if config.oref0:
        lines.append("ReadOnlyPaths=" + _quote(f"-{config.oref0.resolve()}"))
    # A private /tmp would hide a file that is in the real one.
    values = command_words + [str(value) for value in vars(config).values()]
    uses_tmp = any(value.startswith(_TEMPORARY_FOLDERS) for value in values)
    lines.append("ReadWritePaths=/tmp" if uses_tmp else "PrivateTmp=yes")
    if not (config.port or config.dexcom):
        lines.append("PrivateDevices=yes")
    return lines


def _user() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return str(os.getuid())


def _quote(word: str) -> str:
    """Spell a word so that systemd reads it as one word, and expands no specifier in it."""
    if not word.isprintable():
        raise GlucastError(f"{word!r} holds a control character, which a unit cannot")
    word = word.replace("%", "%%")
    if any(sign in word for sign in " \"'\\;"):
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return word
