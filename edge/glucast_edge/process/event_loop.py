"""The daemon's main thread, which sleeps until the port, a source, a signal or a timer needs it."""

from __future__ import annotations

import os
import select
import signal
import threading
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Callable

from glucast.errors import GlucastError
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from glucast_edge.health import log
from glucast_edge.model.crash_log import NativeCrash
from glucast_edge.process.notify import Readiness, Watchdog, notify
from glucast_edge.process.polling import SnapshotQueue, poll_forever
from glucast_edge.process.system import keep_heap_small, lower_priority, restart_process
from glucast_edge.sources import open_source, polled_sources
from glucast_edge.storage.layout import noting_failure

if TYPE_CHECKING:
    from glucast_edge.port import LinkPort

_WAKE_READ_BYTES = 4096


def run(read_config: Callable[[], Config]) -> signal.Signals:
    """Run the daemon until SIGTERM or SIGINT, and shut it down cleanly. Only the main thread may call this.

    Args:
        read_config: Reads the settings. It is called again at each SIGHUP, for the model's.

    Returns:
        The signal that stopped the daemon.

    Raises:
        GlucastError: If the daemon cannot start with these settings.
    """
    config = read_config()
    with noting_failure(config.state):
        config.check_source()
        keep_heap_small()
        return EventLoop(config, read_config).run()


class EventLoop:
    """Joins a `Daemon` to its port, its sources' threads, the signals and systemd."""

    def __init__(self, config: Config, read_config: Callable[[], Config]) -> None:
        self._config = config
        self._read_config = read_config
        self._polled = polled_sources(config)
        self._snapshots = SnapshotQueue(self._polled, self._wake)
        self._port: LinkPort | None = None
        self._stop_signal: signal.Signals | None = None
        self._must_reload = False
        self._has_low_priority = False
        # A byte in this pipe, from a signal or from another thread, ends the wait in `select`.
        self._wake_reader, self._wake_writer = os.pipe()
        os.set_blocking(self._wake_writer, False)

    def run(self) -> signal.Signals:
        """Start the daemon, serve until a signal stops it, and give that signal."""
        if self._polled:
            self._lower_priority()
        with ExitStack() as cleanup:
            self._handle_signals(cleanup)
            try:
                daemon = self._start(cleanup)
                stop_signal = self._serve(daemon)
            except NativeCrash as crash:
                # The forecaster is halfway through a reading, so the clean-up must not save its snapshot.
                log(f"model: {crash}; starting again without it")
                restart_process()
            notify("STOPPING=1")
        log("stopped")
        return stop_signal

    def _handle_signals(self, cleanup: ExitStack) -> None:
        previous_descriptor = signal.set_wakeup_fd(self._wake_writer, warn_on_full_buffer=False)
        cleanup.callback(signal.set_wakeup_fd, previous_descriptor)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            previous_handler = signal.signal(number, self._on_signal)
            cleanup.callback(signal.signal, number, previous_handler)

    def _start(self, cleanup: ExitStack) -> Daemon:
        config = self._config
        daemon = cleanup.enter_context(Daemon(config, wake=self._wake))
        sources = {}
        for name in self._polled:
            newest_times = dict(daemon.live.newest_times.get(name, {}))
            sources[name] = open_source(name, config, newest_times)
        if config.port:
            from glucast_edge.port import LinkPort  # a daemon with no port does without pyserial

            self._port = LinkPort(config.port, config.baud, daemon.health, wait=config.unattended)
            cleanup.callback(self._port.close)
        for name, source in sources.items():
            arguments = (name, source, self._snapshots, daemon.health)
            threading.Thread(target=poll_forever, args=arguments, daemon=True).start()
        daemon.tick()
        inputs = [config.port, *sources] if config.port else list(sources)
        log(f"ready: reading {', '.join(inputs)}; model {daemon.model}; state in {config.state}")
        return daemon

    def _serve(self, daemon: Daemon) -> signal.Signals:
        port = self._port
        watchdog = Watchdog()
        readiness = Readiness(awaits_history=bool(self._polled))
        while self._stop_signal is None:
            ticked_s = time.monotonic()
            tick_in_s = daemon.tick()
            readiness.announce_if_due(ticked_s)
            now_s = time.monotonic()
            watchdog.ping_if_due(now_s)
            wait_s = min(tick_in_s, watchdog.due_s - now_s, readiness.due_s - now_s, self._snapshots.due_s - now_s)
            if port:
                if now_s >= port.retry_at_s:
                    port.retry()
                wait_s = min(wait_s, port.retry_at_s - now_s)
            self._wait_for_input(daemon, max(wait_s, 0))
            for batch in self._snapshots.take_batches():
                frame = daemon.receive(batch)
                if port:
                    port.write(frame)
            if self._snapshots.has_given_history:
                readiness.note_history()
            if daemon.live.newest_reading and not self._has_low_priority:
                self._lower_priority()
        return self._stop_signal

    def _wait_for_input(self, daemon: Daemon, wait_s: float) -> None:
        """Sleep for up to `wait_s`, and then reload the model or answer the device, if either is asked for."""
        port = self._port
        watched = [self._wake_reader]
        if port and port.descriptor is not None:
            watched.append(port.descriptor)
        readable, _, _ = select.select(watched, (), (), wait_s)
        if self._wake_reader in readable:
            os.read(self._wake_reader, _WAKE_READ_BYTES)
            if self._must_reload:
                self._reload_model(daemon)
        if port and port.descriptor in readable:
            replies = daemon.link.receive(port.read())
            port.write(replies)

    def _reload_model(self, daemon: Daemon) -> None:
        self._must_reload = False
        try:
            daemon.swap_model(self._read_config())
        except GlucastError as error:
            daemon.health.report("model", f"{error}; the old model goes on")

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._must_reload = True
        else:
            self._stop_signal = signal.Signals(number)

    def _wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._wake_writer, b"\0")

    def _lower_priority(self) -> None:
        """This waits for a sign of live data, as a replay keeps its priority to measure honest round trips."""
        self._has_low_priority = True
        lower_priority()
