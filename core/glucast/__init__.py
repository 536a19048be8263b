"""Blood glucose forecasts: load a bundle, feed events, get forecasts.

The names in `__all__` are the public API. Every other module and package may change between releases.

To follow one reading through the code, start at `Forecaster.feed` in forecaster.py. It passes through these folders:

    state/      keeps the events, looks at them from the reading, and decides whether they can be trusted
    therapy/    works out the insulin and carbs that were delivered, and how much of them is still on board
    features/   turns that view into one row of numbers
    model/      scales the row, and runs the bundle's model on it
    online/     corrects the model's outputs for this person, and decides the low warning

readers/ and formats/ read and write files, and inspection/ describes them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from glucast.errors import GlucastError
from glucast.events import Event, Kind
from glucast.forecast import Forecast, Status
from glucast.forecaster import Forecaster
from glucast.model.bundle import Bundle, load_bundle
from glucast.trace import Trace

if TYPE_CHECKING:
    from glucast.readers import read_trace

__version__ = "0.1.0"
__all__ = [
    "Bundle",
    "Event",
    "Forecast",
    "Forecaster",
    "GlucastError",
    "Kind",
    "Status",
    "Trace",
    "load_bundle",
    "read_trace",
]


def __getattr__(name: str) -> Any:
    """Import the readers only when they are asked for: the daemon starts faster and smaller without them."""
    if name == "read_trace":
        from glucast.readers import read_trace

        return read_trace
    raise AttributeError(f"module 'glucast' has no attribute {name!r}")
