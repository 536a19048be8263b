from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from glucast_cli import options
from glucast_cli.fitting import fitting_options, people
from glucast_cli.outputs import check_output
from glucast_cli.traces import trace_options

if TYPE_CHECKING:
    from glucast import Bundle
    from glucast_cli.traces import Reading
    from glucast_train.options import Options

_BUNDLED = Path("bundled")
_FEW_PEOPLE = 5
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
    fitting: Options,
    benchmark: bool,
    quiet: bool,
    reading: Reading,
    as_json: bool,
) -> None:
    """Train one model on everybody in the traces, or personalise a bundle.

    Each person's last days are held out for `glucast evaluate`; --test-days 0 uses everything.
    """
    from glucast.model.bundle import BUNDLED_MODEL, load_bundle
    from glucast_train.fit import personalise, train
    from glucast_train.models import settings_for

    source = BUNDLED_MODEL if source == _BUNDLED else source
    check_output(output, *traces, source)
    start = load_bundle(source) if source else None
    for name, flag in _FIXED_BY_A_BUNDLE.items():
        if start and click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{flag} cannot go with --from: the bundle decides it")
    fitting = replace(
        fitting,
        model=start.model if start else model,
        horizon_min=fitting.horizon_min if horizon_min is None else horizon_min,
        settings={**fitting.settings, **({} if epochs is None else {"epochs": epochs})},
        progress=not quiet,
    )
    settings_for(fitting)  # a bad name or value is told before a long read
    everybody = people(traces, reading, benchmark)
    bundle = personalise(start, everybody, fitting) if start else train(everybody, fitting)
    bundle.save(output)
    if as_json:
        about = {"output": str(output), "model": bundle.model, "trained_on": list(map(asdict, bundle.trained_on))}
        options.echo_json({**about, "settings": bundle.settings, "validation": bundle.validation})
    else:
        _echo_validation(bundle)
    _note_outcome(bundle, output, fitting, personalised=start is not None)


def _echo_validation(bundle: Bundle) -> None:
    original = bundle.validation.get("original", {})
    rows = []
    for minutes, scores in bundle.validation.get("horizons", {}).items():
        rmse, persistence = scores["rmse"], scores["persistence_rmse"]
        before = [f"{original[minutes]['rmse']:.2f}"] if minutes in original else []
        ratio = f"{rmse / persistence:.3f}" if persistence else "-"
        rows.append([f"{minutes} min", f"{scores['points']:,}", *before, f"{rmse:.2f}", f"{persistence:.2f}", ratio])
    if rows:
        before = ["RMSE before"] if original else []
        options.echo_table(["validation", "points", *before, "RMSE mg/dL", "persistence", "ratio"], rows)


def _note_outcome(bundle: Bundle, output: Path, fitting: Options, personalised: bool) -> None:
    from glucast_train.models import find_model

    model = find_model(bundle.model)
    if personalised and bundle.validation.get("kept_original"):
        options.note("Personalising did no better on validation data, so the bundle holds the original model.")
    if model.family == "personal" and not personalised and len(bundle.trained_on) < _FEW_PEOPLE:
        options.note("For so few people, `--from bundled` is usually better than starting from nothing.")
    if any(scores["rmse"] > scores["persistence_rmse"] for scores in bundle.validation.get("horizons", {}).values()):
        options.note("Warning: on validation data this model is worse than assuming no change.")
    if any(span.simulated for span in bundle.trained_on):
        options.note("It was trained on simulated data.")
    held_out = "`glucast evaluate` scores the held-out days" if fitting.test_days else "nothing was held out to test on"
    options.note(f"Wrote {output} ({bundle.model}); {held_out}.")
    if model.on_the_rig != "numpy":
        options.note(f"For a rig, `glucast convert` takes it through {model.on_the_rig}.")
