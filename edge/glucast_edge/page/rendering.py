"""Fills in the templates. Autoescape is on, so only the page's own style and script go in as they are."""

from __future__ import annotations

from base64 import b64encode
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from glucast_edge.page import accuracy, view
from glucast_edge.status.recent import Recent
from glucast_edge.status.report import Document
from glucast_edge.status.thresholds import what_is_too_few

_TEMPLATES = Path(__file__).with_name("templates")
_STYLE = (_TEMPLATES / "page.css").read_text(encoding="utf-8")
_SCRIPT = (_TEMPLATES / "page.js").read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return b64encode(sha256(text.encode()).digest()).decode()


CONTENT_SECURITY_POLICY = "; ".join(
    [
        "default-src 'none'",
        f"style-src 'sha256-{_hash(_STYLE)}'",
        f"script-src 'sha256-{_hash(_SCRIPT)}'",
        "img-src data:",  # the empty icon, without which a browser asks for one
        "connect-src 'self'",
        "form-action 'self'",
        "base-uri 'none'",
        "frame-ancestors 'none'",
    ]
)

_ENVIRONMENT = Environment(
    loader=FileSystemLoader(_TEMPLATES),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_ENVIRONMENT.globals.update(style=Markup(_STYLE), script=Markup(_SCRIPT), build=_hash(_STYLE + _SCRIPT))


def render(status: Document, recent: Recent | None, table: Document | None, units: str) -> str:
    """Give the whole page. It holds the forecast's age at this moment, so it must not be kept and sent again.

    Args:
        status: What `summary.gather` gives.
        recent: What `read_recent` gives for the time of the forecast, or None if there is none to be had.
        table: What `read_table` gives, or None.
        units: "mg/dL" or "mmol/L".
    """
    return _fill(
        "live.html",
        units=units,
        view=view.build_view(status, recent, units),
        accuracy=accuracy.describe_accuracy(status["accuracy"], units),
        table=table,
        too_few=what_is_too_few(table) if table else None,
    )


def render_problem(message: str) -> str:
    """Give the page that says why there is no report. It turns into the whole page by itself once there is one."""
    return _fill("problem.html", message=view.shorten(message))


def render_locked(message: str = "") -> str:
    """Give the page that asks for the secret, with a `message` if the last try failed."""
    return _fill("locked.html", message=view.shorten(message))


def _fill(template: str, **context: object) -> str:
    # A file's name in a problem need not be valid UTF-8.
    return _ENVIRONMENT.get_template(template).render(context).encode(errors="replace").decode()
