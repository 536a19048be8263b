"""The errors that a user can mend."""

from __future__ import annotations

import importlib
from typing import Any


class GlucastError(Exception):
    """Bad input or a missing part. The message names the file, the place and the cause."""


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error


def missing_extra(module: str, extra: str) -> GlucastError:
    return GlucastError(f"this needs {module}: in glucast's folder, run pip install '.[{extra}]'")
