"""`glucast simulate`, which writes a simulated person's trace."""

from __future__ import annotations

from pathlib import Path

import click

from glucast_cli import options


@click.command("simulate")
@click.option("-o", "--output", type=options.PATH, required=True, metavar="FILE", help="The trace; - prints it.")
@click.option("--days", type=int, default=56, help="How long the person is followed.")
@click.option("--seed", type=int, default=0, help="Each seed is another person.")
@click.option("--wristband", is_flag=True, help="Add heart rate, steps and a band's other signals.")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["csv", "ohio"], case_sensitive=False),
    help="Events CSV or OhioT1DM XML.  [default: ohio for a name that ends in .xml, else csv]",
)
@options.as_json
def command(output: Path, days: int, seed: int, wristband: bool, file_format: str | None, as_json: bool) -> None:
    """Write a simulated person's trace. The file says that it is simulated."""
    from glucast.files import replacing
    from glucast.formats.trace_writers import write_events, write_ohio
    from glucast_hil.simulator.person import simulate

    is_printed = output == Path("-")
    if is_printed and as_json:
        raise click.UsageError("--json prints a summary, so the trace needs -o FILE")
    if file_format is None:
        file_format = "ohio" if output.suffix.lower() == ".xml" else "csv"
    write_trace = write_ohio if file_format == "ohio" else write_events

    trace = simulate(days, seed, wristband=wristband)
    with click.open_file("-", "w") if is_printed else replacing(output) as file:
        write_trace(trace, file)

    readings = sum(event.is_reading for event in trace.events)
    if as_json:
        summary = {
            "output": str(output),
            "format": file_format,
            "simulated": True,
            "seed": seed,
            "days": days,
            "readings": readings,
        }
        options.echo_json(summary)
    elif not is_printed:
        span = "1 day" if days == 1 else f"{days} days"
        options.note(f"Wrote {output}: a simulated person, {span}, {readings:,} readings")
