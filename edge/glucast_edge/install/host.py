"""The system that glucast is installed on: its users' homes, its addresses and its systemd."""

from __future__ import annotations

import fcntl
import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from glucast.errors import GlucastError
from glucast_edge import system_paths
from glucast_edge.process.accounts import User, find_user

SERVICE = system_paths.UNIT_FILE.name
PAGE_SERVICE = system_paths.PAGE_UNIT_FILE.name

_HOME_VARIABLES = ("HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME")
_LOG_LINES = 12


@contextmanager
def taking_charge() -> Iterator[None]:
    """Be the one process that installs or removes the service, or raise `GlucastError` if this one cannot be."""
    if not system_paths.SYSTEMD_MARK.is_dir():
        raise GlucastError("this system does not run systemd, which setup needs: start `glucast run` in another way")
    if os.geteuid() != 0:
        raise GlucastError("setup needs root: run the same command with sudo")
    with ExitStack() as cleanup:
        descriptor = os.open(system_paths.SYSTEMD_MARK, os.O_RDONLY)  # a lock on a folder leaves no file
        cleanup.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise GlucastError("another `glucast setup` is at work: wait for it to end") from None
        # A login that drops must not leave a build that does not start in the place of one that did.
        previous_handler = signal.signal(signal.SIGHUP, signal.SIG_IGN)
        cleanup.callback(signal.signal, signal.SIGHUP, previous_handler)
        yield


def sudo_user() -> User | None:
    """Give the user who became root through sudo, if any."""
    name = os.environ.get("SUDO_USER")
    return find_user(name) if name else None


@contextmanager
def at_home_of(user: User) -> Iterator[None]:
    """Make `~` and the default paths mean what they do to a service that runs as a user."""
    saved = {name: os.environ.pop(name) for name in _HOME_VARIABLES if name in os.environ}
    os.environ["HOME"] = str(user.home)
    try:
        yield
    finally:
        del os.environ["HOME"]
        os.environ.update(saved)


def systemctl(*words: str) -> None:
    """Run systemctl, and raise `GlucastError` if it fails. systemd 215 has no `--now`."""
    result = _run("systemctl", *words)
    if result.returncode:
        raise GlucastError(f"systemctl {' '.join(words)} failed: {result.stdout.strip()}")


def try_systemctl(*words: str) -> bool:
    """Run systemctl, and tell whether it succeeded."""
    return _run("systemctl", *words).returncode == 0


def service_log(service: str) -> str:
    """Give the last lines of a service's journal, or no text if they cannot be read."""
    result = _run("journalctl", f"--unit={service}", f"--lines={_LOG_LINES}", "--output=cat", "--no-pager", "--quiet")
    return "" if result.returncode else result.stdout.strip()


def ipv4_addresses() -> list[str]:
    """List the addresses that this machine has on its networks, or none if it cannot say."""
    result = _run("hostname", "--all-ip-addresses")
    return [] if result.returncode else [address for address in result.stdout.split() if ":" not in address]


def _run(*words: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
        )
    except OSError as error:
        return subprocess.CompletedProcess(words, 1, stdout=f"cannot run {words[0]}: {error.strerror}")
