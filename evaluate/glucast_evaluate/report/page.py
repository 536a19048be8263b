"""Self-contained HTML pages. A plain `str` is always text, and is escaped; only `Html` is markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from glucast import __version__
from glucast.files import replacing

_STYLE = Path(__file__).with_name("page.css")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # a page runs nothing and fetches nothing


class Html(str):
    """Markup that `tag` made."""


def join(children: Iterable[object]) -> Html:
    """None is left out, so that a part can be optional."""
    return Html("".join(item if isinstance(item, Html) else escape(str(item)) for item in children if item is not None))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element. In an attribute's name, `_` stands for `-`, and a last one is dropped, as in `class_`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>" + ("" if name in ("meta", "link") else f"{join(children)}</{name}>"))


def section(title: str, *content: object) -> Html:
    return tag("section", tag("h2", title), *content)


def paragraph(*content: object) -> Html:
    return tag("p", *content)


def notice(text: str, kind: str = "warning") -> Html:
    """The kinds are good, warning and bad."""
    return tag("p", text, class_=f"notice {kind}")


def tiles(*figures: tuple[str, str, str]) -> Html:
    """Headline figures: a label, a value and a remark each."""
    cards = (tag("div", tag("span", label), tag("b", value), tag("small", remark)) for label, value, remark in figures)
    return tag("div", *cards, class_="tiles")


def columns(*content: object) -> Html:
    """Side by side, where the window is wide enough."""
    return tag("div", *content, class_="columns")


def folded(title: str, *content: object) -> Html:
    return tag("details", tag("summary", title), *content)


def table(header: Sequence[object], rows: Iterable[Sequence[object]], text_columns: int = 1) -> Html:
    """The columns after the first `text_columns` hold numbers, and are set to the right."""

    def row(cells: Sequence[object], name: str) -> Html:
        kinds = ("text" if position < text_columns else None for position in range(len(cells)))
        return tag("tr", *(tag(name, cell, class_=kind) for cell, kind in zip(cells, kinds)))

    body = tag("tbody", *(row(cells, "td") for cells in rows))
    return tag("div", tag("table", tag("thead", row(header, "th")), body), class_="table")


def page(title: str, *content: object, subtitle: str | None = None) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Html(_STYLE.read_text(encoding="utf-8"))),
    )
    header = tag("header", tag("h1", title), subtitle and paragraph(subtitle))
    footer = tag("footer", f"glucast {__version__}. Not a medical device: it advises, and never doses.")
    return f"<!doctype html>\n{tag('html', head, tag('body', header, tag('main', *content), footer), lang='en')}\n"


def write_page(path: Path | str, title: str, *content: object, subtitle: str | None = None) -> None:
    with replacing(path, "wb") as file:
        # A file's name, and so a person's, need not be valid UTF-8.
        file.write(page(title, *content, subtitle=subtitle).encode(errors="replace"))
