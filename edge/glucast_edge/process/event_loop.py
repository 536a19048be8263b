"""The running process: its port, its sources' threads, its signals and systemd's watchdog."""

from __future__ import annotations

import ctypes
import math
import os
import select
import signal
import threading
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from typing import Callable

from glucast.errors import GlucastError
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.health import log
from glucast_edge.port import Port
from glucast_edge.process.crash import restarting
from glucast_edge.sources import SOURCES, TREATMENT_SOURCES, Source, SourceSnapshot, open_source

NICENESS = 10
_WATCHDOG_GAP_S = 10.0
_FIRST_REPORTS_S = 5.0
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def run(read_config: Callable[[], Config]) -> None:
    """Serve until SIGTERM or SIGINT. SIGHUP reads the settings again, for the model."""
    config = read_config()
    config.check_source()
    _keep_the_heap_small()
    Loop(config, read_config).run()


class Loop:
    def __init__(self, config: Config, read_config: Callable[[], Config]) -> None:
        self._config, self._read_config = config, read_config
        self._polled = [name for name in SOURCES if getattr(config, name)]
        self._arrived: deque[tuple[str, SourceSnapshot | None]] = deque()
        self._reports: dict[str, SourceSnapshot | None] = {}  # that have arrived, and wait for the first of the others
        self._awaited = {name for name in TREATMENT_SOURCES if name in self._polled}
        self._patience_s = math.inf  # on the monotonic clock
        self._stopping = self._reloading = self._is_nice = False
        self._alarm, self._bell = os.pipe()
        os.set_blocking(self._bell, False)

    def run(self) -> None:
        config = self._config
        if self._polled:
            self._be_nice()
        with ExitStack() as stack:
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(self._bell, warn_on_full_buffer=False))
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
            stack.enter_context(restarting(config.state))
            daemon = stack.enter_context(Daemon(config, wake=self._wake))
            sources = {name: open_source(name, config, dict(daemon.live.newest.get(name, {}))) for name in self._polled}
            port = None
            if config.port:
                port = stack.enter_context(closing(Port(config.port, config.baud, daemon.health, config.unattended)))
            for name, source in sources.items():
                threading.Thread(target=self._follow, args=(name, source, daemon), daemon=True).start()
            daemon.tick()
            reading = ", ".join([*filter(None, [config.port]), *sources])
            log(f"ready: reading {reading}; model {daemon.model}; state in {config.state}")
            _notify("READY=1")
            self._serve(daemon, port)
            _notify("STOPPING=1")
        log("stopped")

    def _serve(self, daemon: Daemon, port: Port | None) -> None:
        watchdog_gap_s = _watchdog_gap_s()
        watchdog_s = 0.0 if watchdog_gap_s < math.inf else math.inf
        while not self._stopping:
            wait_s, now_s = daemon.tick(), time.monotonic()
            if now_s >= watchdog_s:
                _notify("WATCHDOG=1")
                watchdog_s = now_s + watchdog_gap_s
            if port and now_s >= port.retry_at_s:
                port.retry()
            wait_s = min(wait_s, watchdog_s - now_s, port.retry_at_s - now_s if port else math.inf)
            wait_s = min(wait_s, self._patience_s - now_s) if self._reports else wait_s
            watched = [self._alarm] if port is None or port.descriptor is None else [self._alarm, port.descriptor]
            for descriptor in select.select(watched, (), (), max(wait_s, 0))[0]:
                if descriptor == self._alarm:
                    self._on_alarm(daemon)
                elif port:
                    port.write(daemon.link.receive(port.read()))
            self._hand_over(daemon, port)
            if daemon.live.now and not self._is_nice:
                self._be_nice()

    def _hand_over(self, daemon: Daemon, port: Port | None) -> None:
        """Give the daemon the reports that have arrived. The first forecast waits a little for every source's doses."""
        while self._arrived:
            name, holdings = self._arrived.popleft()
            if self._reports.get(name) and name not in TREATMENT_SOURCES:  # a receiver gives each reading only once
                self._receive(daemon, port)
            self._reports[name] = holdings or self._reports.get(name)
            self._awaited.discard(name)
            self._patience_s = min(self._patience_s, time.monotonic() + _FIRST_REPORTS_S)
        if self._reports and (not self._awaited or time.monotonic() >= self._patience_s):
            self._receive(daemon, port)

    def _receive(self, daemon: Daemon, port: Port | None) -> None:
        frame = daemon.receive(self._reports)
        self._reports = {}
        self._awaited = set()
        if port:
            port.write(frame)

    def _on_alarm(self, daemon: Daemon) -> None:
        os.read(self._alarm, 4096)
        if self._reloading:
            self._reloading = False
            try:
                daemon.swap_model(self._read_config())
            except GlucastError as error:
                daemon.health.report("model", f"{error}; the old model goes on")

    def _follow(self, name: str, source: Source, daemon: Daemon) -> None:
        failures = 0
        while True:
            try:
                holdings = source.poll()
            except Exception as error:  # whatever one source meets, it tries again, and the others go on
                failures += 1
                daemon.health.report(name, str(error) if isinstance(error, GlucastError) else repr(error))
                self._arrived.append((name, None))
                self._wake()
            else:
                failures = 0
                daemon.health.report(name, source.problem)
                if holdings:
                    self._arrived.append((name, holdings))
                    self._wake()
            source.wait(failures)

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._reloading = True
        else:
            self._stopping = True

    def _wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._bell, b"\0")

    def _be_nice(self) -> None:
        """Beside a real loop, glucast waits its turn. A replay alone keeps its priority, for honest round trips."""
        self._is_nice = True
        with suppress(OSError):
            os.nice(max(NICENESS - os.nice(0), 0))


def _keep_the_heap_small() -> None:
    """Left alone, glibc keeps the room that a bundle and each snapshot pass through, and a heap for each thread."""
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 64 * 1024)
        mallopt(_M_ARENA_MAX, 1)


def _watchdog_gap_s() -> float:
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    return min(int(limit_us) / 3e6, _WATCHDOG_GAP_S) if limit_us.isdecimal() and int(limit_us) else math.inf


def _notify(state: str) -> None:
    """systemd's sd_notify."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        import socket

        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(state.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)
