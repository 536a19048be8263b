"""Those to whom alerts go: the lines of the notify file, and the owner's program.

A URL holds secrets, and so may a program's arguments. No message here quotes either.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from zlib import crc32

from glucast.errors import GlucastError, missing_extra
from glucast_edge.config import Config
from glucast_edge.secret_file import read_secret_file

_MOST_URLS = 20
_URL = re.compile(r"([a-z][a-z0-9]{0,19})://.*", re.IGNORECASE)


@dataclass(frozen=True)
class Receiver:
    """One place to which alerts go.

    Attributes:
        name: What messages call it, such as "line 2 (pover)".
        url: Its Apprise URL, or None if it is a program.
        command: The program and its arguments, if it is one.
    """

    name: str
    url: str | None = field(default=None, repr=False)
    command: tuple[str, ...] = field(default=(), repr=False)

    @property
    def identity(self) -> str:
        """A name for its files that gives no secret away, and that stays the same when its line moves."""
        return f"{crc32(ascii((self.url, self.command)).encode()):08x}"


def read_receivers(config: Config) -> list[Receiver]:
    """Give all the receivers that the settings name.

    Raises:
        GlucastError: If the program cannot be run, the notify file cannot be used, or Apprise is not installed.
    """
    receivers = [*read_program(config), *read_urls(config)]
    for receiver in receivers:
        if receiver.url and not _scheme_of(receiver.url):
            raise GlucastError(
                f"{config.notify_file}: {receiver.name} is not an Apprise URL, such as pover://USER@TOKEN"
            )
    return receivers


def read_program(config: Config) -> list[Receiver]:
    """Give the program of `on_alert`, if that is set. Its words are split as a shell would, and nothing is expanded."""
    if not config.on_alert:
        return []
    try:
        program, *arguments = shlex.split(config.on_alert)
    except ValueError as error:
        raise GlucastError("--on-alert must be a program and its arguments, with every quote closed") from error
    path = shutil.which(os.path.expanduser(program))  # noqa: PTH111 (it leaves an unknown ~user be)
    if path is None:
        name = "its first word" if re.search("[:=]", program) else program
        raise GlucastError(f"--on-alert: {name} is not a program that can be run. Check its path, and chmod +x")
    return [Receiver("the --on-alert program", command=(str(Path(path).absolute()), *arguments))]


def read_urls(config: Config) -> list[Receiver]:
    """Give a receiver for each different line of `notify_file`, if that is set. A # starts a line of remark.

    A line that is no URL fails when it is used, so that a slip in it does not silence the others.
    """
    path = config.notify_file
    if not path:
        return []
    if find_spec("apprise") is None:
        raise missing_extra("apprise", "notify")
    receivers: dict[str, Receiver] = {}
    text = read_secret_file(path, f"the notify file {path}")
    for number, line in enumerate(text.splitlines(), start=1):
        url = line.strip().strip("\"'")
        if not url or url.startswith("#"):
            continue
        scheme = _scheme_of(url)
        receivers.setdefault(url, Receiver(f"line {number} ({scheme})" if scheme else f"line {number}", url))
    if not 0 < len(receivers) <= _MOST_URLS:
        raise GlucastError(f"{path}: the notify file must hold from 1 to {_MOST_URLS} Apprise URLs, one a line")
    return list(receivers.values())


def _scheme_of(url: str) -> str | None:
    found = _URL.fullmatch(url)
    return found[1].lower() if found and url.isprintable() else None
