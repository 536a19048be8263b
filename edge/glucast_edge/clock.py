"""The board's clock and uptime, and the rules that weigh a reading's date against them.

A rig may have no battery for its clock, and a reading may be misdated, so neither is trusted alone. All times are in
seconds since 1970, unless they are an `Uptime`.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE, Event
from glucast.online.low_warning import LAPSE_S
from glucast.readings import GAP_S
from glucast.state.history import BACKFILL_S, CLOCK_SLACK_S, FRESH_READING_S

SET_SINCE = 1704067200  # 2024: a clock that shows an earlier time has not been set
BEFORE_THIS_BOOT = "it is from before this board started, so its age is unknown"
CURE = "connect the rig to the internet, or type the local time into: sudo date -s 'YYYY-MM-DD HH:MM'"
_OVERDUE_S = 10 * MINUTE
_UPTIME_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # the first also counts the time asleep


class Uptime(NamedTuple):
    """An instant that no setting of the clock can move.

    Attributes:
        boot: The kernel's id of the boot, or empty where it has none.
        seconds: The time since that boot.
    """

    boot: str
    seconds: int


def now() -> int:
    """Read the board's clock."""
    return int(time.time())


def uptime() -> Uptime:
    """Read the time since the board started."""
    return Uptime(_boot_id(), int(time.clock_gettime(_UPTIME_CLOCK)))


def seconds_since(instant: Uptime) -> int:
    """Give the time since an instant. For one of an earlier boot, that is only the least that has passed."""
    current = uptime()
    return current.seconds - instant.seconds if current.boot == instant.boot else current.seconds


@lru_cache(maxsize=1)
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def forecast_lifetime_s(sensor_interval_s: int) -> int:
    """Give how long a forecast is current: until the next reading is ten minutes overdue."""
    return sensor_interval_s + _OVERDUE_S


def why_stale(reading_time: int, issued: Uptime, lifetime_s: int) -> str | None:
    """Say why a forecast is not current.

    Args:
        reading_time: The time of the forecast's reading.
        issued: When the daemon issued the forecast.
        lifetime_s: How long a forecast is current.

    Returns:
        The reason in words, or None if both the clock and the uptime say that the forecast is young enough.
    """
    age_s = now() - reading_time
    if age_s < -CLOCK_SLACK_S:
        return "its reading is dated ahead of this board's clock, so its age is unknown"
    current = uptime()
    has_rebooted = current.boot != issued.boot or current.seconds < issued.seconds
    if age_s <= lifetime_s and has_rebooted:
        return BEFORE_THIS_BOOT
    if max(age_s, current.seconds - issued.seconds) > lifetime_s:
        return f"its reading is over {lifetime_s // MINUTE} minutes old"
    return None


def has_warning_lapsed(reading_time: int, issued: Uptime) -> bool:
    """Tell whether the clock or the uptime shows a forecast to be too old for its low warning to hold."""
    return max(now() - reading_time, uptime().seconds - issued.seconds) > LAPSE_S


def problem(newest_reading: int | None) -> str | None:
    """Give the `fault` of the board's clock with its cure, or None."""
    found = fault(newest_reading)
    return f"{found}. If `date` shows the wrong time, {CURE}" if found else None


def fault(newest_reading: int | None) -> str | None:
    """Say what is wrong with the board's clock, given the time of the newest reading, or give None."""
    if now() < SET_SINCE:
        return "this board's clock is not set, so no forecast counts as current"
    if newest_reading is not None and newest_reading > now() + CLOCK_SLACK_S:
        return "the readings are dated ahead of this board's clock, so no forecast counts as current"
    return None


def needs_arrival_time(reading: Event, newest_reading: int | None) -> bool:
    """Tell whether the forecaster needs the clock's time to see that this reading, or the one before, is misdated."""
    if reading.known_at is not None or newest_reading is None:
        return False
    board_time = now()
    latest_plausible = board_time + CLOCK_SLACK_S
    if newest_reading > latest_plausible:
        return is_on_time(reading.time)
    newest_confirms_clock = newest_reading >= board_time - HOUR
    return newest_confirms_clock and reading.time > latest_plausible


def is_on_time(reading_time: int) -> bool:
    """Tell whether a reading is fresh by the board's clock, and not ahead of it."""
    return -CLOCK_SLACK_S <= now() - reading_time <= FRESH_READING_S


def newest_believable(
    reading_times: Iterable[int], newest_reading: int | None = None, clock_time: int | None = None
) -> int | None:
    """Find the newest reading whose date can be believed. The daemon takes its time for the present.

    Args:
        reading_times: The times of the readings that a source holds.
        newest_reading: The time of the newest reading that the forecaster has taken, which is also a candidate.
        clock_time: The time to judge them by, if not the board's.

    Returns:
        That reading's time, or None if there are no readings.
    """
    if clock_time is None:
        clock_time = now()
    candidates = set(reading_times)
    if newest_reading is not None:
        candidates.add(newest_reading)
    if not candidates:
        return None
    times = sorted(candidates)
    # A clock that is behind every reading is itself wrong.
    believed = [time for time in times if time <= clock_time + CLOCK_SLACK_S] or list(times)
    # One reading alone does not move time on by days, unless the clock confirms it.
    while (
        len(believed) > 1
        and believed[-1] - believed[-2] > BACKFILL_S
        and believed[-1] != newest_reading
        and abs(clock_time - believed[-1]) > DAY
    ):
        believed.pop()
    newest = believed[-1]
    if newest_reading is not None and newest < newest_reading <= newest + BACKFILL_S:
        newest = newest_reading
    # An unbroken run of readings outvotes a slow clock, which would show the middle of the run as current.
    for later in times:
        if newest < later <= newest + GAP_S:
            newest = later
    return newest
