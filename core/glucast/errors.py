"""The errors that a user can mend, which the command line shows without a traceback."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any


class GlucastError(Exception):
    """An input is bad, or a part is missing. The message names the file, the place and the cause."""


def require(module: str, extra: str) -> Any:
    """Import a third-party module that the plain install lacks.

    Args:
        module: The module's import name.
        extra: The extra of glucast that installs it.

    Raises:
        GlucastError: The module cannot be imported. The message says how to install it.
    """
    try:
        return importlib.import_module(module)  # noqa: TID251
    except ImportError as error:
        raise missing_extra(module, extra) from error


def missing_extra(module: str, extra: str) -> GlucastError:
    """Make the error that tells the user which extra of glucast installs a missing module."""
    cure = f"in glucast's folder, run pip install '.[{extra}]'"
    if Path(sys.prefix, "archive.json").is_file():
        return GlucastError(f"this needs {module}, which a rig's archive lacks. Do it on a PC: {cure}")
    return GlucastError(f"this needs {module}: {cure}")
