"""The daemon in a process of its own and the server in this one, with a scratch state folder between them."""

from __future__ import annotations

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Callable

from glucast import GlucastError
from glucast_edge import clock
from glucast_edge.config import Config
from glucast_edge.server.address import listen_at, url_of
from glucast_edge.server.connections import Server
from glucast_edge.server.gate import Gate
from glucast_edge.server.settings import read_server_settings
from glucast_edge.server.state_reader import StateReader
from glucast_hil.live.labelled_app import LabelledApp
from glucast_hil.live.player import Player
from glucast_hil.live.story import Story
from glucast_hil.replay.runner import choose_scratch_parent
from glucast_hil.targets.daemon_process import DaemonGone, DaemonProcess, DaemonTarget
from glucast_hil.targets.ports import Pty


def play_live(story: Story, speed: float, config: Config, on_ready: Callable[[str], None]) -> None:
    """Play a story on the page until it ends, or a signal comes. Only the main thread may call this.

    Args:
        story: What to play.
        speed: How many times faster than life.
        config: The server's settings, and the daemon's model. No other setting is used.
        on_ready: Called with the page's address, once the history is in.

    Raises:
        GlucastError: If the settings cannot be used, or the daemon fails.
    """
    settings = read_server_settings(config)
    with ExitStack() as cleanup:
        for number in (signal.SIGTERM, signal.SIGHUP):  # these too must remove the folder
            cleanup.callback(signal.signal, number, signal.signal(number, lambda *_: sys.exit(0)))
        listener = cleanup.enter_context(listen_at(settings.address))
        scratch = TemporaryDirectory(prefix="glucast-demo-", dir=choose_scratch_parent(len(story.events)))
        folder = Path(cleanup.enter_context(scratch))
        port = cleanup.enter_context(Pty(folder / "port"))
        daemon = cleanup.enter_context(DaemonProcess(DaemonTarget(config.model), port.path, folder))
        player = Player(story, speed, daemon, port)
        cleanup.enter_context(_showing_time_of(player))

        def advance() -> bool:
            try:
                player.advance()
            except DaemonGone as error:
                raise GlucastError(str(error)) from error
            return player.is_over

        advance()
        reader = StateReader(daemon.state)
        reader.warm_up()
        server = Server(LabelledApp(reader, Gate(settings.sites, settings.secret), config.units), listener)
        on_ready(url_of(listener))
        server.serve_until(advance)


@contextmanager
def _showing_time_of(player: Player) -> Iterator[None]:
    """Give the server the story's time in place of this machine's."""
    true_now = clock.now
    clock.now = lambda: int(player.now)
    try:
        yield
    finally:
        clock.now = true_now
