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
from glucast_convert.calibrated_gate import CalibratedVerdict, Shift
from glucast_convert.limits import Limits
from glucast_convert.outcomes import Attempt, GateFailed
from glucast_convert.targets import TARGETS
from glucast_evaluate.report.units import number

_LIMIT = click.FloatRange(min=0)
_PROBABILITY = click.FloatRange(0, 1)


@click.command("convert")
@click.argument("source", metavar="BUNDLE", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, metavar="BUNDLE", help="The bundle for the rig.")
@click.option(
    "--precision",
    type=click.Choice(["auto", "float32", "float16", "dynamic", "int8", "16x8", "quantized"]),
    default="auto",
    help="Trees are float32 or quantized, and the rest any other. auto takes the smallest that passes the gate.",
)
@click.option("--target", type=click.Choice(list(TARGETS)), default="host", help="The board that will run it.")
@click.option("--max-rmse-rise", type=_LIMIT, default=Limits.rmse_rise, metavar="MG/DL", help="At any horizon.")
@click.option("--max-move", type=_LIMIT, default=Limits.move, metavar="MG/DL", help="Of any forecast or band edge.")
@click.option(
    "--max-lows-lost",
    type=click.FloatRange(0, 100),
    default=Limits.lows_lost_percent,
    metavar="PERCENT",
    help="Of the lows that the original forecast, and of its warnings.",
)
@click.option("--max-coverage-fall", type=_LIMIT, default=Limits.coverage_fall, metavar="POINTS", help="Of the band.")
@click.option(
    "--max-probability-move",
    type=_PROBABILITY,
    default=Limits.probability_move,
    metavar="P",
    help="Of any single probability.",
)
@click.option(
    "--max-wrong-way",
    type=_LIMIT,
    default=Limits.wrong_way,
    metavar="MG/DL",
    help="How far insulin may raise a forecast of the default model, or carbs lower it.",
)
@click.option(
    "--max-wrong-way-probability",
    type=_PROBABILITY,
    default=Limits.wrong_way_probability,
    metavar="P",
    help="The same for a probability.",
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
    max_coverage_fall: float,
    max_probability_move: float,
    max_wrong_way: float,
    max_wrong_way_probability: float,
    no_gate: bool,
    as_json: bool,
) -> None:
    """Quantize or compile a model for a board.

    Nets and the default model become TFLite, and trees a library; `bundled` names the model that ships with glucast.
    The result is scored against the original on validation data. If it fails that gate, nothing is written and the
    exit code is 1. Other models run in numpy and pass through, as the default model does where TFLite is impossible.
    """
    from glucast_convert.conversion import convert

    path = bundle_path(source)
    check_output(output, path)
    bundle = load_bundle(path)
    limits = None
    if not no_gate:
        limits = Limits(
            rmse_rise=max_rmse_rise,
            move=max_move,
            lows_lost_percent=max_lows_lost,
            coverage_fall=max_coverage_fall,
            probability_move=max_probability_move,
            wrong_way=max_wrong_way,
            wrong_way_probability=max_wrong_way_probability,
        )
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
    calibrated = {
        each.precision: each.verdict.calibrated for each in attempts if each.verdict and each.verdict.calibrated
    }
    if calibrated:
        columns = [_calibrated_cells(verdict) for verdict in calibrated.values()]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        click.echo()
        options.echo_table(["Band and warnings", *calibrated], rows)
        click.echo()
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


def _calibrated_cells(verdict: CalibratedVerdict) -> dict[str, str]:
    cells = {
        "Largest move of an edge, mg/dL": number(verdict.band_move, 2),
        "Fall of coverage, points": number(verdict.coverage_fall, 1),
        **{f"Largest move of {name}": number(move, 3) for name, move in verdict.probability_moves.items()},
        "Warnings lost": f"{verdict.warnings_lost} of {verdict.warnings}",
        "Urgent warnings lost": f"{verdict.urgent_warnings_lost} of {verdict.urgent_warnings}",
        "Steep fall or overdose flattened, mg/dL / probability": _shift_text(verdict.flattening),
    }
    if verdict.wrong_way:
        cells["Wrong way with a dose, mg/dL / probability"] = _shift_text(verdict.wrong_way)
    return cells


def _shift_text(shift: Shift) -> str:
    return f"{number(shift.mg_dl, 2)} / {number(shift.probability, 3)}"
