"""Numbers and keywords, as people and programs write them."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache

from glucast.readers.parsing.notes import BadRow

# A number with its thousands grouped, such as 1 234, 1,234,567 or 1.234,5.
_GROUPED = re.compile(
    r"-?[1-9]\d{0,2}(?P<mark>[ ,.'’])\d{3}(?P<more_groups>(?P=mark)\d{3})*(?P<decimals>(?!(?P=mark))[.,]\d+)?"
)
_UNIT_SUFFIX = re.compile(r"(?i)(g|grams|i?u|units?|u/hr?|min|mg/dl|mmol/l)$")


def keyword(text: object) -> str:
    """Reduce a name or a label to its letters and digits in lower case, so that its spellings compare equal.

    "Glucose (mg/dL)" gives "glucosemgdl". Anything but a string gives "".
    """
    return _keyword(text) if isinstance(text, str) else ""


@lru_cache(maxsize=1024)
def _keyword(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def parse_number(found: object) -> float:
    """Read a finite number.

    Args:
        found: A cell or a JSON value. Text may have a decimal comma, grouped thousands, or a unit after the number.

    Raises:
        BadRow: It is empty, or is not a finite number.
    """
    try:
        if isinstance(found, str):
            value = _parse_text(found)
        elif isinstance(found, (int, float)) and not isinstance(found, bool):
            value = float(found)
        else:
            value = math.nan
    except (ValueError, OverflowError):
        value = math.nan
    if math.isfinite(value):
        return value
    if found is None or found == "":
        raise BadRow("no value")
    raise BadRow("not a number", found)


def number_or_zero(found: object) -> float:
    """Read a number as `parse_number` does, but give zero for a field that is absent, null or empty."""
    return 0.0 if found is None or found == "" else parse_number(found)


def _parse_text(text: str) -> float:
    if "_" in text:  # Python would read 1_0 as 10
        return math.nan
    try:
        return float(text)
    except ValueError:
        return float(_to_python_notation(text))


def _to_python_notation(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip()
    text = _UNIT_SUFFIX.sub("", text).strip()
    grouped = _GROUPED.fullmatch(text)
    # A lone point or comma, as in 1,234, is taken for the decimal mark.
    if grouped and (grouped["mark"] not in ",." or grouped["more_groups"] or grouped["decimals"]):
        text = text.replace(grouped["mark"], "")
    return text.replace(",", ".")
