"""Setup runs as root, so it can read files that the service could not."""

from __future__ import annotations

from pathlib import Path

from glucast.errors import GlucastError
from glucast_edge.process.accounts import User, can_read


def is_only_ours(path: Path) -> bool:
    """Tell whether a path is one such as /dev/stdin, which would mean something else to the service."""
    return str(path).startswith(("/dev/", "/proc/"))


def check_readable(path: Path, user: User, flag: str) -> None:
    """Raise `GlucastError` if a user's service could not read the file that a flag names. Root's unit sees to that."""
    if is_only_ours(path):
        raise GlucastError(f"{flag} must name a plain file, which the service can read at each start")
    if user.uid != 0 and not can_read(user, path):
        raise GlucastError(
            f"the service runs as {user.name}, who may not read the file that {flag} names: "
            f"move it into {user.home}, and give it over with `chown {user.name}`"
        )
