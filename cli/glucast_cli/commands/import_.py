from __future__ import annotations

import re
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.traces import Reading, reported, trace_options

if TYPE_CHECKING:
    from glucast import Trace

_DEFAULT_DAYS = 90


@click.command("import")
@click.argument("source", metavar="TRACE")
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="The events CSV.  [default: standard output]")
@trace_options
@click.option(
    "--days",
    type=click.IntRange(1, 7300),
    metavar="N",
    help=f"Of a Nightscout site's history.  [default: {_DEFAULT_DAYS}]",
)
@click.option(
    "--token-file", type=options.PATH, help="Holds the site's access token.  [default: $GLUCAST_NIGHTSCOUT_TOKEN]"
)
@options.as_json
def command(
    source: str, output: Path | None, reading: Reading, days: int | None, token_file: Path | None, as_json: bool
) -> None:
    """Write any trace as events CSV. TRACE is a file, a folder, or the address of a Nightscout site."""
    from glucast.files import replacing
    from glucast.formats.trace_writers import write_events

    output = None if output == Path("-") else output
    if as_json and not output:
        raise click.UsageError("--json prints a summary, so the events need -o FILE")
    if re.match("(?i)https?://", source):
        check_output(output, token_file)
        trace = _from_nightscout(source, days or _DEFAULT_DAYS, token_file, reading)
    elif days or token_file:
        raise click.UsageError("--days and --token-file go with a Nightscout site's address, such as https://HOST")
    else:
        check_output(output, Path(source))
        _check_outside(output, Path(source))
        trace = reading.one(source)
    with replacing(output) if output else click.open_file("-", "w") as file:
        write_events(trace, file)
    counts = dict(Counter(event.kind.value for event in trace.events).most_common())
    if as_json:
        about = {"output": str(output), "person": trace.person, "format": trace.format, "simulated": trace.simulated}
        options.echo_json({**about, "events": counts, "notes": trace.notes})
    else:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        options.note(f"{len(trace.events):,} {'simulated ' * trace.simulated}events from {trace.format}: {kinds}")


def _check_outside(output: Path | None, folder: Path) -> None:
    from glucast import GlucastError

    if output and folder.resolve() in output.resolve().parents and (output.exists() or (folder / "monitor").is_dir()):
        raise GlucastError(f"{output}: lies in the folder that is being read; write it somewhere else")


def _from_nightscout(url: str, days: int, token_file: Path | None, reading: Reading) -> Trace:
    from glucast import GlucastError
    from glucast.events import DAY
    from glucast.readers.loops.loop_json import from_rows
    from glucast.readers.parsing.request import Request
    from glucast_edge.nightscout.client import Site, second_of

    request = Request.checked(reading.tz, glucose_unit=reading.glucose_unit)
    site = Site(url, token_file)
    options.note(f"reading {days} days from {site.name}")
    since = int(time.time()) - days * DAY
    documents = site.history(since)
    if not documents["entries"] and all((second_of("treatments", row) or 0) < since for row in documents["treatments"]):
        raise GlucastError(
            f"{site.name}: holds no entries or treatments from the last {days} days; --days reaches further"
        )
    trace = from_rows((row for rows in documents.values() for row in rows), request, site.name)
    return reported(replace(trace, person="nightscout", notes=request.notes.lines()))
