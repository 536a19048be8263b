"""A comparison as JSON, and as the tables that the terminal and the report share."""

from __future__ import annotations

from typing import Any, NamedTuple

from glucast.events import local_datetime
from glucast.readers.parsing.notes import printable
from glucast_convert.compare.comparison import Comparison, Entry
from glucast_convert.compare.paired import Difference, has_own_warning
from glucast_evaluate.report.units import Units, number

JSON_VERSION = 1


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    remark: str = ""


def as_json(comparison: Comparison) -> dict[str, Any]:
    reference = comparison.entries[0]
    return {
        "version": JSON_VERSION,
        "person": comparison.trace.person,
        "simulated": comparison.trace.simulated,
        "units": "mg/dL",
        "reference": reference.name,
        "readings": len(reference.run.answers.readings.times),
        "persistence": {
            str(minutes): {"rmse": scores.persistence.rmse, "mae": scores.persistence.mae}
            for minutes, scores in reference.run.scores.horizons.items()
        },
        "bundles": [_entry_json(entry) for entry in comparison.entries],
        "findings": comparison.findings,
        "warnings": comparison.warnings,
    }


def _entry_json(entry: Entry) -> dict[str, Any]:
    horizons = {
        str(minutes): {
            **{"points": scores.points, "refused": scores.refused, "rmse": scores.model.rmse, "mae": scores.model.mae},
            "rmse_difference": entry.paired[minutes].rmse._asdict(),
            "mae_difference": entry.paired[minutes].mae._asdict(),
            "clarke_better": entry.paired[minutes].clarke_better,
            "clarke_worse": entry.paired[minutes].clarke_worse,
        }
        for minutes, scores in entry.run.scores.horizons.items()
    }
    deviation = entry.deviation
    return {
        "name": entry.name,
        "model": entry.bundle.model,
        "runtime": entry.artifact.runtime,
        "precision": entry.artifact.precision,
        **{name: value for name, value in entry.costs._asdict().items() if name != "artifact_index"},
        "latency_us": entry.latency.median_us,
        "latency_p99_us": entry.latency.p99_us,
        "horizons": horizons,
        "largest_deviation": deviation
        and {**deviation._asdict(), "time": local_datetime(deviation.time, 0).isoformat()},
        "low_warnings": {
            "from": "model" if has_own_warning(entry.run.answers) else "forecast",
            "gained": entry.warnings_gained,
            "lost": entry.warnings_lost,
            **entry.lows.as_json(),
        },
    }


def heading(comparison: Comparison) -> str:
    trace, reference = comparison.trace, comparison.entries[0]
    times = reference.run.answers.readings.times
    first, last = (local_datetime(int(time), trace.events[-1].utc_offset_min).date() for time in times[[0, -1]])
    person = printable(trace.person or "The trace") + (" (simulated)" if trace.simulated else "")
    return f"{person}: {len(times):,} readings from {first} to {last}. Differences are from {reference.name}."


def tables(comparison: Comparison, units: Units) -> list[Table]:
    accuracy = [_accuracy(comparison, minutes, units) for minutes in comparison.horizons_min]
    return [*accuracy, _changes(comparison, units), _costs(comparison)]


def _accuracy(comparison: Comparison, minutes: int, units: Units) -> Table:
    reference, rows = comparison.entries[0], []
    for entry in comparison.entries:
        model, paired = entry.run.scores.horizons[minutes].model, entry.paired[minutes]
        rmse, mae = (_difference(difference, units) for difference in (paired.rmse, paired.mae))
        zones = f"{paired.clarke_better} / {paired.clarke_worse}"
        if entry is reference:
            rmse = mae = zones = ""
        rows.append([entry.name, units.error(model.rmse), rmse, units.error(model.mae), mae, zones])
    scores = reference.run.scores.horizons[minutes]
    rows.append(["persistence", units.error(scores.persistence.rmse), "", units.error(scores.persistence.mae), "", ""])
    header = ["Bundle", "RMSE", "Difference (95%)", "MAE", "Difference (95%)", "Clarke better / worse"]
    return Table(f"{minutes} minutes ahead, {units.name}, {scores.points:,} points", header, rows)


def _difference(difference: Difference, units: Units) -> str:
    decimals = 3 + units.decimals
    value, lower, upper = (f"{round((part or 0) / units.mg_dl, decimals) + 0.0:+.{decimals}f}" for part in difference)
    return value if difference.lower is None else f"{value} ({lower} to {upper})"


def _changes(comparison: Comparison, units: Units) -> Table:
    rows = []
    for entry in comparison.entries:
        deviation, lows = entry.deviation, entry.lows
        moved = f"{units.error(deviation.mg_dl)} at {deviation.horizon_min} min" if deviation else "-"
        changes = [moved, f"{entry.warnings_gained} / {entry.warnings_lost}"]
        caught = [f"{lows.caught} of {lows.lows}", number(lows.false_per_day, 2)]
        rows.append([entry.name, *(["", ""] if entry is comparison.entries[0] else changes), *caught])
    header = ["Bundle", f"Largest deviation, {units.name}", "Warnings gained / lost", "Lows caught", "False a day"]
    remark = "For a model with no low warning of its own, a forecast under 70 mg/dL within 30 minutes counts as one."
    all_warn = all(has_own_warning(entry.run.answers) for entry in comparison.entries)
    return Table("Single forecasts and low warnings", header, rows, "" if all_warn else remark)


def _costs(comparison: Comparison) -> Table:
    rows = []
    for entry in comparison.entries:
        costs = entry.costs
        sizes = (f"{size / 1000:,.1f}" for size in (costs.size_bytes, costs.file_bytes))
        latencies = (f"{latency:,.1f}" for latency in entry.latency)
        runs_as = f"{entry.artifact.runtime} {entry.artifact.precision}"
        rows.append([entry.name, runs_as, *sizes, f"{costs.load_ms:,.0f}", *latencies, f"{costs.memory_mb:,.1f}"])
    header = ["Bundle", "Runs as", "Model, kB", "File, kB", "Load, ms", "Latency, µs", "99th, µs", "Memory, MB"]
    remark = "Times are CPU time, and latency is for one row. Memory is the peak of a process that loads only that."
    return Table("Size and speed on this computer", header, rows, remark)
