"""What tells our own page's requests from those that another site makes the person's browser send.

Such a site can point its own name at the rig (DNS rebinding), which shows in `Host`. Or it can ask for the rig's
address, which shows in `Origin` and `Sec-Fetch-Site`.
"""

from __future__ import annotations

import socket

from glucast.errors import GlucastError
from glucast_edge.server.address import Address
from glucast_edge.server.messages import Request


class Sites:
    """The names under which the page answers.

    Args:
        listen_host: The host at which the server listens.
        page_hosts: The setting of that name.

    Raises:
        GlucastError: If `page_hosts` holds something that is not a host's name.
    """

    def __init__(self, listen_host: str, page_hosts: str | None) -> None:
        self._page_hosts = {_parse_page_host(name) for name in (page_hosts or "").replace(",", " ").split()}
        machine = socket.gethostname().lower()
        short_name = machine.partition(".")[0]
        self._names = {"localhost", listen_host, machine, short_name, f"{short_name}.local", *self._page_hosts}

    def is_our_host(self, request: Request) -> bool:
        """Tell whether a request names one of our hosts, or an IP address, which no other site can have as its name."""
        host = Address.parse(request.header("Host"))
        return host is not None and (host.is_ip or host.host in self._names)

    def is_from_elsewhere(self, request: Request) -> bool:
        """Tell whether another site's page has sent a request, other than by a link to our page."""
        origin = request.header("Origin")
        if origin and not self._is_our_origin(origin, request):
            return True
        if request.header("Sec-Fetch-Site") in ("", "same-origin", "none"):
            return False
        fills_window = request.header("Sec-Fetch-Mode") == "navigate" and request.header("Sec-Fetch-Dest") == "document"
        return not (fills_window and request.method == "GET" and request.path == "/")

    def _is_our_origin(self, origin: str, request: Request) -> bool:
        scheme, _, authority = origin.partition("://")
        address = Address.parse(authority)
        if address is None or scheme not in ("http", "https"):
            return False
        # A TLS proxy may pass on another `Host` than the browser's, or leave out its port.
        is_proxy = scheme == "https" and address.host in self._page_hosts
        return is_proxy or address == Address.parse(request.header("Host"))


def _parse_page_host(name: str) -> str:
    address = Address.parse(name)
    if address is None or address.port is not None:
        raise GlucastError(
            "--page-hosts must be names with commas between and no port, such as rig.lan,rig.example.org"
        )
    return address.host
