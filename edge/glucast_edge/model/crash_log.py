"""The file in the state folder which says that a bundle's native code has crashed on this rig."""

from __future__ import annotations

from pathlib import Path

from glucast.errors import GlucastError
from glucast.files import replacing

# The first release left a traceback in this file after any crash, and only one through the runtimes blames the model.
_BLAME = "/runtimes/"


class NativeCrash(BaseException):
    """The model's native code has crashed, and the crash log says so. The daemon must start again from its store.

    It is no `Exception`, so that it passes the handlers which turn a model's errors into a refusal.
    """


class CrashLog:
    """Keeps a bundle's native artifacts from running again, until the user deletes the file at `path`."""

    def __init__(self, state: Path, model_identity: str) -> None:
        self.path = state / f"crash-{model_identity}.log"

    def has_crash(self) -> bool:
        """Tell whether a crash of the native code is on record."""
        try:
            return _BLAME.encode() in self.path.read_bytes()
        except OSError:
            return False

    def write(self, cause: str) -> bool:
        """Record a crash, and tell whether the disk had room for that."""
        try:
            with replacing(self.path) as file:
                file.write(f"Native code under glucast/model{_BLAME} crashed on a reading: {cause}\n")
        except GlucastError:
            return False
        return True
