"""waitress, with limits on a request's size, on a connection's time, and on the number of connections.

waitress's own limits would let one client shut out the rest: each byte renews a connection's time, and once all are
taken it accepts no more. So here a connection carries one request by a deadline, and a newcomer is always accepted.
"""

from __future__ import annotations

import logging
import socket
import time
from collections import Counter
from typing import TYPE_CHECKING, Any, Callable, cast

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import TcpWSGIServer

if TYPE_CHECKING:
    from _typeshed.wsgi import WSGIApplication

LARGEST_HEADERS_BYTES = 16 * 1024  # with the cookies of other programs on the same host
LARGEST_BODY_BYTES = 1024
DEADLINE_S = 10  # to send the whole request, and then again to take the whole response
MOST_CONNECTIONS = 32
_THREADS = 2
_TICK_S = 1


class _Connection(HTTPChannel):
    """One client's connection. Its deadline is on the monotonic clock, as a rig's wall clock jumps."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self.deadline_s = time.monotonic() + DEADLINE_S
        super().__init__(*arguments, **keywords)

    def service(self) -> None:
        """Answer the request, and then close."""
        request = self.requests[0]
        request.headers = {**request.headers, "CONNECTION": "close"}
        super().service()


class Server(TcpWSGIServer):
    """Serves a WSGI application on a socket that is listening already, and that it then owns."""

    channel_class = _Connection

    def __init__(self, application: WSGIApplication, listener: socket.socket) -> None:
        # Its log could quote a request, and a flood of requests would fill the disk with it.
        logging.getLogger("waitress").setLevel(logging.CRITICAL)
        self._sockets: dict[int, Any] = {}
        adjustments: dict[str, Any] = {
            "threads": _THREADS,
            "max_request_header_size": LARGEST_HEADERS_BYTES + 1,
            "max_request_body_size": LARGEST_BODY_BYTES + 1,
            "connection_limit": 2 * MOST_CONNECTIONS,  # it is never reached
            "clear_untrusted_proxy_headers": False,  # the only one that is read can only make the cookie stricter
            "ident": "glucast",
        }
        place = (listener.family, listener.type, listener.proto, listener.getsockname())
        super().__init__(application, self._sockets, _sock=listener, sockinfo=place, bind_socket=False, **adjustments)

    def serve_until(self, must_stop: Callable[[], object]) -> None:
        """Serve until `must_stop` gives something true, which is asked every second. Then close."""
        try:
            while not must_stop():
                wasyncore.loop(_TICK_S, map=self._sockets, count=1)
                self._close_late_connections()
                self._make_room()
        finally:
            self.task_dispatcher.shutdown()  # it lets a snooze be written to its end
            wasyncore.close_all(self._sockets)

    def maintenance(self, now: int) -> None:
        """Leave out waitress's own timeout, which goes by the wall clock."""

    @property
    def _connections(self) -> list[_Connection]:
        return list(cast("dict[int, _Connection]", self.active_channels).values())

    def _close_late_connections(self) -> None:
        now_s = time.monotonic()
        for connection in self._connections:
            if connection.requests:  # the wait is ours
                connection.deadline_s = now_s + DEADLINE_S
            elif now_s >= connection.deadline_s:
                connection.handle_close()

    def _make_room(self) -> None:
        """If there are too many connections, close the oldest of the client that has the most."""
        connections = self._connections
        if len(connections) > MOST_CONNECTIONS:
            [(client, _)] = Counter(connection.addr[0] for connection in connections).most_common(1)
            held = [connection for connection in connections if connection.addr[0] == client]
            min(held, key=lambda connection: connection.deadline_s).handle_close()
