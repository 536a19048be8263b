"""The systemd units that `glucast setup` installs: the daemon's, which `glucast service` prints, and the page's.

One text serves every systemd from 215 on. An old one skips what it does not know, so a limit may stand here only if
every version that knows it also knows its exceptions. docs/reference/service.md lists what that rules out.
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast_edge.alerts.receivers import read_program
from glucast_edge.config import OREF0_FOLDERS, Config
from glucast_edge.process import buzzer
from glucast_edge.process.accounts import User, can_read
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
# The daemon cannot make its folders from inside its sandbox, so this makes them from outside.
ExecStartPre=-+{make_folders}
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
# An alert's process that takes too much memory must end alone.
OOMPolicy=continue

{sandbox}"""
_PAGE_UNIT = """\
[Unit]
Description=glucast's page for a phone
After=network.target glucast.service
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
# The server cannot make the state folder from inside its sandbox, so this makes it from outside.
ExecStartPre=-+{make_folders}
ExecStart={command}
Environment=OPENBLAS_NUM_THREADS=1
# Its address may come up long after the boot, and each try costs a small board many seconds.
Restart=always
RestartSec=60
RestartPreventExitStatus=2
TimeoutStartSec=300

# The loop comes first, and the daemon second.
Nice=15
CPUWeight=5
IOSchedulingClass=best-effort
IOSchedulingPriority=7
MemoryMax=128M
OOMScoreAdjust=800

{sandbox}"""
_SANDBOX = """\
# It may write its own files and nothing else, and cannot open the pump's radio.
UMask=0077
LimitCORE=0
ProtectSystem=strict
ReadOnlyPaths=-/home -/root -/run/user
{paths}
InaccessiblePaths=-/dev/spidev0.0 -/dev/spidev0.1 -/dev/spidev5.1
NoNewPrivileges=yes
CapabilityBoundingSet={capabilities}
ProtectKernelTunables=yes
ProtectControlGroups=yes
RestrictNamespaces=yes
LockPersonality=yes

[Install]
WantedBy=multi-user.target
"""


class Launch(NamedTuple):
    """How a unit starts its command.

    Attributes:
        python: The Python that has glucast.
        user: Whom it runs as.
        settings_file: The settings file that it reads, if any.
        in_file: The settings that this file holds.
        flags: The flags to repeat in its command, by the name of their field. None is one that was not given.
    """

    python: Path
    user: User
    settings_file: Path | None
    in_file: Mapping[str, Any]
    flags: Mapping[str, Any]


def make_unit(config: Config, launch: Launch) -> str:
    """Give the daemon's unit. `config` is the settings that result from the launch's file and flags.

    Raises:
        GlucastError: If a setting cannot safely stand in a unit.
    """
    _check_site(config.nightscout, config.token_file)
    _check_site(config.post_to, config.post_token_file)
    words = _command_words(config, launch, "run", "--unattended")
    return _UNIT.format(
        user=launch.user.name,
        make_folders=_command_line(_mkdir_words(written_folders(config), launch.user)),
        command=_command_line(words),
        niceness=NICENESS,
        sandbox=_sandbox([*_folder_settings(config, words), *_device_settings(config)], launch, _inputs(config)),
    )


def make_page_unit(config: Config, launch: Launch) -> str:
    """Give the text of the page's unit, as `make_unit` does the daemon's. Neither unit needs the other to run."""
    words = _command_words(config, launch, "serve")
    state = Path(os.path.realpath(config.state))
    paths = [_writable(state), "PrivateDevices=yes"]
    if not _names_tmp(config, words):
        paths.append("PrivateTmp=yes")
    return _PAGE_UNIT.format(
        user=launch.user.name,
        make_folders=_command_line(_mkdir_words([state], launch.user)),
        command=_command_line(words),
        sandbox=_sandbox(paths, launch, [state, config.secret_file]),
    )


def as_for_service(key: str, value: Any) -> Any:
    """Give a flag's value in a form that means the same to a service, which starts in another folder.

    Raises:
        GlucastError: If there is no such form, or it would put a secret into a unit or a settings file.
    """
    if isinstance(value, Path):
        return value.absolute()
    if key == "on_alert":
        return _command_for_service(value)
    is_device = key in ("port", "dexcom") and "://" not in value
    return str(Path(value).absolute()) if is_device else value


def written_folders(config: Config) -> list[Path]:
    """List the folders in which the daemon writes."""
    folders = [config.state, config.json_file.parent] if config.json_file else [config.state]
    return [Path(os.path.realpath(folder)) for folder in folders]


def make_folders(config: Config) -> None:
    """Make the folders in which the daemon writes, so that a path that cannot be one is refused at once."""
    for folder in written_folders(config):
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise GlucastError(f"{folder}: cannot make the folder: {error.strerror}") from error


