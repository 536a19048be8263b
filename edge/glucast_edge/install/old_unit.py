"""The unit that is installed already, whether setup wrote it or the owner did with `glucast service`."""

from __future__ import annotations

import re
import shlex
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast_edge import system_paths
from glucast_edge.install import host
from glucast_edge.process.accounts import User, find_user


class OldUnit(NamedTuple):
    """What an installed unit runs.

    Attributes:
        user: Whom it runs as.
        program: The first word of its command.
        arguments: The words that follow `run`.
    """

    user: User
    program: Path
    arguments: list[str]


def read_old_unit() -> OldUnit | None:
    """Read the installed unit, or give None if there is none, or if it is masked or empty.

    Raises:
        GlucastError: If replacing it could lose a setting, or would change nothing.
    """
    unit = system_paths.UNIT_FILE
    for drop_in in unit.with_name(f"{host.SERVICE}.d").glob("*.conf"):
        if {"ExecStart", "User"} & set(_directives(drop_in)):
            raise GlucastError(f"{drop_in} overrides the unit's ExecStart or User: move that into {unit}")
    directives = _directives(unit)
    if not directives.get("ExecStart"):
        return None
    if "EnvironmentFile" in directives or re.search("GLUCAST_|XDG_|HOME=", " ".join(directives.get("Environment", ()))):
        raise cannot_take_over("it sets variables, where setup needs flags such as --token-file and --state")
    name = directives.get("User", ["root"])[-1]
    user = find_user(name)
    if not user:
        raise cannot_take_over(f"there is no user {name}")
    words = _split(directives["ExecStart"][-1])
    if "run" not in words:
        raise cannot_take_over("its command is not `glucast run`")
    return OldUnit(user, Path(words[0]), words[words.index("run") + 1 :])


def cannot_take_over(reason: str) -> GlucastError:
    """Make the error for a unit that setup does not understand."""
    unit = system_paths.UNIT_FILE
    return GlucastError(f"{unit}: setup cannot take over this unit, as {reason}; mend it, or delete it")


def _directives(path: Path) -> dict[str, list[str]]:
    """Give each directive's values, in their order."""
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise GlucastError(f"{path}: cannot read it: {error.strerror}") from error
    directives: dict[str, list[str]] = {}
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)", text.replace("\\\n", " "), re.MULTILINE):
        directives.setdefault(key, []).append(value.strip())
    return directives


def _split(command: str) -> list[str]:
    """Undo the quoting of a command. A variable or a specifier, whose value only systemd knows, is refused."""
    if {"%", "$"} & set(re.sub(r"%%|\$\$", "", command)):
        raise cannot_take_over("its command holds a variable or a specifier")
    try:
        return [word.replace("%%", "%").replace("$$", "$") for word in shlex.split(command)]
    except ValueError:
        raise cannot_take_over("its command has a quote that is not closed") from None
