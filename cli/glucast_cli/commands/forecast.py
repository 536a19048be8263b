"""`glucast forecast`, which writes the forecast at every reading of a trace as CSV."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_cli.traces import trace_options

if TYPE_CHECKING:
    from glucast import Forecast, Status
    from glucast_cli.traces import TraceOptions


@click.command("forecast")
@click.argument("trace", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="The forecast CSV.  [default: standard output]")
@options.model
@options.horizon
@options.low_threshold
@click.option("--no-adapt", is_flag=True, help="Learn nothing about the person, like a daemon run with --no-adapt.")
@trace_options
@options.as_json
def command(
    trace: Path,
    output: Path | None,
    model: Path | None,
    horizon_min: int | None,
    low_threshold: float | None,
    no_adapt: bool,
    trace_options: TraceOptions,
    as_json: bool,
) -> None:
    """Forecast from every reading of a trace, just as the daemon would."""
    from glucast import Forecaster, GlucastError, load_bundle
    from glucast.files import replacing
    from glucast.formats.forecast_csv import write_forecasts

    if output == Path("-"):
        output = None
    if as_json and not output:
        raise click.UsageError("--json prints a summary, so the forecasts need -o FILE")
    check_output(output, trace, model)
    bundle = load_bundle(model)
    forecaster = Forecaster(bundle, horizon_min=horizon_min, low_threshold=low_threshold, adapt=not no_adapt)
    events = trace_options.read_one(trace).events
    if not any(event.is_reading for event in events):
        raise GlucastError(f"{trace}: there are no glucose readings to forecast from")

    statuses: Counter[Status] = Counter()
    forecasts = _count_statuses(forecaster.run(events), statuses)
    destination = replacing(output) if output else click.open_file("-", "w")
    with destination as file:
        rows = write_forecasts(forecasts, file, forecaster.horizon_min)

    refused = sum(count for status, count in statuses.items() if status.is_refusal)
    if as_json:
        summary = {
            "output": str(output),
            "model": bundle.identity,
            "runtime": forecaster.runtime,
            "readings": rows,
            "refused": refused,
            "statuses": {status.value: count for status, count in statuses.most_common()},
        }
        options.echo_json(summary)
    else:
        options.note(f"{rows:,} readings, {refused:,} refused; {bundle.model} model, {forecaster.runtime}")
        for status, count in statuses.most_common():
            options.note(f"{count:>9,}  {status}: {status.meaning}")


def _count_statuses(forecasts: Iterable[Forecast], counts: Counter[Status]) -> Iterator[Forecast]:
    """Pass the forecasts on, and count each one's status, so that none has to be kept."""
    for forecast in forecasts:
        counts[forecast.status] += 1
        yield forecast
