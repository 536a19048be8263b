"""The `convert` command, which makes a trained bundle small and fast for a board."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from glucast.errors import GlucastError
from glucast.model.bundle import BUNDLED_MODEL, load_bundle
from glucast_cli import options
from glucast_cli.outputs import check_output
from glucast_convert.gate import Limits
from glucast_convert.outcomes import Attempt, GateFailed
from glucast_convert.targets import TARGETS
from glucast_evaluate.report.units import number

_LIMIT = click.FloatRange(min=0)


@click.command("convert")
@click.argument("source", metavar="BUNDLE", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, metavar="BUNDLE", help="The bundle for the rig.")
@click.option(
    "--precision",
    type=click.Choice(["auto", "float32", "float16", "dynamic", "int8", "16x8", "quantized"]),
    default="auto",
    help="Trees are float32 or quantized, and nets any but quantized. auto takes the smallest that passes the gate.",
)
@click.option("--target", type=click.Choice(list(TARGETS)), default="host", help="The board that will run it.")
@click.option("--max-rmse-rise", type=_LIMIT, default=Limits.rmse_rise, metavar="MG/DL", help="At any horizon.")
@click.option("--max-move", type=_LIMIT, default=Limits.move, metavar="MG/DL", help="Of any single forecast.")
@click.option(
    "--max-lows-lost",
    type=click.FloatRange(0, 100),
    default=Limits.lows_lost_percent,
    metavar="PERCENT",
    help="Of the lows that the original forecast.",
)
@click.option("--no-gate", is_flag=True, help="Keep the result whatever its accuracy, to study it with compare.")
@options.as_json
def command(
    source: Path,
    output: Path,
    precision: str,
    target: str,
    max_rmse_rise: float,
    max_move: float,
    max_lows_lost: float,
    no_gate: bool,
    as_json: bool,
) -> None:
    """Quantize a net or compile trees for a board.

    The result is scored against the original on validation data. If it fails that gate, nothing is written and the
    exit code is 1. Other models run in numpy on every board, and pass through; `bundled` names the one that ships
    with glucast.
    """
    from glucast_convert.conversion import convert

    path = bundle_path(source)
    check_output(output, path)
    bundle = load_bundle(path)
    limits = None if no_gate else Limits(rmse_rise=max_rmse_rise, move=max_move, lows_lost_percent=max_lows_lost)
    try:
        conversion = convert(bundle, precision, target, limits, show_step)
    except GateFailed as refusal:
        if as_json:
            options.echo_json(refusal.as_json())
        else:
            _echo_attempts(refusal.attempts)
        advice = "wider --max-... limits" if precision == "auto" else "--precision auto, or wider --max-... limits"
        raise click.ClickException(f"{source}: {refusal}. Nothing was written. Try {advice}") from refusal
    except GlucastError as error:
        raise GlucastError(f"{source}: {error}") from error
    conversion.bundle.save(output)
    if as_json:
        options.echo_json({"output": str(output), **conversion.as_json()})
        return
    _echo_attempts(conversion.attempts)
    for note in conversion.notes:
        click.echo(note)
    click.echo(f"Wrote {output}: {bundle.model}, {conversion.bundle.artifacts[0]}.")


def bundle_path(word: Path) -> Path:
    """Take the word `bundled` for the model that ships with glucast, unless a file has that name."""
    return BUNDLED_MODEL if str(word) == "bundled" and not word.is_file() else word


def show_step(step: str) -> None:
    """Say what is being done, if somebody is watching."""
    if sys.stderr.isatty():
        options.note(f"{step}...")


def _echo_attempts(attempts: Sequence[Attempt]) -> None:
    if not attempts:
        return
    header = ["Precision", "kB", "RMSE rise, mg/dL", "Largest move, mg/dL", "Lows lost", "Gate"]
    options.echo_table(header, [_attempt_row(attempt) for attempt in attempts])
    for attempt in attempts:
        if attempt.error:
            click.echo(f"In {attempt.precision}, {attempt.error}.")


def _attempt_row(attempt: Attempt) -> list[str]:
    size_kb = "-" if attempt.size_bytes is None else f"{attempt.size_bytes / 1000:.1f}"
    verdict = attempt.verdict
    if verdict is None:
        return [attempt.precision, size_kb, "-", "-", "-", "failed" if attempt.failures else "not scored"]
    return [
        attempt.precision,
        size_kb,
        number(verdict.rmse_rise, 3),
        number(verdict.move, 2),
        f"{verdict.lows_lost} of {verdict.lows}",
        "failed" if attempt.failures else "passed",
    ]
