"""Who is let in. Each kind of client has a limit of its own, so that a stranger cannot use up the owner's."""

from __future__ import annotations

from http import HTTPStatus

from glucast_edge.server.messages import Request
from glucast_edge.server.rate_limit import RateLimit
from glucast_edge.server.secret import Secret
from glucast_edge.server.sites import Sites

# Each is for one address and one minute.
MOST_REQUESTS = 120
MOST_REFUSALS = 60
MOST_WRONG_GUESSES = 10

_COOKIE_LIFETIME_S = 400 * 86400  # the longest that browsers allow
_OTHER_HOST = "This page does not answer under that name. Use its IP address, or add the name to --page-hosts."
_OTHER_SITE = "This page takes no requests from other sites. If this is your TLS proxy, add its name to --page-hosts."
_NO_SECRET = "This needs the secret. A program sends the header `Authorization: Bearer SECRET`."


class Refusal(Exception):
    """A request is not let in. The message says why, and quotes nothing of the request.

    Attributes:
        status: The status to answer with.
    """

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Locked(Refusal):
    """A request is refused for want of the secret.

    Attributes:
        was_tried: Whether it offered one.
    """

    def __init__(self, status: HTTPStatus, message: str, *, was_tried: bool = True) -> None:
        super().__init__(status, message)
        self.was_tried = was_tried


class Gate:
    """Checks each request's site, its secret and its rate."""

    def __init__(self, sites: Sites, secret: Secret | None) -> None:
        self._sites = sites
        self._secret = secret
        self._requests = RateLimit(MOST_REQUESTS)
        self._refusals = RateLimit(MOST_REFUSALS)
        self._wrong_guesses = RateLimit(MOST_WRONG_GUESSES)

    def admit(self, request: Request) -> None:
        """Let a request in, or raise `Refusal`."""
        try:
            self._check_site(request)
            self._check_secret(request)
        except Refusal:
            _count(self._refusals, request)
            raise
        _count(self._requests, request)

    def cookie_for(self, request: Request) -> str | None:
        """Give the `Set-Cookie` header for a request that was let in, or None if it needs none.

        It has no `Path`, so it holds for wherever a proxy puts the page. `Strict` would keep it from an alert's link.
        """
        if not self._secret or _bearer_token(request) is not None:
            return None
        cookie = f"{self._secret.cookie_name}={self._secret.cookie_value}"
        is_over_tls = request.header("X-Forwarded-Proto") == "https"
        return f"{cookie}; Max-Age={_COOKIE_LIFETIME_S}; HttpOnly; SameSite=Lax{'; Secure' if is_over_tls else ''}"

    def _check_site(self, request: Request) -> None:
        if not self._sites.is_our_host(request):
            raise Refusal(HTTPStatus.FORBIDDEN, _OTHER_HOST)
        if self._sites.is_from_elsewhere(request):
            raise Refusal(HTTPStatus.FORBIDDEN, _OTHER_SITE)

    def _check_secret(self, request: Request) -> None:
        if not self._secret or self._secret.is_in_cookies(request.header("Cookie")):
            return
        guess = _find_guess(request)
        if guess is None:
            raise Locked(HTTPStatus.UNAUTHORIZED, _NO_SECRET, was_tried=False)
        is_right = self._secret.matches(guess)
        # Past the limit the right secret is refused too, or the answer would still tell it from the wrong ones.
        if not self._wrong_guesses.allows(request.client, counts=not is_right):
            raise Locked(HTTPStatus.TOO_MANY_REQUESTS, "Too many wrong secrets. Try again in a minute.")
        if not is_right:
            raise Locked(HTTPStatus.UNAUTHORIZED, "That is not the secret.")


def _count(limit: RateLimit, request: Request) -> None:
    if not limit.allows(request.client):
        raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "Too many requests. Try again in a minute.")


def _find_guess(request: Request) -> str | None:
    """Give what a request offers as the secret: in the form, in a link to the page, or in a program's header."""
    if request.path == "/unlock" and "secret" in request.form:
        return request.form["secret"]
    if request.path == "/" and "secret" in request.query:
        return request.query["secret"]
    return _bearer_token(request)


def _bearer_token(request: Request) -> str | None:
    scheme, _, token = request.header("Authorization").partition(" ")
    return token if scheme.lower() == "bearer" else None
