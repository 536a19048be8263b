"""The page's secret, and the cookie that stands for it.

No message here quotes the secret, nor its file's name, in whose place someone may have typed the secret.
"""

from __future__ import annotations

import hashlib
import hmac
from pathlib import Path

from glucast.errors import GlucastError
from glucast_edge.secret_file import read_secret_file

SHORTEST = 16  # characters
LONGEST = 200
_HASH_ROUNDS = 50_000  # whoever guesses at the secret by way of the cookie pays this for each guess
_NAME_DIGITS = 8
_HOW_TO_MAKE = "Make one with: (umask 077; head -c 10 /dev/urandom | base32 > FILE)"


class Secret:
    """Recognises the secret without keeping it.

    Attributes:
        cookie_name: It differs from secret to secret, as a browser shares a host's cookies among all its ports.
        cookie_value: It follows from the secret alone, so it outlasts a restart, and a new secret ends it.
    """

    def __init__(self, text: str) -> None:
        self._digest = _digest(text)
        derived = hashlib.pbkdf2_hmac("sha256", text.encode(), b"glucast page cookie", _HASH_ROUNDS).hex()
        self.cookie_name = f"glucast-{derived[:_NAME_DIGITS]}"
        self.cookie_value = derived[_NAME_DIGITS:]

    def matches(self, guess: str) -> bool:
        """Tell whether a text is the secret, in a time that does not depend on how near it is."""
        return hmac.compare_digest(_digest(guess), self._digest)

    def is_in_cookies(self, header: str) -> bool:
        """Tell whether a `Cookie` header has ours. `http.cookies` would give up at another program's odd cookie."""
        ours = f"{self.cookie_name}={self.cookie_value}".encode()
        return any(hmac.compare_digest(cookie.strip().encode(), ours) for cookie in header.split(";"))


def read_secret(path: Path) -> Secret:
    """Read the one line of a file, or raise `GlucastError`."""
    text = read_secret_file(path, "the file that --secret-file names").strip()
    if len(text.splitlines()) > 1:
        raise GlucastError("--secret-file must hold the secret on one line, and nothing else")
    if not (text.isascii() and text.isprintable()):
        raise GlucastError(f"the secret in --secret-file must be plain ASCII, to be typed anywhere. {_HOW_TO_MAKE}")
    if not SHORTEST <= len(text) <= LONGEST:
        raise GlucastError(f"the secret in --secret-file must have {SHORTEST} to {LONGEST} characters. {_HOW_TO_MAKE}")
    return Secret(text)


def _digest(text: str) -> bytes:
    """A link turns a plus sign into a space, so the two count as one. A phone's keyboard adds a space at the end."""
    return hashlib.sha256(text.replace("+", " ").strip().encode()).digest()
