"""A comparison of bundles as JSON, and as the tables that the terminal and the report share."""

from __future__ import annotations

from typing import Any

from glucast.events import local_datetime
from glucast.model.outputs import RISKS
from glucast.readers.parsing.notes import printable
from glucast_convert.compare.comparison import ComparedBundle, Comparison
from glucast_convert.compare.paired import Difference, has_own_warning
from glucast_evaluate.report.table import Table
from glucast_evaluate.report.units import Units, number

JSON_VERSION = 1
_DIFFERENCE_DECIMALS = 3  # in mg/dL, since conversion often moves an error by only thousandths


def as_json(comparison: Comparison) -> dict[str, Any]:
    """Give what `glucast compare --json` prints. Glucose is always in mg/dL here."""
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


def _entry_json(entry: ComparedBundle) -> dict[str, Any]:
    costs = entry.costs._asdict()
    del costs["artifact_index"]  # "runtime" and "precision" say which artifact ran
    deviation = None
    if entry.deviation:
        deviation = entry.deviation._asdict()
        deviation["time"] = local_datetime(entry.deviation.time).isoformat()
    return {
        "name": entry.name,
        "model": entry.bundle.model,
        "runtime": entry.artifact.runtime,
        "precision": entry.artifact.precision,
        **costs,
        "latency_us": entry.latency.median_us,
        "latency_p99_us": entry.latency.p99_us,
        "horizons": {str(minutes): _horizon_json(entry, minutes) for minutes in entry.run.scores.horizons},
        "largest_deviation": deviation,
        "largest_band_move": entry.band_move,
        "largest_probability_moves": entry.probability_moves,
        "gate": entry.gate,
        "low_warnings": {
            "from": "model" if has_own_warning(entry.run.answers) else "forecast",
            "gained": entry.warnings_gained,
            "lost": entry.warnings_lost,
            **entry.lows.as_json(),
        },
    }


def _horizon_json(entry: ComparedBundle, minutes: int) -> dict[str, Any]:
    scores = entry.run.scores.horizons[minutes]
    paired = entry.paired[minutes]
    return {
        "points": scores.points,
        "refused": scores.refused,
        "rmse": scores.model.rmse,
        "mae": scores.model.mae,
        "band_coverage_percent": entry.run.pairs[minutes].coverage_percent,
        "rmse_difference": paired.rmse._asdict(),
        "mae_difference": paired.mae._asdict(),
        "clarke_better": paired.clarke_better,
        "clarke_worse": paired.clarke_worse,
    }


def heading(comparison: Comparison) -> str:
    """Say whose readings were forecast, between which dates, and which bundle is the reference."""
    trace = comparison.trace
    reference = comparison.entries[0]
    times = reference.run.answers.readings.times
    offset_min = trace.events[-1].utc_offset_min
    first = local_datetime(int(times[0]), offset_min).date()
    last = local_datetime(int(times[-1]), offset_min).date()
    person = printable(trace.person or "The trace")
    if trace.simulated:
        person += " (simulated)"
    return f"{person}: {len(times):,} readings from {first} to {last}. Differences are from {reference.name}."


def tables(comparison: Comparison, units: Units) -> list[Table]:
    """Give every table in the terminal's order: the accuracy at each horizon, the warnings, and the costs."""
    accuracy = [accuracy_table(comparison, minutes, units) for minutes in comparison.horizons_min]
    return [*accuracy, *warning_tables(comparison, units), costs_table(comparison)]


def accuracy_table(comparison: Comparison, minutes: int, units: Units) -> Table:
    """Tabulate each bundle's errors at one horizon with their differences from the reference, and then persistence."""
    header = ["Bundle", "RMSE", "Difference (95%)", "MAE", "Difference (95%)", "Clarke better / worse"]
    reference, *others = comparison.entries
    scores = reference.run.scores.horizons[minutes]
    rows = [[reference.name, units.error(scores.model.rmse), "", units.error(scores.model.mae), "", ""]]
    for entry in others:
        errors = entry.run.scores.horizons[minutes].model
        paired = entry.paired[minutes]
        rows.append(
            [
                entry.name,
                units.error(errors.rmse),
                _difference_text(paired.rmse, units),
                units.error(errors.mae),
                _difference_text(paired.mae, units),
                f"{paired.clarke_better} / {paired.clarke_worse}",
            ]
        )
    rows.append(["persistence", units.error(scores.persistence.rmse), "", units.error(scores.persistence.mae), "", ""])
    return Table(f"{minutes} minutes ahead, {units.name}, {scores.points:,} points", header, rows)


