"""XML within limits. No document type is accepted, so no entity can expand or fetch anything."""

from __future__ import annotations

from collections.abc import Callable
from xml.parsers import expat

from glucast.errors import GlucastError
from glucast.readers.parsing.input_files import DEEPEST_NESTING, InputFile

Visit = Callable[[list[str], dict[str, str], int], None]


def parse_xml(source: InputFile, visit: Visit, visit_text: Callable[[list[str], str], None] | None = None) -> None:
    """Call `visit` with each element's path of tags, its attributes and its line, and `visit_text` with its text."""
    parser = expat.ParserCreate()
    path: list[str] = []

    def refuse(cause: str) -> None:
        raise GlucastError(f"{source.name}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        path.append(tag.rpartition(":")[2].lower())
        if len(path) > DEEPEST_NESTING:
            refuse(f"is nested deeper than the limit of {DEEPEST_NESTING} levels")
        visit(path, attributes, parser.CurrentLineNumber)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: path.pop()
    parser.StartDoctypeDeclHandler = lambda *_: refuse("has a DOCTYPE, which could declare entities; none is allowed")
    if visit_text:
        parser.CharacterDataHandler = lambda text: visit_text(path, text)
    try:
        parser.Parse(source.text().lstrip(), True)
    except expat.ExpatError as error:
        cut_off = error.code in (
            expat.errors.codes[expat.errors.XML_ERROR_NO_ELEMENTS],
            expat.errors.codes[expat.errors.XML_ERROR_UNCLOSED_TOKEN],
        )
        cause = "the XML is cut off" if cut_off else f"not valid XML ({expat.ErrorString(error.code)})"
        raise GlucastError(f"{source.name}, line {error.lineno}: {cause}") from None
