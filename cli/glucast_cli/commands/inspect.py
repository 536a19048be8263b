from __future__ import annotations

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

import click

from glucast.readers.parsing.notes import printable
from glucast_cli import options
from glucast_cli.traces import Reading, trace_options

_RECENT_DAYS = 14
_AMOUNTS = {"basal_u": "Basal U", "bolus_u": "Bolus U", "long_acting_u": "Long-acting U", "carbs_g": "Carbs g"}


@click.command("inspect")
@click.argument("path", metavar="TRACE|BUNDLE", type=options.PATH)
@click.option("--all-days", is_flag=True, help=f"List every day, and not only the last {_RECENT_DAYS}.")
@options.units
@trace_options
@options.as_json
def command(path: Path, all_days: bool, units: str, reading: Reading, as_json: bool) -> None:
    """Say what is in a trace, a data set or a bundle, and what is wrong with it."""
    from glucast.model.bundle import is_bundle

    if os.access(path, os.R_OK) and (is_bundle(path) or path.suffix == ".glucast"):
        from glucast.inspection.bundle import inspect_bundle

        found = [inspect_bundle(path)]
    else:
        from glucast.inspection.trace import inspect_trace

        found = [inspect_trace(trace) for trace in reading.quietly([path])]
    if as_json:
        options.echo_json(found[0] if len(found) == 1 else {"type": "data_set", "people": found})
        return
    if len(found) > 1:
        _echo_people(found, units)
    elif found[0]["type"] == "bundle":
        _echo_bundle(found[0])
    else:
        _echo_trace(found[0], units, all_days)
    remarks = [
        f"{label}: {about['person'] + ': ' if len(found) > 1 and key == 'warnings' else ''}{remark}"
        for label, key in (("Note", "notes"), ("Warning", "warnings"))
        for about in found
        for remark in about.get(key, ())
        if len(found) == 1 or key == "warnings" or remark.startswith("left out ")
    ]
    if remarks:
        click.echo("\n" + "\n".join(map(printable, dict.fromkeys(remarks))))


def _echo_trace(about: dict[str, Any], units: str, all_days: bool) -> None:
    from glucast.events import MINUTE
    from glucast.readings import GAP_S

    label, glucose = " (simulated)" * about["simulated"], about["glucose"]
    facts = {
        "Person": f"{about['person']}{label}, read as {about['format']}",
        "Span": f"{_minute(about['start'])} to {_minute(about['end'])}, {about['days']:.1f} days",
        "Test span": about["test_start"] and f"from {_minute(about['test_start'])}",
        "Events": ", ".join(f"{count:,} {kind}" for kind, count in about["events"].items()),
    }
    if glucose:
        ranges, level = glucose["time_in_range_percent"], partial(_level, units=units)
        longest = [f"{gap['minutes'] / 60:.1f} h from {_minute(gap['start'])}" for gap in glucose["longest_gaps"][:2]]
        facts |= {
            "Readings": f"{glucose['readings']:,}, every {glucose['interval_min']:g} min",
            "Coverage": f"{glucose['coverage_percent']}% of {_minute(glucose['first'])} to {_minute(glucose['last'])}",
            "Gaps": f"{glucose['gaps']} over {GAP_S // MINUTE} min"
            + f", {glucose['gap_hours']} h in all; longest {', '.join(longest)}" * bool(longest),
            "Glucose": f"mean {level(glucose['mean'])} {units}, CV {glucose['cv_percent']}%",
            "Time in range": f"{ranges['in_range']}% from {level(70)} to {level(180)}; "
            f"{ranges['very_low'] + ranges['low']:.1f}% below ({ranges['very_low']}% under {level(54)}); "
            f"{ranges['high'] + ranges['very_high']:.1f}% above ({ranges['very_high']}% over {level(250)})",
        }
    _echo_facts(facts)
    amounts = [name for name in _AMOUNTS if about["totals"][name] is not None]
    days = about["daily"] if all_days else about["daily"][-_RECENT_DAYS:]
    rows = [
        [day["date"], *_glucose_cells(day, day["in_range_percent"], units), *(_cell(day[name]) for name in amounts)]
        for day in days
    ]
    for label, key in (("Daily mean", "daily_mean"), ("Total", "totals")) if amounts else ():
        rows.append([label, "", "", "", *(_cell(about[key][name]) for name in amounts)])
    click.echo()
    options.echo_table(["Day", "Coverage %", "Mean", "In range %", *(_AMOUNTS[name] for name in amounts)], rows)
    if len(days) < len(about["daily"]):
        click.echo(f"The last {len(days)} of {len(about['daily'])} days; --all-days lists them all.")