def _difference_text(difference: Difference, units: Units) -> str:
    decimals = _DIFFERENCE_DECIMALS + units.decimals

    def signed(mg_dl: float) -> str:
        text = number(mg_dl / units.mg_dl, decimals)
        return text if text.startswith("-") else f"+{text}"

    if difference.lower is None or difference.upper is None:
        return signed(difference.value)
    return f"{signed(difference.value)} ({signed(difference.lower)} to {signed(difference.upper)})"


def warning_tables(comparison: Comparison, units: Units) -> list[Table]:
    """Give the tables of warnings, bands, probabilities and doses, leaving out any that no bundle has figures for."""
    candidates = [_changes_table(comparison, units), _bands_table(comparison, units), _doses_table(comparison, units)]
    return [table for table in candidates if table.rows]


def _changes_table(comparison: Comparison, units: Units) -> Table:
    """Tabulate what a mean error hides: the single forecast that moved most, and the low warnings that changed."""
    header = ["Bundle", f"Largest deviation, {units.name}", "Warnings gained / lost", "Lows caught", "False a day"]
    rows = []
    for position, entry in enumerate(comparison.entries):
        changes = ["", ""] if position == 0 else _changes_from_reference(entry, units)
        lows = entry.lows
        rows.append([entry.name, *changes, f"{lows.caught} of {lows.lows}", number(lows.false_per_day, 2)])
    note = ""
    if not all(has_own_warning(entry.run.answers) for entry in comparison.entries):
        note = "For a model with no low warning of its own, a forecast under 70 mg/dL within 30 minutes counts as one."
    return Table("Single forecasts and low warnings", header, rows, note)


def _changes_from_reference(entry: ComparedBundle, units: Units) -> list[str]:
    deviation = entry.deviation
    largest = f"{units.error(deviation.mg_dl)} at {deviation.horizon_min} min" if deviation else "-"
    return [largest, f"{entry.warnings_gained} / {entry.warnings_lost}"]


def _bands_table(comparison: Comparison, units: Units) -> Table:
    """Tabulate the band's coverage, and how far the band and each probability lie from the reference's at most."""
    header = [
        "Bundle",
        *(f"In band, {minutes} min" for minutes in comparison.horizons_min),
        f"Edge, {units.name}",
        *(f"P(<{risk.under_mg_dl:g}, {risk.within_min} min)" for risk in RISKS),
    ]
    rows = []
    for position, entry in enumerate(comparison.entries):
        if not has_own_warning(entry.run.answers):
            continue
        coverages = [number(entry.run.pairs[minutes].coverage_percent, 1) for minutes in comparison.horizons_min]
        edge = "-" if entry.band_move is None else units.error(entry.band_move)
        moves = [edge, *(number(move, 3) for move in entry.probability_moves.values())]
        rows.append([entry.name, *coverages, *(moves if position else [""] * len(moves))])
    note = (
        "The band should hold 80% of readings. Edge and P are the largest differences from the first bundle in an "
        "edge of the band, and in the probability of a reading under that many mg/dL within that time."
    )
    return Table("Bands and probabilities", header, rows, note)


def _doses_table(comparison: Comparison, units: Units) -> Table:
    """Tabulate how far converting broke the default model's monotonicity, as the gate measured it."""
    header = ["Bundle", f"Forecast, {units.name}", "Probability"]
    rows = []
    for entry in comparison.entries:
        gate = entry.gate or {}
        if wrong_way := (gate.get("calibrated") or {}).get("wrong_way"):
            rows.append([entry.name, units.error(wrong_way["mg_dl"]), number(wrong_way["probability"], 4)])
    note = (
        "The gate added insulin and carbs to the model's own validation rows. The original never moves the wrong way."
    )
    return Table("Largest move the wrong way with a dose", header, rows, note)


def costs_table(comparison: Comparison) -> Table:
    """Tabulate each bundle's size, its time to load and to run, and its memory."""
    header = ["Bundle", "Runs as", "Model, kB", "File, kB", "Load, ms", "Latency, µs", "99th, µs", "Memory, MB"]
    rows = [
        [
            entry.name,
            f"{entry.artifact.runtime} {entry.artifact.precision}",
            f"{entry.costs.size_bytes / 1000:,.1f}",
            f"{entry.costs.file_bytes / 1000:,.1f}",
            f"{entry.costs.load_ms:,.0f}",
            f"{entry.latency.median_us:,.1f}",
            f"{entry.latency.p99_us:,.1f}",
            f"{entry.costs.memory_mb:,.1f}",
        ]
        for entry in comparison.entries
    ]
    note = "Times are CPU time, and latency is for one row. Memory is the peak of a process that loads only that."
    return Table("Size and speed on this computer", header, rows, note)
