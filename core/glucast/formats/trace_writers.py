"""Writing a trace as events CSV or as OhioT1DM XML."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from html import escape
from typing import IO

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind, local_datetime
from glucast.formats.ohio_schema import ELEMENTS, MEAL_TYPES, OhioElement, to_fahrenheit
from glucast.trace import Trace

# The kinds whose `value` cell may be empty in events CSV.
VALUELESS_KINDS = frozenset({Kind.SUSPEND, Kind.RESUME, Kind.PUMP_SEEN, Kind.STRESS, Kind.ILLNESS, Kind.HYPO_EVENT})

# These have no element of their own in OhioT1DM.
_OHIO_ATTRIBUTE_KINDS = (Kind.MEAL_TYPE, Kind.WIZARD_CARBS)  # attributes of the meal or the bolus at the same time
_OHIO_ZERO_TEMP_KINDS = (Kind.SUSPEND, Kind.RESUME)  # the start and the end of a temp of zero


def write_events(trace: Trace, file: IO[str]) -> None:
    """Write a trace as events CSV, from which `read_trace` gives the same events.

    Args:
        trace: The trace. The columns `known_at`, `withdrawn` and `simulated` appear only if it needs them.
        file: An open text file.
    """
    columns = ["time", "kind", "value", "duration_min"]
    if any(event.known_at is not None for event in trace.events):
        columns.append("known_at")
    if any(event.withdrawn for event in trace.events):
        columns.append("withdrawn")
    if trace.simulated:
        columns.append("simulated")
    writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(map(_csv_row, trace.events))


def _csv_row(event: Event) -> dict[str, str]:
    has_value = event.value or event.kind not in VALUELESS_KINDS
    has_duration = event.duration_min or event.kind is Kind.TEMP_BASAL  # a temp of 0 minutes cancels
    return {
        "time": local_datetime(event.time, event.utc_offset_min).isoformat(),
        "kind": event.kind.value,
        "value": f"{event.value:g}" if has_value else "",
        "duration_min": f"{event.duration_min:g}" if has_duration else "",
        "known_at": "" if event.known_at is None else local_datetime(event.known_at, event.utc_offset_min).isoformat(),
        "withdrawn": "1" if event.withdrawn else "",
        "simulated": "1",  # on every row, so that no cut or sort of the file loses the label
    }


def write_ohio(trace: Trace, file: IO[str]) -> None:
    """Write a trace as OhioT1DM XML.

    The format has no zones, so every time is on the first event's clock. It has no suspends, so they become zero temps.

    Args:
        trace: The trace.
        file: An open text file.

    Raises:
        GlucastError: The format cannot hold one of the events. Nothing has been written then.
    """
    _check_fits_ohio(trace)
    formatter = _OhioFormatter(trace)
    label = ' simulated="true"' if trace.simulated else ""
    file.write(f'<patient id="{escape(trace.person)}" weight="99" insulin_type="Humalog"{label}>\n')
    for tag, element in ELEMENTS.items():
        if element.kind is Kind.TEMP_BASAL:
            events = _delivered_temps(trace.events)
        else:
            events = [event for event in trace.events if event.kind is element.kind]
        file.write(f"  <{tag}>\n")
        for event in events:
            file.write(f"    {formatter.format_event(element, event)}\n")
        file.write(f"  </{tag}>\n")
    file.write("</patient>\n")


def _check_fits_ohio(trace: Trace) -> None:
    kinds = {element.kind for element in ELEMENTS.values()}.union(_OHIO_ATTRIBUTE_KINDS, _OHIO_ZERO_TEMP_KINDS)
    for event in trace.events:
        if event.kind not in kinds:
            raise GlucastError(f"OhioT1DM XML cannot hold {event.kind} events: write events CSV")
        if event.withdrawn or event.arrival != event.time:
            raise GlucastError("OhioT1DM XML cannot hold events that came late or were withdrawn: write events CSV")


class _OhioFormatter:
    """Formats the `<event>` tags of one trace. Each meal type and wizard entry is used once."""

    def __init__(self, trace: Trace) -> None:
        self._utc_offset_min = trace.events[0].utc_offset_min if trace.events else 0
        self._meal_types = {event.time: event.value for event in trace.events if event.kind is Kind.MEAL_TYPE}
        self._wizard_carbs_g = {event.time: event.value for event in trace.events if event.kind is Kind.WIZARD_CARBS}

    def format_event(self, element: OhioElement, event: Event) -> str:
        attributes = {element.start: self._format_time(event.time)}
        if element.end:
            attributes[element.end] = self._format_time(event.time + round(event.duration_min * MINUTE))
        if event.kind is Kind.BOLUS:
            attributes["type"] = "square" if event.duration_min else "normal"
            if event.time in self._wizard_carbs_g:
                attributes["bwz_carb_input"] = f"{self._wizard_carbs_g.pop(event.time):g}"
        elif event.kind is Kind.CARBS:
            meal_type = round(self._meal_types.pop(event.time, 0))
            attributes["type"] = MEAL_TYPES.get(meal_type, "")
        elif event.kind is Kind.EXERCISE:
            attributes["duration"] = f"{event.duration_min:g}"
        if element.value:
            value = to_fahrenheit(event.value) if element.in_fahrenheit else event.value
            attributes[element.value] = f"{value:.10g}"
        written = " ".join(f'{name}="{text}"' for name, text in attributes.items())
        return f"<event {written}/>"

    def _format_time(self, time: int) -> str:
        return local_datetime(time, self._utc_offset_min).strftime("%d-%m-%Y %H:%M:%S")


def _delivered_temps(events: Sequence[Event]) -> list[Event]:
    """Turn temps and suspends into temps that never overlap, each with the rate that the pump really gave."""
    changes = [event for event in events if event.kind is Kind.TEMP_BASAL or event.kind in _OHIO_ZERO_TEMP_KINDS]
    next_change_times: list[float] = [change.time for change in changes[1:]]
    next_change_times.append(math.inf)

    temps = []
    is_suspended = False
    temp_rate = 0.0
    temp_end = -math.inf
    for change, next_change_time in zip(changes, next_change_times):
        if change.kind is Kind.TEMP_BASAL:
            temp_rate = change.value
            temp_end = change.time + change.duration_min * MINUTE
        else:
            is_suspended = change.kind is Kind.SUSPEND
        if is_suspended:
            rate = 0.0
            end = min(next_change_time, events[-1].time + MINUTE)  # an open suspend outlasts the trace
        else:
            rate = temp_rate
            end = min(next_change_time, temp_end)
        if end > change.time:
            temps.append(Event(change.time, Kind.TEMP_BASAL, rate, duration_min=(end - change.time) / MINUTE))
    return temps
