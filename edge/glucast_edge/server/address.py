"""The address at which the server listens."""

from __future__ import annotations

import errno
import re
import socket
from ipaddress import ip_address
from typing import NamedTuple

from glucast.errors import GlucastError

DEFAULT_LISTEN = "127.0.0.1:8470"
_HIGHEST_PORT = 65535
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]{1,253}))(?::(?P<port>[0-9]{1,5}))?")


class AddressNotUp(GlucastError):
    """The address is not this machine's. It may become so, as when the network is still starting."""


class Address(NamedTuple):
    """A host's name or IP address, in lower case and without brackets, and a port if there is one."""

    host: str
    port: int | None

    @classmethod
    def parse(cls, text: str) -> Address | None:
        """Read HOST or HOST:PORT, where an IPv6 address stands in brackets. Give None for anything else."""
        found = _HOST_AND_PORT.fullmatch(text.lower())
        if not found:
            return None
        address = cls(found["ipv6"] or found["name"].removesuffix("."), int(found["port"]) if found["port"] else None)
        is_host = address.is_ip if found["ipv6"] else all(address.host.split("."))
        return address if is_host and (address.port or 0) <= _HIGHEST_PORT else None

    @property
    def is_ip(self) -> bool:
        """Whether the host is an IP address, and not a name."""
        try:
            ip_address(self.host)
        except ValueError:
            return False
        return True

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it. No name but localhost counts, as any other may come to differ."""
        return ip_address(self.host).is_loopback if self.is_ip else self.host == "localhost"

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port is None else f"{host}:{self.port}"


def parse_listen(text: str | None) -> Address:
    """Read the setting `listen`, or raise `GlucastError`. None gives the default."""
    address = Address.parse(text or DEFAULT_LISTEN)
    if address is None or address.port is None or (not address.is_ip and address.host.rpartition(".")[2].isdecimal()):
        raise GlucastError(f"--listen must be HOST:PORT, such as {DEFAULT_LISTEN}, 0.0.0.0:8470 or [::]:8470")
    return address


def listen_at(address: Address) -> socket.socket:
    """Open a socket that listens at an address.

    Raises:
        AddressNotUp: If the host is not this machine at present.
        GlucastError: If the port is busy or forbidden.
    """
    host = _resolve(address)
    is_ipv6 = ":" in host
    try:
        return socket.create_server(
            (host, address.port),
            family=socket.AF_INET6 if is_ipv6 else socket.AF_INET,
            dualstack_ipv6=host == "::" and socket.has_dualstack_ipv6(),
        )
    except OSError as error:
        raise _explain(address, error) from error


def url_of(listener: socket.socket) -> str:
    """Give the page's address at a socket. It has the port that the system chose, if the setting's was 0."""
    return f"http://{Address(*listener.getsockname()[:2])}/"


def _resolve(address: Address) -> str:
    """Give the IP address to listen at. IPv4 comes first, as every client has it."""
    if address.is_ip:
        return address.host
    if address.host == "localhost":  # it needs no secret, so no resolver may move it
        return "127.0.0.1"
    try:
        found = socket.getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise GlucastError(f"cannot listen on {address}: a part of the name is too long") from error
    except OSError as error:
        raise AddressNotUp(f"cannot listen on {address}: the name is unknown, or the network is not up yet") from error
    return min((str(place[0]) for *_, place in found), key=lambda host: ":" in host)


def _explain(address: Address, error: OSError) -> GlucastError:
    if error.errno == errno.EADDRNOTAVAIL:
        return AddressNotUp(f"cannot listen on {address}: this machine has no such address, or it is not up yet")
    causes = {
        errno.EADDRINUSE: "another program has that port. Stop it, or give --listen another port",
        errno.EACCES: "that port needs root. Give --listen a port from 1024 on",
        errno.EAFNOSUPPORT: "this machine has no IPv6",
    }
    return GlucastError(f"cannot listen on {address}: {causes.get(error.errno or 0, error.strerror)}")