def _echo_people(people: list[dict[str, Any]], units: str) -> None:
    rows = []
    for about in people:
        glucose = about["glucose"] or {}
        cells = _glucose_cells(glucose, glucose.get("time_in_range_percent", {}).get("in_range"), units)
        name = printable(about["person"]) + " (simulated)" * about["simulated"]
        rows.append([name, _cell(about["days"]), *cells, *(_cell(about["daily_mean"][name]) for name in _AMOUNTS)])
    options.echo_table(["Person", "Days", "Coverage %", "Mean", "In range %", *_AMOUNTS.values()], rows)
    click.echo("Insulin and carbs are daily means. --person ID gives one person's gaps, days and skipped rows.")


def _echo_bundle(about: dict[str, Any]) -> None:
    spans, curve = about["trained_on"], about["insulin_curve"]
    people = dict.fromkeys(span["person"] + " (simulated)" * span["simulated"] for span in spans)
    dates = spans and f"{min(span['start'] for span in spans)[:10]} to {max(span['end'] for span in spans)[:10]}"
    _echo_facts(
        {
            "Model": f"{about['model']}, {about['identity']}, {about['bytes'] / 1000:,.1f} kB",
            "Inputs": f"{about['inputs']}, by the {about['recipe'].get('name')} recipe",
            "Horizon": f"{about['default_horizon_min']} min by default, at most {about['longest_horizon_min']}",
            "Insulin curve": f"{curve['shape']}, {curve['duration_min']:g} min",
            "On the rig": "adapts to the person" if about["adapts"] else "stays as it was trained",
            "Trained on": f"{', '.join(people)}; {dates}" if spans else "not recorded",
            **{f"Artifact {index}": _artifact(artifact) for index, artifact in enumerate(about["artifacts"], 1)},
            **{f"Validation {name}": _plain(scores) for name, scores in _flat(about["validation"]).items()},
            "Settings": _plain(about["settings"]),
        }
    )


def _artifact(artifact: dict[str, Any]) -> str:
    runs = "runs here" if artifact["runs_here"] else f"cannot run here: {artifact['problem']}"
    size = f"{artifact['bytes'] / 1000:,.1f} kB"
    return f"{artifact['runtime']} {artifact['precision']}, target {artifact['target']}, {size}; {runs}"


def _flat(scores: dict[str, Any]) -> dict[str, Any]:
    """One line for each horizon."""
    horizons = scores.get("horizons") if isinstance(scores.get("horizons"), dict) else {}
    rest = {name: item for name, item in scores.items() if not (horizons and name == "horizons")}
    return {**{f"{minutes} min": item for minutes, item in (horizons or {}).items()}, "": rest}


def _plain(item: Any) -> str:
    if isinstance(item, dict):
        parts = {name: f"({_plain(part)})" if isinstance(part, dict) else _plain(part) for name, part in item.items()}
        return ", ".join(f"{name} {part}" for name, part in parts.items())
    return f"{item:.4g}" if isinstance(item, float) else item if isinstance(item, str) else json.dumps(item)


def _echo_facts(facts: dict[str, Any]) -> None:
    width = max(len(name) for name, fact in facts.items() if fact)
    for name, fact in facts.items():
        if fact:
            click.echo(printable(f"{name:<{width}}  {fact}"))


def _glucose_cells(about: dict[str, Any], in_range_percent: float | None, units: str) -> list[str]:
    mean = about.get("mean")
    return [_cell(about.get("coverage_percent")), "-" if mean is None else _level(mean, units), _cell(in_range_percent)]


def _level(mg_dl: float, units: str) -> str:
    from glucast_evaluate.report.units import UNITS

    return UNITS[units].level(mg_dl)


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:,.1f}"


def _minute(iso: str) -> str:
    return iso[:16].replace("T", " ")
