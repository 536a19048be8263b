"""The snooze, which the page or `glucast snooze` writes and the daemon reads.

It belongs to one episode, so it never hides the next low. One that is made before the low is urgent does not hold back
the urgent alert.
"""

from __future__ import annotations

import os
import shlex
from datetime import datetime
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast_edge import clock
from glucast_edge.status import report
from glucast_edge.status.headline import standing_low
from glucast_edge.status.report import Document, time_of_day
from glucast_edge.storage import layout
from glucast_edge.storage.notes import read_note, write_note

DEFAULT_MIN = 30
LONGEST_MIN = 120


def snooze(state: Path, minutes: int = DEFAULT_MIN) -> Document:
    """Hold back the alerts of the present low for so many minutes, and give what `active_snooze` then does.

    Raises:
        GlucastError: If there is no low, the time is too long, or the state folder cannot be read or written.
    """
    if not 1 <= minutes <= LONGEST_MIN:
        raise GlucastError(f"a snooze lasts from 1 to {LONGEST_MIN} minutes")
    low = standing_low({**report.read(state), "running": layout.is_running(state)})
    if not low:
        raise GlucastError("there is no low warning to snooze")
    _check_owner(state)
    note = {
        "episode": low["since"],
        "urgent": low["urgent"],
        "seconds": minutes * MINUTE,
        "uptime": clock.uptime(),
    }
    try:
        write_note(_path(state), note)
    except OSError as error:
        raise GlucastError(f"{state}: cannot save the snooze: {error.strerror}") from error
    return _describe(low, minutes * MINUTE, low["urgent"])


def active_snooze(state: Path, low: Document | None) -> Document | None:
    """Give `until` and `urgent` of the snooze that holds back a report's `low`, or None. A reboot ends a snooze."""
    if not low:
        return None
    note = read_note(_path(state))
    try:
        made = clock.Uptime(*note["uptime"])
        left_s = note["seconds"] - clock.seconds_since(made)
        covers_low = note["episode"] == low["since"] and (note["urgent"] or not low["urgent"])
    except (KeyError, TypeError):
        return None
    if not covers_low or made.boot != clock.uptime().boot or not 0 < left_s <= LONGEST_MIN * MINUTE:
        return None
    return _describe(low, left_s, note["urgent"])


def snooze_in_words(snooze: Document) -> str:
    """Say until when a low is snoozed, and what still alerts."""
    exception = "A new low" if snooze["urgent"] else "An urgent low"
    return f"Snoozed until {time_of_day(snooze['until'])}. {exception} will still alert."


def _check_owner(state: Path) -> None:
    """The daemon could neither read nor replace what root leaves in another user's folder."""
    owner = state.stat().st_uid
    if os.geteuid() == 0 and owner != 0:
        cure = f"sudo -u '#{owner}' glucast snooze --state {shlex.quote(str(state))}"
        raise GlucastError(f"{state} is another user's, and so must the snooze be. Type: {cure}")


def _describe(low: Document, left_s: int, is_urgent: bool) -> Document:
    until = datetime.fromtimestamp(clock.now() + left_s, datetime.fromisoformat(low["time"]).tzinfo)
    return {"until": until.isoformat(), "urgent": is_urgent}


def _path(state: Path) -> Path:
    return state / layout.ALERTS_NAME / "snooze.json"
