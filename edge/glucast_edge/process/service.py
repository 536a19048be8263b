"""The systemd unit."""

from __future__ import annotations

import os
import pwd
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError
from glucast_edge.config import Config
from glucast_edge.process.event_loop import NICENESS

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


def unit(config: Config, config_file: Path | None, flags: Mapping[str, Any]) -> str:
    """The unit runs this Python as this user. The folders that it may write are made now, as it cannot make them."""
    for url, token_file in ((config.nightscout, config.token_file), (config.post_to, config.post_token_file)):
        if url:
            from glucast_edge.nightscout.client import Site

            Site(url, token_file)  # refuses an address that would put a secret into the unit
    words = [sys.executable, "-m", "glucast_cli", "run", "--unattended"]
    for key, value in {"config": config_file, **flags, "state": config.state}.items():
        if isinstance(value, bool):
            words.append(f"--{key}" if value else f"--no-{key}")
        elif value is not None:
            is_path = isinstance(value, Path) or (key in ("port", "dexcom") and "://" not in value)
            words += [f"--{key.replace('_', '-')}", str(Path(value).absolute() if is_path else value)]
    written = [config.state, *([config.json_file.parent] if config.json_file else [])]
    for folder in written:
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise GlucastError(f"{folder}: cannot make the folder: {error.strerror}") from error
    # With the dash, a JSON file whose folder is gone after a reboot is a warning, and does not stop the start.
    paths = [f"ReadWritePaths={_quoted(dash + str(folder.resolve()))}" for dash, folder in zip(("", "-"), written)]
    if config.oref0:
        paths.append(f"ReadOnlyPaths={_quoted(f'-{config.oref0.resolve()}')}")
    # A private /tmp would hide a file that is in the real one.
    named = [*words, *map(str, vars(config).values())]
    in_tmp = any(word.startswith(("/tmp/", "/var/tmp/")) for word in named)
    paths.append("ReadWritePaths=/tmp" if in_tmp else "PrivateTmp=yes")
    if not (config.port or config.dexcom):
        paths.append("PrivateDevices=yes")
    command = " ".join(_quoted(word).replace("$", "$$") for word in words)
    return _UNIT.format(user=_user(), command=command, niceness=NICENESS, paths="\n".join(paths))


def _user() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return str(os.getuid())


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise GlucastError(f"{word!r} holds a control character, which a unit cannot")
    word = word.replace("%", "%%")
    if any(sign in word for sign in " \"'\\;"):
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return word
