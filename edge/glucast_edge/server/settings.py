"""The server's settings, checked. This asks nothing of the network, so an installer can check them too."""

from __future__ import annotations

from typing import NamedTuple

from glucast.errors import GlucastError
from glucast_edge.config import Config
from glucast_edge.server.address import Address, parse_listen
from glucast_edge.server.secret import Secret, read_secret
from glucast_edge.server.sites import Sites


class ServerSettings(NamedTuple):
    """Where the server listens, the secret that it asks for if any, and the names under which it answers."""

    address: Address
    secret: Secret | None
    sites: Sites


def read_server_settings(config: Config) -> ServerSettings:
    """Check `listen`, `secret_file` and `page_hosts`, and read the secret.

    Raises:
        GlucastError: If one is not allowed, or other machines could read the page without a secret.
    """
    address = parse_listen(config.listen)
    secret = read_secret(config.secret_file) if config.secret_file else None
    if not secret and not address.is_loopback:
        raise GlucastError(f"other machines could read the page at {address}, so it needs a secret: give --secret-file")
    return ServerSettings(address, secret, Sites(address.host, config.page_hosts))
