"""The accounts that a service can run as, and what the modes of files allow them."""

from __future__ import annotations

import os
import pwd
from pathlib import Path
from typing import NamedTuple


class User(NamedTuple):
    """An account that a service can run as."""

    name: str
    uid: int
    gid: int
    home: Path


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


def can_read(user: User, path: Path) -> bool:
    """Tell whether a user can reach and read a path. In a service with no capability, the modes bind root too."""
    real_path = Path(os.path.realpath(path))
    folders = (*path.absolute().parents, *real_path.parents)
    return mode_allows(user, real_path, os.R_OK) and all(mode_allows(user, folder, os.X_OK) for folder in folders)


def mode_allows(user: User, path: Path, permission: int) -> bool:
    """Tell whether a file's own mode gives a user `os.R_OK` or `os.X_OK`. What is not there bars no one."""
    try:
        about = path.stat()
    except OSError:
        return True
    is_in_group = about.st_gid in os.getgrouplist(user.name, user.gid)
    shift = 6 if about.st_uid == user.uid else 3 if is_in_group else 0
    return bool(about.st_mode & permission << shift)
