"""The options of `glucast replay`. Its work is in `glucast_cli.replay`."""

from __future__ import annotations

import os
from typing import Any

import click

from glucast_cli import options
from glucast_cli.replay.arguments import PERSON_PLACEHOLDER, ReplayArguments, check_mode
from glucast_cli.traces import trace_options


def _refuse_path(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    """Catch `--faults TRACE`, where the option has taken the trace for its value."""
    if text and ("." in text or os.sep in text):
        raise click.BadParameter(f"{text} is not a fault; put a bare --faults after the trace")
    return text


@click.command("replay")
@click.argument("traces", metavar="TRACE...", nargs=-1, type=options.PATH)
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="Forecast CSV; for several people, a folder.")
@click.option(
    "--model",
    type=options.PATH,
    metavar="BUNDLE",
    help=f"A bundle; {PERSON_PLACEHOLDER} in its path gives each person their own.  [default: the bundled model]",
)
@options.horizon
@options.low_threshold
@click.option("--port", metavar="URL", help="The port of a running daemon.  [default: start one on a pty]")
@click.option("--baud", type=click.IntRange(1), default=115200, help="Of --port.")
@click.option("--speed", type=float, metavar="TIMES", help="A multiple of real time.  [default: as fast as answered]")
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 400),
    metavar="MG_DL",
    help="How far a forecast may be from the offline one.  [default: 0, or 0.1 with --port]",
)
@click.option(
    "--faults",
    "fault_names",
    is_flag=False,
    flag_value="all",
    callback=_refuse_path,
    metavar="[NAME,...]",
    help="Inject faults: all if none is named, the groups line, board and data, or single ones such as kill.",
)
@click.option("--seed", type=int, default=0, help="The same seed gives the same faults.")
@click.option("--fault-rate", type=float, default=0.05, metavar="SHARE", help="The share of frames to damage.")
@click.option("--kills", type=click.IntRange(1, 100_000), default=4, metavar="N", help="At least so many a person.")
@click.option("--benchmark", is_flag=True, help="Replay the benchmark's 21 people; TRACE holds azt1d and t1d-uom.")
@click.option("--whole", is_flag=True, help="Score the whole trace, and not only its last 10 days.")
@click.option("--junit", type=options.PATH, metavar="FILE", help="Write the verdict as JUnit XML.")
@click.option("--report", type=options.PATH, metavar="FILE", help="Write the verdict and its timeline as HTML.")
@click.option("--loop", is_flag=True, help="With no trace: oref0 loops a simulated person, on a rig and a site.")
@click.option("--days", type=float, default=2, metavar="N", help="How long --loop runs.")
@click.option("--sources", default="oref0,nightscout", metavar="NAME,...", help="What the daemon follows in --loop.")
@click.option("--keep", type=options.PATH, metavar="DIR", help="Leave the files of --loop in this new folder.")
@click.option("--stop-at-failure", is_flag=True, help="End --loop where a check first fails.")
@options.units
@trace_options
@options.as_json
def command(**parameters: Any) -> None:
    """Play traces to the daemon over a serial line, and check what comes back.

    Each person of a data set gets a replay of their own. With --loop the daemon follows oref0's folder and a
    Nightscout site instead, and --faults and --seed are those of a looped life. Exits 1 if a check fails.
    """
    arguments = ReplayArguments(**parameters)
    check_mode(arguments)
    if arguments.loop:
        from glucast_cli.replay.loop_mode import replay_loop

        passed = replay_loop(arguments)
    else:
        from glucast_cli.replay.trace_mode import replay_traces

        passed = replay_traces(arguments)
    if not passed:
        raise click.exceptions.Exit(1)