def _check_site(url: str | None, token_file: Path | None) -> None:
    """Refuse an address that would put a secret into the unit."""
    if url:
        from glucast_edge.nightscout.client import NightscoutClient  # a rig with no site does without HTTP

        NightscoutClient(url, token_file)


def _command_for_service(command: str) -> str:
    """Name an `--on-alert` program by its whole path, as the service has another PATH too."""
    if "://" in command:
        raise GlucastError("--on-alert may hold no URL, as others could read it: put the command into a script")
    words = _program_words(Config(on_alert=command))
    for number, word in enumerate(words, start=1):
        if not word.startswith("/") and os.path.isfile(os.path.expanduser(word)):  # noqa: PTH111, PTH113
            raise GlucastError(f"--on-alert: the service would not find the file of word {number}: give its whole path")
    return shlex.join(words)


def _program_words(config: Config) -> list[str]:
    return [word for program in read_program(config) for word in program.command]


def _command_words(config: Config, launch: Launch, *command: str) -> list[str]:
    words = [str(launch.python), "-m", "glucast_cli", *command]
    settings = {"config": launch.settings_file, **launch.flags}
    if "state" not in launch.in_file:  # the default follows a variable that the service does not see
        settings["state"] = config.state
    for key, value in settings.items():
        name = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
        elif value is not None:
            words += [f"--{name}", str(as_for_service(key, value))]
    return words


def _mkdir_words(folders: list[Path], user: User) -> list[str]:
    """A plus sign before a command makes it root's, but leaves it in the sandbox until systemd 233: hence nsenter."""
    leave_sandbox = ["/usr/bin/nsenter", "--target=1", "--mount", f"--setuid={user.uid}", f"--setgid={user.gid}"]
    return [*leave_sandbox, "/bin/mkdir", "-p", *map(str, folders)]


def _sandbox(path_settings: list[str], launch: Launch, inputs: Iterable[Path | None]) -> str:
    """Give the end of a unit, with the right to read any file only if root could not read its inputs without."""
    paths = filter(None, (launch.python, launch.settings_file, *inputs))
    needs_reading_rights = launch.user.uid == 0 and not all(can_read(launch.user, path) for path in paths)
    capabilities = "CAP_DAC_READ_SEARCH" if needs_reading_rights else ""
    return _SANDBOX.format(paths="\n".join(path_settings), capabilities=capabilities)


def _folder_settings(config: Config, command_words: list[str]) -> list[str]:
    """Give the lines that say which folders the daemon may use."""
    lines = [_writable(folder) for folder in written_folders(config)]
    if config.oref0:
        lines.append("ReadOnlyPaths=" + _quote(f"-{os.path.realpath(config.oref0)}"))
    uses_tmp = _names_tmp(config, command_words + _program_words(config))
    lines.append("ReadWritePaths=/tmp" if uses_tmp else "PrivateTmp=yes")
    return lines


def _device_settings(config: Config) -> list[str]:
    """Give the lines that say which devices the daemon and its alert program may use."""
    pins = [_writable(folder) for folder in buzzer.gpio_folders()] if config.on_alert else []
    if config.port or config.dexcom:  # the device may be plugged in later, or come back under another number
        return pins
    if config.on_alert:
        return [*pins, "DevicePolicy=closed", *(f"DeviceAllow={device} rw" for device in buzzer.DEVICES)]
    return ["PrivateDevices=yes"]


def _writable(folder: Path) -> str:
    """With a dash before it, a folder that is gone does not stop the start."""
    return "ReadWritePaths=" + _quote(f"-{folder}")


def _names_tmp(config: Config, words: list[str]) -> bool:
    """A private /tmp would hide a file that is in the real one."""
    values = words + [str(value) for value in vars(config).values()]
    return any(value.startswith(_TEMPORARY_FOLDERS) for value in values)


def _inputs(config: Config) -> Iterator[Path | None]:
    """Yield the files and folders that the daemon and its alert program read."""
    yield from (config.model, config.token_file, config.post_token_file, config.notify_file)
    yield from (Path(word) for word in _program_words(config) if word.startswith("/"))
    yield from written_folders(config)
    if config.oref0:
        for name in OREF0_FOLDERS:
            yield config.oref0 / name
            yield from (config.oref0 / name).glob("*.json")


def _command_line(words: list[str]) -> str:
    return " ".join(_quote(word).replace("$", "$$") for word in words)


def _quote(word: str) -> str:
    """Spell a word so that systemd reads it as one word, and expands no specifier in it."""
    if not word.isprintable():
        raise GlucastError(f"{word!r} holds a control character, which a unit cannot")
    word = word.replace("%", "%%")
    if any(sign in word for sign in " \"'\\;"):
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return word
