"""What setup can find out without asking."""

from __future__ import annotations

import os
from pathlib import Path

from glucast_edge.config import UNITS
from glucast_edge.install import host
from glucast_edge.process.accounts import User, current_user
from glucast_edge.sources.oref0_files import Oref0File


def find_oref0(user: User) -> Path | None:
    """Look for `myopenaps` at the homes of the service's user, root and the user behind sudo.

    Of several, it is the one with the newest glucose, as the others are left from an earlier install.
    """
    homes = [account.home for account in (user, current_user(), host.sudo_user()) if account]
    folders = [home / "myopenaps" for home in homes]
    return max(filter(os.path.isdir, folders), key=_glucose_date, default=None)


def units_of_profile(oref0: Path) -> str | None:
    """Give the units in which oref0 shows glucose, if its profile says."""
    profile = Oref0File(oref0 / "settings/profile.json", dict)
    profile.refresh()
    named = str((profile.content or {}).get("out_units")).lower()
    return next((unit for unit in UNITS if unit.lower() == named), None)


def _glucose_date(folder: Path) -> float:
    try:
        return (folder / "monitor/glucose.json").stat().st_mtime
    except OSError:
        return 0
