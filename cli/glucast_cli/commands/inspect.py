"""`glucast inspect`: the reports of `glucast.inspection`, as JSON or as text for a terminal."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from glucast.readers.parsing.notes import printable
from glucast_cli import options
from glucast_cli.traces import TraceOptions, trace_options

Report = dict[str, Any]  # what `inspect_trace` or `inspect_bundle` gives, or a part of it

_RECENT_DAYS = 14
_GAPS_SHOWN = 2
_GLUCOSE_HEADINGS = ["Coverage %", "Mean", "In range %"]
_AMOUNT_HEADINGS = {"basal_u": "Basal U", "bolus_u": "Bolus U", "long_acting_u": "Long-acting U", "carbs_g": "Carbs g"}


@click.command("inspect")
@click.argument("path", metavar="TRACE|BUNDLE", type=options.PATH)
@click.option("--all-days", is_flag=True, help=f"List every day, and not only the last {_RECENT_DAYS}.")
@options.units
@trace_options
@options.as_json
def command(path: Path, all_days: bool, units: str, trace_options: TraceOptions, as_json: bool) -> None:
    """Say what is in a trace, a data set or a bundle, and what is wrong with it."""
    report = _inspect(path, trace_options)
    if as_json:
        options.echo_json(report)
    elif report["type"] == "data_set":
        _echo_data_set(report["people"], units)
    elif report["type"] == "bundle":
        _echo_bundle(report)
    else:
        _echo_trace(report, units, all_days)


def _inspect(path: Path, trace_options: TraceOptions) -> Report:
    from glucast.model.bundle import is_bundle

    if os.access(path, os.R_OK) and (is_bundle(path) or path.suffix == ".glucast"):
        from glucast.inspection.bundle import inspect_bundle

        return inspect_bundle(path)

    from glucast.inspection.trace import inspect_trace

    people = [inspect_trace(trace) for trace in trace_options.read_all_without_notes([path])]
    return people[0] if len(people) == 1 else {"type": "data_set", "people": people}


def _echo_trace(report: Report, units: str, all_days: bool) -> None:
    facts = {
        "Person": f"{_person_label(report)}, read as {report['format']}",
        "Span": f"{_to_minute(report['start'])} to {_to_minute(report['end'])}, {report['days']:.1f} days",
    }
    if report["test_start"]:
        facts["Test span"] = f"from {_to_minute(report['test_start'])}"
    facts["Events"] = ", ".join(f"{count:,} {kind}" for kind, count in report["events"].items())
    if report["glucose"]:
        facts.update(_glucose_facts(report["glucose"], units))
    _echo_facts(facts)
    click.echo()
    _echo_days(report, units, all_days)
    _echo_remarks(report["notes"], report["warnings"])


def _glucose_facts(glucose: Report, units: str) -> dict[str, str]:
    first = _to_minute(glucose["first"])
    last = _to_minute(glucose["last"])
    return {
        "Readings": f"{glucose['readings']:,}, every {glucose['interval_min']:g} min",
        "Coverage": f"{glucose['coverage_percent']}% of {first} to {last}",
        "Gaps": _describe_gaps(glucose),
        "Glucose": f"mean {_format_glucose(glucose['mean'], units)} {units}, CV {glucose['cv_percent']}%",
        "Time in range": _describe_ranges(glucose["time_in_range_percent"], units),
    }


def _describe_gaps(glucose: Report) -> str:
    from glucast.events import MINUTE
    from glucast.readings import GAP_S

    text = f"{glucose['gaps']} over {GAP_S // MINUTE} min"
    longest = glucose["longest_gaps"][:_GAPS_SHOWN]
    if longest:
        examples = ", ".join(f"{gap['minutes'] / 60:.1f} h from {_to_minute(gap['start'])}" for gap in longest)
        text += f", {glucose['gap_hours']} h in all; longest {examples}"
    return text


def _describe_ranges(percents: dict[str, float], units: str) -> str:
    """The limits are those of the consensus ranges, in mg/dL."""
    below = percents["very_low"] + percents["low"]
    above = percents["high"] + percents["very_high"]
    return (
        f"{percents['in_range']}% from {_format_glucose(70, units)} to {_format_glucose(180, units)}; "
        f"{below:.1f}% below ({percents['very_low']}% under {_format_glucose(54, units)}); "
        f"{above:.1f}% above ({percents['very_high']}% over {_format_glucose(250, units)})"
    )


def _echo_days(report: Report, units: str, all_days: bool) -> None:
    known_amounts = [key for key in _AMOUNT_HEADINGS if report["totals"][key] is not None]
    days = report["daily"] if all_days else report["daily"][-_RECENT_DAYS:]
    rows = []
    for day in days:
        glucose_cells = _glucose_cells(day["coverage_percent"], day["mean"], day["in_range_percent"], units)
        rows.append([day["date"], *glucose_cells, *_amount_cells(day, known_amounts)])
    if known_amounts:
        blanks = [""] * len(_GLUCOSE_HEADINGS)
        rows.append(["Daily mean", *blanks, *_amount_cells(report["daily_mean"], known_amounts)])
        rows.append(["Total", *blanks, *_amount_cells(report["totals"], known_amounts)])
    amount_headings = [_AMOUNT_HEADINGS[key] for key in known_amounts]
    options.echo_table(["Day", *_GLUCOSE_HEADINGS, *amount_headings], rows)
    if len(days) < len(report["daily"]):
        click.echo(f"The last {len(days)} of {len(report['daily'])} days; --all-days lists them all.")


def _echo_data_set(people: list[Report], units: str) -> None:
    rows = []
    notes = []
    warnings = []
    for report in people:
        glucose = report["glucose"] or {}
        in_range_percent = glucose.get("time_in_range_percent", {}).get("in_range")
        row = [printable(_person_label(report)), _number_cell(report["days"])]
        row += _glucose_cells(glucose.get("coverage_percent"), glucose.get("mean"), in_range_percent, units)
        row += _amount_cells(report["daily_mean"], _AMOUNT_HEADINGS)
        rows.append(row)
        notes += [note for note in report["notes"] if note.startswith("left out ")]  # whole files, columns or people
        warnings += [f"{report['person']}: {warning}" for warning in report["warnings"]]
    options.echo_table(["Person", "Days", *_GLUCOSE_HEADINGS, *_AMOUNT_HEADINGS.values()], rows)
    click.echo("Insulin and carbs are daily means. --person ID gives one person's gaps, days and skipped rows.")
    _echo_remarks(notes, warnings)


def _echo_bundle(report: Report) -> None:
    curve = report["insulin_curve"]
    facts = {
        "Model": f"{report['model']}, {report['identity']}, {_format_size(report['bytes'])}",
        "Inputs": f"{report['inputs']}, by the {report['recipe'].get('name')} recipe",
        "Horizon": f"{report['default_horizon_min']} min by default, at most {report['longest_horizon_min']}",
        "Insulin curve": f"{curve['shape']}, {curve['duration_min']:g} min",
        "On the rig": "adapts to the person" if report["adapts"] else "stays as it was trained",
        "Trained on": _describe_training_spans(report["trained_on"]),
    }
    for number, artifact in enumerate(report["artifacts"], 1):
        facts[f"Artifact {number}"] = _describe_artifact(artifact)
    facts.update(_validation_facts(report["validation"]))
    facts["Settings"] = _format_json_value(report["settings"])
    _echo_facts(facts)
    _echo_remarks([], report["warnings"])


def _describe_training_spans(spans: list[Report]) -> str:
    if not spans:
        return "not recorded"
    people = dict.fromkeys(_person_label(span) for span in spans)
    start = min(span["start"] for span in spans)
    end = max(span["end"] for span in spans)
    return f"{', '.join(people)}; {_to_date(start)} to {_to_date(end)}"


def _describe_artifact(artifact: Report) -> str:
    runs = "runs here" if artifact["runs_here"] else f"cannot run here: {artifact['problem']}"
    size = _format_size(artifact["bytes"])
    return f"{artifact['runtime']} {artifact['precision']}, target {artifact['target']}, {size}; {runs}"


def _validation_facts(validation: Report) -> dict[str, str]:
    """Give a line for the scores at each horizon, and one for all the rest."""
    facts = {}
    rest = dict(validation)
    horizons = validation.get("horizons")
    if horizons and isinstance(horizons, dict):
        del rest["horizons"]
        for minutes, scores in horizons.items():
            facts[f"Validation {minutes} min"] = _format_json_value(scores)
    facts["Validation "] = _format_json_value(rest)
    return facts


def _format_json_value(value: Any) -> str:
    """Format a part of a manifest on one line, with each inner object in parentheses."""
    if isinstance(value, dict):
        parts = []
        for name, inner in value.items():
            text = _format_json_value(inner)
            parts.append(f"{name} ({text})" if isinstance(inner, dict) else f"{name} {text}")
        return ", ".join(parts)
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)


def _echo_facts(facts: dict[str, str]) -> None:
    """Print each fact that is not empty beside its name."""
    shown = {name: fact for name, fact in facts.items() if fact}
    width = max(map(len, shown))
    for name, fact in shown.items():
        click.echo(printable(f"{name:<{width}}  {fact}"))


def _echo_remarks(notes: list[str], warnings: list[str]) -> None:
    lines = [f"Note: {note}" for note in notes] + [f"Warning: {warning}" for warning in warnings]
    if lines:
        click.echo()
    for line in dict.fromkeys(lines):
        click.echo(printable(line))


def _person_label(report: Report) -> str:
    return f"{report['person']} (simulated)" if report["simulated"] else report["person"]


def _glucose_cells(
    coverage_percent: float | None, mean_mg_dl: float | None, in_range_percent: float | None, units: str
) -> list[str]:
    mean = "-" if mean_mg_dl is None else _format_glucose(mean_mg_dl, units)
    return [_number_cell(coverage_percent), mean, _number_cell(in_range_percent)]


def _amount_cells(amounts: Report, keys: Iterable[str]) -> list[str]:
    return [_number_cell(amounts[key]) for key in keys]


def _number_cell(value: float | None) -> str:
    return "-" if value is None else f"{value:,.1f}"


def _format_glucose(mg_dl: float, units: str) -> str:
    from glucast_evaluate.report.units import UNITS

    return UNITS[units].level(mg_dl)


def _format_size(size_bytes: int) -> str:
    return f"{size_bytes / 1000:,.1f} kB"


def _to_minute(iso_time: str) -> str:
    return iso_time[: len("2030-01-13T08:00")].replace("T", " ")


def _to_date(iso_time: str) -> str:
    return iso_time[: len("2030-01-13")]
