"""What a runtime must provide."""

from __future__ import annotations

from typing import Callable, Protocol

from glucast.arrays import Array
from glucast.model.bundle import Artifact

# It takes one scaled row in float32, of shape (inputs,), and gives the flat outputs that model/outputs.py lays out.
Predict = Callable[[Array], Array]


class Runtime(Protocol):
    """A module that can run one kind of artifact."""

    def load(self, artifact: Artifact) -> Predict:
        """Make the artifact ready to run. It may raise any error if the artifact is damaged, or cannot run here."""
