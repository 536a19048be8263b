"""XML within limits. No document type is accepted, so no entity can expand or fetch anything."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from glucast.errors import GlucastError
from glucast.readers.parsing.limits import DEEPEST_NESTING

DOCTYPE_REFUSAL = "has a DOCTYPE, which could declare entities; none is allowed"
_CUT_OFF_CODES = (
    expat.errors.codes[expat.errors.XML_ERROR_NO_ELEMENTS],
    expat.errors.codes[expat.errors.XML_ERROR_UNCLOSED_TOKEN],
)

ElementVisitor = Callable[[list[str], dict[str, str], int], None]


class XmlSyntaxError(GlucastError):
    """A file is not well-formed XML."""

    def __init__(self, name: str, line: int, expat_code: int) -> None:
        if expat_code in _CUT_OFF_CODES:
            cause = "the XML is cut off"
        else:
            cause = f"not valid XML ({expat.ErrorString(expat_code)})"
        super().__init__(f"{name}, line {line}: {cause}")


def walk_xml(document: str | bytes, name: str, visit: ElementVisitor) -> None:
    """Visit each element of a document in turn, without building a tree.

    Args:
        document: The XML.
        name: The file's name, for messages.
        visit: Takes the tags from the root down to the element (in lower case, and without their namespaces), the
            element's attributes, and its line.

    Raises:
        XmlSyntaxError: The document is not well formed.
        GlucastError: It has a DOCTYPE, or is nested too deeply.
    """
    parser = expat.ParserCreate()
    tags: list[str] = []

    def refuse(cause: str) -> NoReturn:
        raise GlucastError(f"{name}, line {parser.CurrentLineNumber}: {cause}")

    def enter_element(tag: str, attributes: dict[str, str]) -> None:
        tags.append(tag.rpartition(":")[2].lower())
        if len(tags) > DEEPEST_NESTING:
            refuse(f"is nested deeper than the limit of {DEEPEST_NESTING} levels")
        visit(tags, attributes, parser.CurrentLineNumber)

    parser.StartElementHandler = enter_element
    parser.EndElementHandler = lambda _: tags.pop()
    parser.StartDoctypeDeclHandler = lambda *_: refuse(DOCTYPE_REFUSAL)
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        raise XmlSyntaxError(name, error.lineno, error.code) from None
