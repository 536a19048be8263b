"""Writing a trace as events CSV or as OhioT1DM XML."""

from __future__ import annotations

import csv
import math
from html import escape
from typing import IO

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind, local_datetime
from glucast.formats.ohio_schema import ELEMENTS, MEAL_TYPES, Element, fahrenheit
from glucast.trace import Trace

VALUELESS = frozenset({Kind.SUSPEND, Kind.RESUME, Kind.PUMP_SEEN, Kind.STRESS, Kind.ILLNESS, Kind.HYPO_EVENT})


def write_events(trace: Trace, file: IO[str]) -> None:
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


def write_ohio(trace: Trace, file: IO[str]) -> None:
    """The format has no zones, so every time is on the first event's clock. It has no suspends: they are zero temps."""
    fits = {element.kind for element in ELEMENTS.values()} | {
        Kind.SUSPEND,
        Kind.RESUME,
        Kind.MEAL_TYPE,
        Kind.WIZARD_CARBS,
    }
    for event in trace.events:
        if event.kind not in fits or event.withdrawn or event.arrival != event.time:
            what = f"{event.kind} events" if event.kind not in fits else "events that came late or were withdrawn"
            raise GlucastError(f"OhioT1DM XML cannot hold {what}: write events CSV")
    offset_min = trace.events[0].utc_offset_min if trace.events else 0
    extras: dict[tuple[int, Kind], float] = {
        (e.time, e.kind): e.value for e in trace.events if e.kind in (Kind.MEAL_TYPE, Kind.WIZARD_CARBS)
    }
    label = ' simulated="true"' * trace.simulated
    file.write(f'<patient id="{escape(trace.person)}" weight="99" insulin_type="Humalog"{label}>\n')
    for tag, element in ELEMENTS.items():
        file.write(f"  <{tag}>\n")
        events = (
            _overrides(trace)
            if element.kind is Kind.TEMP_BASAL
            else [e for e in trace.events if e.kind is element.kind]
        )
        for event in events:
            attributes = _ohio_attributes(element, event, offset_min, extras)
            file.write("    <event " + " ".join(f'{name}="{text}"' for name, text in attributes.items()) + "/>\n")
        file.write(f"  </{tag}>\n")
    file.write("</patient>\n")


def _ohio_attributes(
    element: Element, event: Event, offset_min: int, extras: dict[tuple[int, Kind], float]
) -> dict[str, str]:
    def stamp(time: int) -> str:
        return local_datetime(time, offset_min).strftime("%d-%m-%Y %H:%M:%S")

    attributes = {element.start: stamp(event.time)}
    if element.end:
        attributes[element.end] = stamp(event.time + round(event.duration_min * MINUTE))
    if event.kind is Kind.BOLUS:
        attributes["type"] = "square" if event.duration_min else "normal"
        if (event.time, Kind.WIZARD_CARBS) in extras:
            attributes["bwz_carb_input"] = f"{extras.pop((event.time, Kind.WIZARD_CARBS)):g}"
    elif event.kind is Kind.CARBS:
        attributes["type"] = MEAL_TYPES.get(round(extras.pop((event.time, Kind.MEAL_TYPE), 0)), "")
    elif event.kind is Kind.EXERCISE:
        attributes["duration"] = f"{event.duration_min:g}"
    if element.value:
        attributes[element.value] = f"{fahrenheit(event.value) if element.fahrenheit else event.value:.10g}"
    return attributes


def _overrides(trace: Trace) -> list[Event]:
    """Temps and suspends as spans that never overlap, each with the rate that the pump really gave."""
    changes = [event for event in trace.events if event.kind in (Kind.TEMP_BASAL, Kind.SUSPEND, Kind.RESUME)]
    spans, suspended, rate, temp_end = [], False, 0.0, -math.inf
    for event, until in zip(changes, [*(change.time for change in changes[1:]), math.inf]):
        if event.kind is Kind.TEMP_BASAL:
            rate, temp_end = event.value, event.time + event.duration_min * MINUTE
        else:
            suspended = event.kind is Kind.SUSPEND
        end = min(until, trace.events[-1].time + MINUTE if suspended else temp_end)
        if end > event.time:
            spans.append(Event(event.time, Kind.TEMP_BASAL, 0 if suspended else rate, (end - event.time) / MINUTE))
    return spans
