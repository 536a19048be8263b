"""The causes and cures that the daemon cannot report itself, as it may be stopped, starting or unable to write.

Each is worded for the rig's owner, and a command to type comes last. The daemon does not import this module.
"""

from __future__ import annotations

import os
import pwd
import re
import shlex
import time
from pathlib import Path

from glucast.events import MINUTE
from glucast_edge import clock, system_paths
from glucast_edge.config import default_state
from glucast_edge.status.report import Document, last_forecast, parse_time
from glucast_edge.storage import layout

_STARTING_S = 2 * MINUTE  # a small board may take this long over days of history
_FULL_DISK_BYTES = 2**20  # with less room than this, the store will soon be unable to save


def explain_no_report(state: Path, error: OSError) -> str:
    """Say why a state folder's forecast.json cannot be opened, and what to do."""
    if isinstance(error, PermissionError):
        return f"{state}: only the daemon's user may read it. Type: {with_sudo('--state', state)}"
    if not isinstance(error, FileNotFoundError):
        return f"{state}: cannot read {layout.FORECAST_NAME} in it: {error.strerror}"
    disk_problem = _disk_problem(state)
    if disk_problem:
        return f"{state}: the daemon has written nothing, as {disk_problem}"
    if layout.is_running(state):
        return f"{state}: the daemon is starting. Ask again in a minute"
    cause = _other_users_service(state) or _failed_start(state)
    if cause:
        return f"{state}: {cause}"
    has_service = system_paths.UNIT_FILE.exists()
    cure = "If the service failed, see why: sudo journalctl -u glucast -n 20" if has_service else _start_cure()
    return f"{state}: no daemon has run here; if it runs elsewhere, give its --state or --config. {cure}"


def with_sudo(flag: str, path: Path) -> str:
    """Give the command that shows the status as root, with a flag that names a path."""
    return f"sudo glucast status {flag} {shlex.quote(str(path))}"


def find_problems(state: Path, status: Document) -> dict[str, str]:
    """Give what is wrong with the daemon, the clock and the disk, by topic. `status` must have `running`."""
    problems = {
        "daemon": None if status["running"] else _explain_stop(state),
        "clock": _clock_problem(state, status),
        "disk": _disk_problem(state),
    }
    return {topic: problem for topic, problem in problems.items() if problem}


def next_step(state: Path, status: Document) -> str | None:
    """Say what to do about a stale forecast, given all of the `problems`. It is None if the forecast is not stale."""
    if not status["stale"]:
        return None
    problems = status["problems"]
    blocking = [topic for topic in ("daemon", "clock") if topic in problems]
    troubled = [name for name in status["sources"] if name in problems]
    if blocking:
        return _refer_to(blocking)
    if troubled and len(troubled) == len(status["sources"]) and not status["stale_forecast"]:
        return _refer_to(troubled)
    step = _await_reading(state, status)
    return f"{_refer_to(troubled)} {step}" if troubled else step


def _refer_to(topics: list[str]) -> str:
    return f"See the {' and '.join(topics)} warning{'s' if len(topics) > 1 else ''}."


def _await_reading(state: Path, status: Document) -> str:
    if status["why_stale"] == clock.BEFORE_THIS_BOOT:
        return "That is usual after a restart: the next reading brings a new forecast."
    started_s = layout.started_at_uptime_s(state)
    issued_s = _issued_at_uptime_s(status)
    is_starting = started_s is not None and clock.uptime().seconds - started_s < _STARTING_S
    if is_starting and (issued_s is None or issued_s < (started_s or 0)):
        return "The daemon has just started, and may still be reading the history. Ask again in a minute."
    sources = " or ".join(status["sources"]) or "glucast"
    return (
        f"Check that your sensor gives readings, and that they reach {sources}. "
        f"This board's clock shows {_board_time()}. If that is wrong, {clock.CURE}"
    )


# The daemon


def _explain_stop(state: Path) -> str:
    return _other_users_service(state) or _failed_start(state) or f"the daemon is not running. {_start_cure()}"


def _start_cure() -> str:
    if system_paths.UNIT_FILE.exists():
        return "Start it: sudo systemctl restart glucast"
    return "Start `glucast run`, or install the service: sudo glucast setup"


def _failed_start(state: Path) -> str | None:
    reason = layout.read_failure(state)
    if reason is None:
        return None
    cure = "\nCorrect that, or give a setting anew by its flag, and type: sudo glucast setup"
    return f"the daemon is not running, because of this: {reason}{cure if system_paths.UNIT_FILE.exists() else ''}"


def _other_users_service(state: Path) -> str | None:
    """The default state folder is in the home of whoever asks, and the service has its own."""
    try:
        unit = system_paths.UNIT_FILE.read_text(errors="replace")
    except OSError:
        return None
    named = re.search(r"^User=(\S+)", unit, re.MULTILINE)
    user = named[1] if named else "root"
    if state != default_state() or user in _own_names():
        return None
    sudo = "sudo -H" if user == "root" else f"sudo -H -u {shlex.quote(user)}"
    return f"the service runs as {user}, in a folder of that user's. Type: {sudo} glucast status"


def _own_names() -> set[str]:
    uid = os.geteuid()
    try:
        return {str(uid), pwd.getpwuid(uid).pw_name}
    except KeyError:
        return {str(uid)}


# The clock and the disk


def _clock_problem(state: Path, status: Document) -> str | None:
    forecast = last_forecast(status)
    if not forecast and "clock" not in status["problems"]:
        return None
    fault = clock.fault(parse_time(forecast["time"]) if forecast else None)
    if not fault and forecast and _came_old(state, status, forecast):
        fault = "new readings are old by this board's clock, so it is ahead or they are delayed"
    return f"{fault}. It shows {_board_time()}. If that is wrong, {clock.CURE}" if fault else None


def _came_old(state: Path, status: Document, forecast: Document) -> bool:
    """Tell whether a reading has just come that was already stale. One from the history at the start does not count."""
    started_s = layout.started_at_uptime_s(state)
    issued_s = _issued_at_uptime_s(status)
    if not status["running"] or started_s is None or issued_s is None or issued_s < started_s + _STARTING_S:
        return False
    since_issue_s = clock.uptime().seconds - issued_s
    valid_until = parse_time(forecast["valid_until"])
    lifetime_s = valid_until - parse_time(forecast["time"])
    return since_issue_s <= lifetime_s and clock.now() - since_issue_s > valid_until


def _issued_at_uptime_s(status: Document) -> int | None:
    """Give when the last forecast was issued, or None if none was since the board started."""
    issued = status["issued"]
    return issued["seconds"] if issued and issued["boot"] == clock.uptime().boot else None


def _board_time() -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(clock.now()))


def _disk_problem(state: Path) -> str | None:
    folder = next(folder for folder in (state, *state.absolute().parents) if os.access(folder, os.F_OK))
    disk = os.statvfs(folder)
    if disk.f_flag & os.ST_RDONLY:
        return "the disk is read-only, as it becomes after an error. The SD card may be failing. Try: sudo reboot"
    has_no_room = disk.f_blocks and disk.f_bavail * disk.f_frsize < _FULL_DISK_BYTES
    has_no_inodes = disk.f_files and not disk.f_favail
    if has_no_room or has_no_inodes:
        return "the disk is full. Free some room with `sudo apt-get clean`, and find big logs: sudo du -sh /var/log/*"
    return None
