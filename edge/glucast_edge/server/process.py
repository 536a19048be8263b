"""The server's process, from its settings to the signal that stops it."""

from __future__ import annotations

import signal
from contextlib import ExitStack

from glucast_edge.config import Config
from glucast_edge.health import log
from glucast_edge.process.notify import notify
from glucast_edge.process.system import keep_heap_small, lower_priority
from glucast_edge.server.address import listen_at, url_of
from glucast_edge.server.app import App
from glucast_edge.server.connections import Server
from glucast_edge.server.gate import Gate
from glucast_edge.server.settings import read_server_settings
from glucast_edge.server.state_reader import StateReader


def serve(config: Config) -> signal.Signals:
    """Serve the page until SIGTERM or SIGINT, and give that signal. Only the main thread may call this.

    Raises:
        AddressNotUp: If the address to listen at is not this machine's at present.
        GlucastError: If the server cannot start with these settings.
    """
    settings = read_server_settings(config)
    received: list[signal.Signals] = []
    with ExitStack() as cleanup:
        listener = cleanup.enter_context(listen_at(settings.address))
        lower_priority()  # before any thread starts, as each has a priority of its own
        keep_heap_small()
        for number in (signal.SIGTERM, signal.SIGINT):
            previous_handler = signal.signal(number, lambda number, _: received.append(signal.Signals(number)))
            cleanup.callback(signal.signal, number, previous_handler)
        reader = StateReader(config.state)
        server = Server(App(reader, Gate(settings.sites, settings.secret), config.units), listener)
        reader.warm_up()
        log(f"ready: {url_of(listener)} {'with' if settings.secret else 'without'} a secret; state in {config.state}")
        notify("READY=1")
        server.serve_until(lambda: received)
    log("stopped")
    return received[0]
