"""The page's settings and its secret, and telling the owner where to open it."""

from __future__ import annotations

import secrets
import socket
from pathlib import Path

from glucast.errors import GlucastError
from glucast_edge.config import Config
from glucast_edge.install import host
from glucast_edge.install.permissions import check_readable
from glucast_edge.install.plan import Plan
from glucast_edge.server.address import Address, parse_listen
from glucast_edge.server.settings import read_server_settings
from glucast_edge.server.sites import Sites

_SECRET_NAME = "page-secret"
_SECRET_LETTERS = "abcdefghjkmnpqrstuvwxyz"  # one layer of a phone's keyboard, and none that looks like a digit
_SECRET_LENGTH = 16  # 72 bits
_FIRST_PLAIN_PORT = 1024  # a lower one needs a capability
_EVERY_ADDRESS = ("0.0.0.0", "::")


def plan_page(plan: Plan) -> None:
    """Check the page's settings, if it is to be installed, and make a secret if it needs one and has none.

    Raises:
        GlucastError: If the page's service could not start with them.
    """
    config = plan.config()
    if not config.listen:
        return
    address = parse_listen(config.listen)
    if (address.port or 0) < _FIRST_PLAIN_PORT:
        raise GlucastError(f"--listen needs a port from {_FIRST_PLAIN_PORT} on, as the service has no privileges")
    made_secret = plan.settings_file.with_name(_SECRET_NAME)
    is_lost = config.secret_file == made_secret and not made_secret.exists()
    if is_lost or not (config.secret_file or address.is_loopback):
        Sites(address.host, config.page_hosts)  # which checks the names, as the secret cannot be read yet
        secret = "".join(secrets.choice(_SECRET_LETTERS) for _ in range(_SECRET_LENGTH))
        plan.add_file("secret_file", _SECRET_NAME, f"{secret}\n".encode())
        return
    if config.secret_file:
        check_readable(config.secret_file, plan.user, "--secret-file")
    read_server_settings(config)


def describe_page(config: Config, settings_file: Path, may_show_secret: bool) -> list[str]:
    """Give the sentences that say where the installed page is, and how to get in."""
    address = parse_listen(config.listen)
    links = " or ".join(f"http://{Address(name, address.port)}/" for name in _names_of(address))
    lines = [f"The page is at {links}{', for this machine alone' if address.is_loopback else ''}"]
    made_secret = settings_file.with_name(_SECRET_NAME)
    if may_show_secret and config.secret_file == made_secret:
        lines.append(f"It asks once for its secret, which is {made_secret.read_text(errors='replace').strip()}")
    elif config.secret_file:
        lines.append(f"It asks once for its secret, which is in {config.secret_file}")
    return lines


def _names_of(address: Address) -> list[str]:
    if address.host not in _EVERY_ADDRESS:
        return [address.host]
    return [f"{socket.gethostname().partition('.')[0]}.local", *host.ipv4_addresses()]
