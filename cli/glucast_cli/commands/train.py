"""`glucast train`: train or personalise a model, and report how it did on validation data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from glucast_cli import options
from glucast_cli.fitting import fitting_options, read_people
from glucast_cli.outputs import check_output
from glucast_cli.traces import trace_options

if TYPE_CHECKING:
    from glucast import Bundle
    from glucast_cli.traces import TraceOptions
    from glucast_train.options import TrainingOptions

_BUNDLED = Path("bundled")  # what --from calls the model that ships
_FEW_PEOPLE = 5  # with fewer, personalising the bundled model usually beats a new one
# The parameters that a bundle decides, and their flags.
_FIXED_BY_A_BUNDLE = {"model": "--model", "horizon_min": "--horizon", "insulin_curve": "--insulin-curve"}


@click.command("train")
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, metavar="BUNDLE", help="The bundle to write.")
@click.option("--model", default="glucast", metavar="NAME", help="One of `glucast models`.")
@click.option("--from", "source", type=options.PATH, metavar="BUNDLE", help="Personalise this bundle, or `bundled`.")
@options.horizon
@click.option("--epochs", type=int, metavar="N", help="Short for --set epochs=N.")
@fitting_options
@click.option("-q", "--quiet", is_flag=True, help="Show no progress bars.")
@trace_options
@options.as_json
def command(
    traces: Sequence[Path],
    output: Path,
    model: str,
    source: Path | None,
    horizon_min: int | None,
    epochs: int | None,
    fitting: TrainingOptions,
    benchmark: bool,
    quiet: bool,
    trace_options: TraceOptions,
    as_json: bool,
) -> None:
    """Train one model on everybody in the traces, or personalise a bundle.

    Each person's last days are held out for `glucast evaluate`; --test-days 0 holds out none.
    """
    from glucast.model.bundle import BUNDLED_MODEL, load_bundle
    from glucast_train.models import settings_for
    from glucast_train.pipeline import personalise, train

    if source == _BUNDLED:
        source = BUNDLED_MODEL
    check_output(output, *traces, source)
    original = load_bundle(source) if source else None
    if original:
        _refuse_flags_fixed_by_a_bundle()
        model = original.model
    fitting = replace(fitting, model=model, progress=not quiet)
    if horizon_min is not None:
        fitting = replace(fitting, horizon_min=horizon_min)
    if epochs is not None:
        fitting = replace(fitting, settings={**fitting.settings, "epochs": epochs})
    settings_for(fitting, original)  # so that a bad name or value is told before a long read

    people = read_people(traces, trace_options, benchmark)
    bundle = personalise(original, people, fitting) if original else train(people, fitting)
    bundle.save(output)
    if as_json:
        _echo_json(bundle, output)
    else:
        _echo_validation(bundle)
    _note_outcome(bundle, output, fitting, is_personalised=original is not None)


def _refuse_flags_fixed_by_a_bundle() -> None:
    context = click.get_current_context()
    for name, flag in _FIXED_BY_A_BUNDLE.items():
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{flag} cannot go with --from: the bundle decides it")


def _echo_json(bundle: Bundle, output: Path) -> None:
    options.echo_json(
        {
            "output": str(output),
            "model": bundle.model,
            "trained_on": [asdict(span) for span in bundle.trained_on],
            "settings": bundle.settings,
            "validation": bundle.validation,
        }
    )


def _echo_validation(bundle: Bundle) -> None:
    from glucast_evaluate.report.table import Table

    original_scores = bundle.validation.get("original")
    header = ["validation", "points"]
    if original_scores:
        header.append("RMSE before")
    header += ["RMSE mg/dL", "persistence", "ratio"]
    rows = []
    for minutes, scores in bundle.validation["horizons"].items():
        row = [f"{minutes} min", f"{scores['points']:,}"]
        if original_scores:
            row.append(f"{original_scores[minutes]['rmse']:.2f}")
        rmse = scores["rmse"]
        persistence = scores["persistence_rmse"]
        ratio = f"{rmse / persistence:.3f}" if persistence else "-"
        rows.append([*row, f"{rmse:.2f}", f"{persistence:.2f}", ratio])
    click.echo(Table("", header, rows).grid())


def _note_outcome(bundle: Bundle, output: Path, fitting: TrainingOptions, is_personalised: bool) -> None:
    from glucast_train.models import find_model

    model = find_model(bundle.model)
    if is_personalised and bundle.validation["kept_original"]:
        options.note("Personalising did no better on validation data, so the bundle holds the original model.")
    if model.is_bundled and not is_personalised and len(bundle.trained_on) < _FEW_PEOPLE:
        options.note("For so few people, `--from bundled` is usually better than starting from nothing.")
    if fitting.device == "gpu" and bundle.settings.get("found", {}).get("device") == "cpu":
        options.note("It found no GPU that TensorFlow can use, and trained on the CPU.")
    if any(scores["rmse"] > scores["persistence_rmse"] for scores in bundle.validation["horizons"].values()):
        options.note("Warning: on validation data this model is worse than assuming no change.")
    if any(span.simulated for span in bundle.trained_on):
        options.note("It was trained on simulated data.")
    held_out = "`glucast evaluate` scores the held-out days" if fitting.test_days else "nothing was held out to test on"
    options.note(f"Wrote {output} ({bundle.model}); {held_out}.")
    if model.family.converted_by:
        options.note(f"For a rig, `glucast convert` takes it through {model.family.converted_by}.")
