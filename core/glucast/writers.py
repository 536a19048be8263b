"""Writing a trace as events CSV or as OhioT1DM XML."""

from __future__ import annotations

import csv
from typing import TextIO

from glucast.events import Kind, local_datetime
from glucast.trace import Trace

VALUELESS = frozenset({Kind.SUSPEND, Kind.RESUME, Kind.PUMP_SEEN, Kind.STRESS, Kind.ILLNESS, Kind.HYPO_EVENT})


def write_events(trace: Trace, file: TextIO) -> None:
    """The columns after the first four appear only where the trace needs them."""
    events = trace.events
    columns = ["time", "kind", "value", "duration_min"]
    columns += ["known_at"] * any(event.known_at is not None for event in events)
    columns += ["withdrawn"] * any(event.withdrawn for event in events)
    columns += ["simulated"] * trace.simulated  # on every row, so that no cut or sort of the file loses the label
    writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for event in events:
        offset_min, known_at = event.utc_offset_min, event.known_at
        writer.writerow(
            {
                "time": local_datetime(event.time, offset_min).isoformat(),
                "kind": event.kind.value,
                "value": f"{event.value:g}" if event.value or event.kind not in VALUELESS else "",
                "duration_min": f"{event.duration_min:g}"
                if event.duration_min or event.kind is Kind.TEMP_BASAL
                else "",
                "known_at": "" if known_at is None else local_datetime(known_at, offset_min).isoformat(),
                "withdrawn": "1" * event.withdrawn,
                "simulated": "1",
            }
        )
