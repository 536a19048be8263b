"""Renders self-contained HTML pages from Jinja2 templates.

Every page extends `templates/base.html`, and draws its tables and charts with the macros of `parts.html` and
`chart.html`. Another package keeps its own templates in a folder of its own, from which it can use these three.

Autoescape is on, so a `str` is always text. Only `Markup`, which `render` gives, goes into a page as it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from glucast import __version__
from glucast.files import replacing

TEMPLATES = Path(__file__).with_name("templates")


class Tile(NamedTuple):
    """A headline figure at the top of a page.

    Attributes:
        label: What the figure is.
        value: The figure, in large type.
        remark: A line under it.
        unit: Shown in small type after the figure.
    """

    label: str
    value: str
    remark: str
    unit: str = ""


def render(template: Path, context: Mapping[str, object]) -> Markup:
    """Fill a template in.

    Args:
        template: Its file. The templates that it names are sought beside it, and then in `TEMPLATES`.
        context: Its variables. To use one that is missing is an error, and never an empty place on the page.
    """
    return Markup(_environment(template.parent).get_template(template.name).render(context))


def write_page(path: Path | str, template: Path, context: Mapping[str, object]) -> None:
    """Render a template that extends base.html, and put it at `path` whole or not at all.

    Raises:
        GlucastError: The file cannot be written.
    """
    page = render(template, context)
    with replacing(path, "wb") as file:
        # A file's name, and so a person's, need not be valid UTF-8.
        file.write(page.encode(errors="replace"))


@cache
def _environment(folder: Path) -> Environment:
    environment = Environment(
        loader=FileSystemLoader([folder, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["version"] = __version__
    return environment
