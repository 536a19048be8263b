"""Plays a story to the daemon as a live person's, on a clock that runs faster than life."""

from __future__ import annotations

import time
from collections import deque

from glucast_bridge import LIVE
from glucast_hil.live.story import Story
from glucast_hil.targets.daemon_process import DaemonProcess
from glucast_hil.targets.device import Device
from glucast_hil.targets.ports import DevicePort

_LONGEST_STEP_S = 120  # the daemon hears of a step a moment late, and must not take the next reading for misdated


class Player:
    """A device on the daemon's port, which also sets the daemon's clock.

    Args:
        story: What to play.
        speed: How many times faster than life.
        daemon: The daemon, which has been started.
        port: The device's end of the line to it.

    Attributes:
        now: The story's time, in seconds since 1970.
    """

    def __init__(self, story: Story, speed: float, daemon: DaemonProcess, port: DevicePort) -> None:
        self.now = float(story.start)
        self._unsent = deque(story.events)
        self._speed = speed
        self._daemon = daemon
        self._device = Device(port, LIVE, daemon.check_alive, on_corrupt=lambda _: None)
        self._advanced_s: float | None = None

    @property
    def is_over(self) -> bool:
        """Whether every event has been sent."""
        return not self._unsent

    def advance(self) -> None:
        """Move the clock on, and send the events that are due. The first call sends the history.

        Raises:
            DaemonGone: If the daemon exits or stays silent.
        """
        if self._advanced_s is not None:
            self.now += min((time.monotonic() - self._advanced_s) * self._speed, _LONGEST_STEP_S)
        self._daemon.shift_clock(self.now - time.time())
        while self._unsent and self._unsent[0].time <= self.now:
            self._device.prepare_request(self._unsent.popleft())
            self._device.finish_exchange()
        self._advanced_s = time.monotonic()
