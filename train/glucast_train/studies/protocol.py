"""What `glucast study` expects of a study."""

from __future__ import annotations

from typing import Protocol

from glucast_train.studies.lab import Lab
from glucast_train.studies.tables import Figures


class Study(Protocol):
    """One experiment. A study is a module that has this function."""

    def run(self, lab: Lab) -> list[Figures]:
        """Ask the lab for fits, and give their figures in the order in which they are shown."""
