"""Changing some keys in the text of a settings file, and leaving every other character as its owner typed it."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

# A settings file is flat, and its values are strings, numbers and booleans.
_ASSIGNMENT = re.compile(
    r"""
    (?P<before> (?: ^ | (?<=\r) ) [\ufeff \t]* ["']? (?P<key> [\w-]+ ) ["']? [ \t]* = [ \t]* )
    (?: "{3} (?: \\. | [^\\] )*? "{3,5}
      | '{3} .*? '{3,5}
      | " (?: \\. | [^"\\] )* "
      | ' [^']* '
      | [^\s#]+
    )
    (?P<after> [ \t]* \r?\n? )
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)


def with_settings(text: str, settings: Mapping[str, Any]) -> str:
    """Give a settings file's text with some values replaced. Keys that it lacks are added at its end."""
    replaced = set()

    def replace(assignment: re.Match[str]) -> str:
        key = _key_of(assignment)
        if key not in settings:
            return assignment[0]
        replaced.add(key)
        return assignment["before"] + _spell(settings[key]) + assignment["after"]

    text = _ASSIGNMENT.sub(replace, text)
    line_end = "\r\n" if "\r\n" in text else "\n"
    added = "".join(f"{key} = {_spell(value)}{line_end}" for key, value in settings.items() if key not in replaced)
    if added and text and not text.endswith("\n"):
        text += line_end
    return text + added


def without_settings(text: str, keys: Collection[str]) -> str:
    """Give a settings file's text without some keys. A comment beside one stays."""
    return _ASSIGNMENT.sub(lambda assignment: "" if _key_of(assignment) in keys else assignment[0], text)


def _key_of(assignment: re.Match[str]) -> str:
    return assignment["key"].replace("-", "_")


def _spell(value: Any) -> str:
    """TOML spells these values as JSON does. A path becomes a string."""
    return json.dumps(value, ensure_ascii=False, default=str)
