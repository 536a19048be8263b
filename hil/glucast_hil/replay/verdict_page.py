"""The verdict on one or more replays as an HTML page, with a timeline of each. `templates/` holds its layout."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from markupsafe import Markup

from glucast.events import DAY
from glucast_evaluate.report.page import Tile, render, write_page
from glucast_evaluate.report.table import Table
from glucast_evaluate.report.units import MG_DL, Units, number
from glucast_hil.faults.plan import GROUPS
from glucast_hil.replay import verdict
from glucast_hil.replay.result import Replay
from glucast_hil.replay.timeline_charts import draw_span, problem_times

_TEMPLATES = Path(__file__).with_name("templates")
_CLOSE_UP_BEYOND_S = 2 * DAY  # a shorter replay is clear enough as a whole


def timeline(result: Replay, units: Units = MG_DL) -> Markup:
    """Render one replay's charts and the daemon's log, so that its forecasts need not be kept for the page.

    A long replay is also shown close up for one day: that around its first problem, or else its last.
    """
    first = int(result.times[0])
    last = int(result.times[-1])
    problems = problem_times(result)
    close_up = []
    if last - first > _CLOSE_UP_BEYOND_S:
        day_start = max(problems[0] - DAY // 2, first) if problems else last - DAY
        close_up = draw_span(result, day_start, day_start + DAY, units)
    context = {
        "whole_replay": draw_span(result, first, last, units),
        "close_up": close_up,
        "has_problems": bool(problems),
        "log": result.log,
    }
    return render(_TEMPLATES / "timeline.html", context)


def write_verdict(path: Path | str, results: Sequence[Replay], timelines: Sequence[Markup], *scores: Markup) -> None:
    """Write the page of `glucast replay --report`.

    Args:
        path: The HTML file, which is replaced.
        results: One replay for each person.
        timelines: What `timeline` gave for each of them, in the same order.
        *scores: What `render_report_parts` gave for the forecasts that came back.

    Raises:
        GlucastError: The file cannot be written.
    """
    labels = [verdict.label(result) for result in results]
    context = {
        "subtitle": _subtitle(results),
        "failed": [verdict.label(result) for result in results if not result.passed],
        "headline": _headline(results),
        "checks": Table("Checks", ["Check", "Outcome"], list(verdict.outcomes(results).items()), text_columns=2),
        "problems": _problems_table(results),
        "faults": _faults_table(results),
        "people": _people_table(results),
        "timelines": list(zip(labels, timelines)),
        "scores": scores,
        "scores_caveat": verdict.ALTERED_DATA_NOTE if verdict.has_data_faults(results) else None,
    }
    write_page(path, _TEMPLATES / "verdict.html", context)


def _subtitle(results: Sequence[Replay]) -> str:
    first = results[0]
    who = f"Person: {verdict.label(first)}" if len(results) == 1 else f"{len(results)} people"
    models = {f"{result.bundle.model} ({result.bundle.identity})" for result in results}
    model = models.pop() if len(models) == 1 else "each person's own"
    faults = f"Faults from seed {first.faults.seed}" if first.faults.names else "No faults"
    return f"{who}. Model: {model}. {faults}."


def _headline(results: Sequence[Replay]) -> list[Tile]:
    totals = verdict.totals(results)
    damaged = totals["damaged_frames"]
    frames = totals["frames"]
    median_trip = number(totals["round_trip_ms"]["median"], 2, " ms")
    slow_trip = number(totals["round_trip_ms"]["p99"], 2, " ms")
    return [
        Tile("Events", f"{totals['events']:,}", f"in {totals['elapsed_s']:.1f} s"),
        Tile("Frames damaged", f"{damaged / max(frames, 1):.1%}", f"{damaged:,} of {frames:,}"),
        Tile("Kills", str(totals["kills"]), "with signal 9"),
        Tile("Round trip", median_trip, f"99% within {slow_trip}"),
        Tile("From offline", f"{totals['largest_difference_mg_dl']:g} mg/dL", "the largest difference"),
    ]


def _problems_table(results: Sequence[Replay]) -> Table:
    rows = [[verdict.label(result), problem] for result in results if not result.passed for problem in result.problems]
    return Table("", ["Person", "First problems"], rows, text_columns=2)


def _faults_table(results: Sequence[Replay]) -> Table:
    group_of_fault = {name: group for group, names in GROUPS.items() for name in names}
    rows = [[name, group_of_fault[name], f"{count:,}"] for name, count in verdict.fault_counts(results).items()]
    return Table("Faults injected", ["Fault", "Where", "Times"], rows, text_columns=2)


def _people_table(results: Sequence[Replay]) -> Table:
    header = ["Person", "Outcome", "Events", "Frames damaged", "Kills", "From offline, mg/dL"]
    rows = [
        [
            verdict.label(result),
            "passed" if result.passed else "FAILED",
            f"{len(result.round_trips_s):,}",
            f"{result.damaged_frames / max(result.frames, 1):.1%}",
            str(result.kills),
            f"{result.largest_difference_mg_dl:g}",
        ]
        for result in results
    ]
    return Table("People", header, rows, text_columns=2)
