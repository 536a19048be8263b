"""`glucast import`: any trace, or the history of a Nightscout site, as events CSV."""

from __future__ import annotations

import re
import time
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.traces import TraceOptions, echo_notes, trace_options

if TYPE_CHECKING:
    from glucast import Trace

_DEFAULT_DAYS = 90
_MOST_DAYS = 20 * 365


@click.command("import")
@click.argument("source", metavar="TRACE")
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="The events CSV.  [default: standard output]")
@trace_options
@click.option(
    "--days",
    type=click.IntRange(1, _MOST_DAYS),
    metavar="N",
    help=f"Of a Nightscout site's history.  [default: {_DEFAULT_DAYS}]",
)
@click.option(
    "--token-file", type=options.PATH, help="Holds the site's access token.  [default: $GLUCAST_NIGHTSCOUT_TOKEN]"
)
@options.as_json
def command(
    source: str,
    output: Path | None,
    trace_options: TraceOptions,
    days: int | None,
    token_file: Path | None,
    as_json: bool,
) -> None:
    """Write any trace as events CSV. TRACE is a file, a folder, or the address of a Nightscout site."""
    from glucast.files import replacing
    from glucast.formats.trace_writers import write_events

    if output == Path("-"):
        output = None
    if as_json and not output:
        raise click.UsageError("--json prints a summary, so the events need -o FILE")
    if re.match("(?i)https?://", source):
        check_output(output, token_file)
        trace = _download_trace(source, days or _DEFAULT_DAYS, token_file, trace_options)
    elif days or token_file:
        raise click.UsageError("--days and --token-file go with a Nightscout site's address, such as https://HOST")
    else:
        check_output(output, Path(source))
        _check_output_spares_folder(output, Path(source))
        trace = trace_options.read_one(source)

    destination = replacing(output) if output else click.open_file("-", "w")
    with destination as file:
        write_events(trace, file)
    _echo_summary(trace, output, as_json)


def _check_output_spares_folder(output: Path | None, folder: Path) -> None:
    """Refuse to replace a file in the folder that is being read, or to write anything into oref0's own folder."""
    from glucast import GlucastError

    if not output or folder.resolve() not in output.resolve().parents:
        return
    is_oref0_folder = (folder / "monitor").is_dir()
    if output.exists() or is_oref0_folder:
        raise GlucastError(f"{output}: lies in the folder that is being read; write it somewhere else")


def _download_trace(url: str, days: int, token_file: Path | None, trace_options: TraceOptions) -> Trace:
    from glucast import GlucastError
    from glucast.events import DAY
    from glucast.readers.loops.loop_trace import trace_from_rows
    from glucast.readers.parsing.request import ReadRequest
    from glucast_edge.nightscout.client import NightscoutClient, second_of

    request = ReadRequest.from_options(tz=trace_options.tz, glucose_unit=trace_options.glucose_unit)
    site = NightscoutClient(url, token_file)
    options.note(f"reading {days} days from {site.name}")
    since = int(time.time()) - days * DAY
    collections = site.history(since)
    # The treatments also hold older ones that may still be in force, such as a profile switch.
    treatment_times = (second_of("treatments", row) or 0 for row in collections["treatments"])
    if not collections["entries"] and all(treatment_time < since for treatment_time in treatment_times):
        raise GlucastError(
            f"{site.name}: holds no entries or treatments from the last {days} days; --days reaches further"
        )
    trace = trace_from_rows(chain.from_iterable(collections.values()), request, place=site.name)
    trace = replace(trace, person="nightscout", notes=request.notes.lines())
    echo_notes(trace)
    return trace


def _echo_summary(trace: Trace, output: Path | None, as_json: bool) -> None:
    from glucast.inspection.trace import count_by_kind

    counts = count_by_kind(trace)
    if as_json:
        summary = {
            "output": str(output),
            "person": trace.person,
            "format": trace.format,
            "simulated": trace.simulated,
            "events": counts,
            "notes": trace.notes,
        }
        options.echo_json(summary)
    else:
        noun = "simulated events" if trace.simulated else "events"
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        options.note(f"{len(trace.events):,} {noun} from {trace.format}: {kinds}")
