"""The board's clock may be wrong, and so may a reading's date. Here the one is weighed against the other."""

from __future__ import annotations

import time
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from glucast.events import DAY, HOUR, MINUTE, Event
from glucast.readings import GAP_S
from glucast.state.history import BACKFILL_S, CLOCK_SLACK_S, FRESH_READING_S

SET_SINCE = 1704067200  # 2024: a clock that shows an earlier time has not been set


def now() -> int:
    return int(time.time())


class Uptime(NamedTuple):
    """An instant that no setting of the clock can move."""

    boot: str
    seconds: int


def uptime() -> Uptime:
    # Unlike the monotonic clock, this one counts the time asleep.
    return Uptime(_boot(), int(time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))))


@lru_cache(maxsize=1)
def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def valid_s(sensor_interval_s: int) -> int:
    """Give how long a forecast is current: until the next reading is ten minutes overdue."""
    return sensor_interval_s + 10 * MINUTE


def why_stale(reading_time: int, issued: Uptime, current_s: int = FRESH_READING_S) -> str | None:
    """None only if both the clock and the uptime say that a forecast is under `current_s` old."""
    age_s, present = now() - reading_time, uptime()
    if age_s < -CLOCK_SLACK_S:
        return "its reading is dated ahead of this board's clock, so its age is unknown"
    if age_s <= current_s and (present.boot != issued.boot or present.seconds < issued.seconds):
        return "it is from before this board started, so its age is unknown"
    if max(age_s, present.seconds - issued.seconds) > current_s:
        return f"its reading is over {current_s // MINUTE} minutes old"
    return None


def problem(newest_reading: int | None) -> str | None:
    if now() < SET_SINCE:
        return "this board's clock is not set; the history is kept, and no forecast counts as current until it is"
    if newest_reading is not None and newest_reading > now() + CLOCK_SLACK_S:
        return "the readings are dated ahead of this board's clock; no forecast counts as current until they agree"
    return None


def must_date(reading: Event, newest_reading: int | None) -> bool:
    """Tell whether the forecaster needs the clock's time to see that this reading, or the one before, is misdated."""
    if reading.known_at is not None or newest_reading is None:
        return False
    clock = now()
    is_ahead = clock - HOUR <= newest_reading <= clock + CLOCK_SLACK_S < reading.time
    return is_ahead or (is_on_time(reading.time) and newest_reading > clock + CLOCK_SLACK_S)


def is_on_time(reading_time: int) -> bool:
    return -CLOCK_SLACK_S <= now() - reading_time <= FRESH_READING_S


def present(reading_times: Iterable[int], newest_reading: int | None, clock: int | None = None) -> int | None:
    """Give the time of the newest reading that can be believed, among those of a file and the newest one taken so far.

    `clock` is the time to judge them by, if not the board's.
    """
    clock = now() if clock is None else clock
    times = sorted({*reading_times} if newest_reading is None else {*reading_times, newest_reading})
    # A clock that is behind every reading is itself wrong.
    believed = [time for time in times if time <= clock + CLOCK_SLACK_S] or list(times)
    # One reading alone does not move time on by days, unless the clock bears it out.
    while (
        len(believed) > 1
        and believed[-1] - believed[-2] > BACKFILL_S
        and believed[-1] != newest_reading
        and abs(clock - believed[-1]) > DAY
    ):
        believed.pop()
    if not believed:
        return None
    newest = believed[-1]
    if newest_reading is not None and newest < newest_reading <= newest + BACKFILL_S:
        newest = newest_reading
    # An unbroken run of readings outvotes a slow clock, which would show the middle of the run as current.
    for later in times:
        if newest < later <= newest + GAP_S:
            newest = later
    return newest
