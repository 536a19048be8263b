"""The systemd unit that `glucast service` prints and `glucast setup` installs.

One text serves every systemd from 215 on. An old one skips what it does not know, so a limit may stand here only if
every version that knows it also knows its exceptions. docs/reference/service.md lists what that rules out.
"""

from __future__ import annotations

import os
import pwd
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from glucast.errors import GlucastError
from glucast_edge.config import OREF0_FOLDERS, Config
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


class User(NamedTuple):
    """An account that a service can run as."""

    name: str
    uid: int
    gid: int
    home: Path


class Launch(NamedTuple):
    """How a unit starts the daemon.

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


def find_user(name: str) -> User | None:
    """Look up an account by its name or its number."""
    try:
        entry = pwd.getpwuid(int(name)) if name.isdecimal() else pwd.getpwnam(name)
    except KeyError:
        return None
    return User(entry.pw_name, entry.pw_uid, entry.pw_gid, Path(entry.pw_dir))


def current_user() -> User:
    """Give the account that runs this process, even if the system has no name for it."""
    number = str(os.getuid())
    return find_user(number) or User(number, os.getuid(), os.getgid(), Path("/"))


def make_unit(config: Config, launch: Launch) -> str:
    """Give the text of a unit. `config` is the settings that result from the launch's file and flags.

    Raises:
        GlucastError: If a setting cannot safely stand in a unit.
    """
    _check_site(config.nightscout, config.token_file)
    _check_site(config.post_to, config.post_token_file)
    words = _command_words(config, launch)
    needs_reading_rights = launch.user.uid == 0 and not all(map(_is_open_to_bare_root, _inputs(config, launch)))
    return _UNIT.format(
        user=launch.user.name,
        make_folders=_command_line(_mkdir_words(config, launch.user)),
        command=_command_line(words),
        niceness=NICENESS,
        paths="\n".join(_path_settings(config, words)),
        capabilities="CAP_DAC_READ_SEARCH" if needs_reading_rights else "",
    )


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


def _command_words(config: Config, launch: Launch) -> list[str]:
    words = [str(launch.python), "-m", "glucast_cli", "run", "--unattended"]
    settings = {"config": launch.settings_file, **launch.flags}
    if "state" not in launch.in_file:  # the default follows a variable that the service does not see
        settings["state"] = config.state
    for key, value in settings.items():
        if isinstance(value, bool):
            words.append(f"--{key}" if value else f"--no-{key}")
        elif value is not None:
            is_path = isinstance(value, Path) or (key in ("port", "dexcom") and "://" not in value)
            words.append(f"--{key.replace('_', '-')}")
            words.append(str(Path(value).absolute() if is_path else value))
    return words


def _mkdir_words(config: Config, user: User) -> list[str]:
    """A plus sign before a command makes it root's, but leaves it in the sandbox until systemd 233: hence nsenter."""
    leave_sandbox = ["/usr/bin/nsenter", "--target=1", "--mount", f"--setuid={user.uid}", f"--setgid={user.gid}"]
    return [*leave_sandbox, "/bin/mkdir", "-p", *map(str, written_folders(config))]


def _path_settings(config: Config, command_words: list[str]) -> list[str]:
    """Give the lines that say which folders and devices the service may use."""
    # With a dash before it, a folder that is gone does not stop the start.
    lines = ["ReadWritePaths=" + _quote(f"-{folder}") for folder in written_folders(config)]
    if config.oref0:
        lines.append("ReadOnlyPaths=" + _quote(f"-{os.path.realpath(config.oref0)}"))
    # A private /tmp would hide a file that is in the real one.
    values = command_words + [str(value) for value in vars(config).values()]
    uses_tmp = any(value.startswith(_TEMPORARY_FOLDERS) for value in values)
    lines.append("ReadWritePaths=/tmp" if uses_tmp else "PrivateTmp=yes")
    if not (config.port or config.dexcom):
        lines.append("PrivateDevices=yes")
    return lines


def _inputs(config: Config, launch: Launch) -> Iterator[Path]:
    """Yield the files and folders that the daemon reads."""
    files = (launch.python, launch.settings_file, config.model, config.token_file, config.post_token_file)
    yield from filter(None, files)
    yield from written_folders(config)
    if config.oref0:
        for name in OREF0_FOLDERS:
            yield config.oref0 / name
            yield from (config.oref0 / name).glob("*.json")


def _is_open_to_bare_root(path: Path) -> bool:
    """Tell whether root can read a path with no capability, when the modes bind it as they do any user."""
    real_path = Path(os.path.realpath(path))
    folders = (*path.absolute().parents, *real_path.parents)
    return _allows_root(real_path, stat.S_IROTH) and all(_allows_root(folder, stat.S_IXOTH) for folder in folders)


def _allows_root(path: Path, permission: int) -> bool:
    """`permission` is a mode's bit for others, which is moved to the owner's or the group's place if that is root."""
    try:
        about = path.stat()
    except OSError:  # what is not there bars no one
        return True
    shift = 6 if about.st_uid == 0 else 3 if about.st_gid == 0 else 0
    return bool(about.st_mode & permission << shift)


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
