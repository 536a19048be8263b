"""Blood glucose forecasts: load a bundle, feed events, get forecasts.

The names in `__all__` are the public API. Every other module and package may change between releases.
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
    # The daemon starts faster and smaller without the readers.
    if name == "read_trace":
        from glucast.readers import read_trace

        return read_trace
    raise AttributeError(f"module 'glucast' has no attribute {name!r}")
