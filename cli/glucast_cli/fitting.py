"""The options that `train` and `study` share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glucast_cli.options import note

if TYPE_CHECKING:
    from glucast.trace import Trace
    from glucast_cli.traces import Reading

_CURVES = ("rapid-acting", "ultra-rapid", "bilinear", "two-compartment")


def _settings(context: click.Context, parameter: click.Parameter, words: Sequence[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise click.BadParameter(f"{word!r} is not NAME=VALUE")
    return dict(word.split("=", 1) for word in words)


_OPTIONS = (
    click.option(
        "--set",
        "settings",
        multiple=True,
        callback=_settings,
        metavar="NAME=VALUE",
        help="Change a setting; may be repeated. `glucast models NAME` lists a model's.",
    ),
    click.option("--test-days", type=float, default=10, metavar="DAYS", help="Hold out each person's last days."),
    click.option("--seed", type=int, default=0, help="The same seed gives the same model on the same machine."),
    click.option("--device", type=click.Choice(["auto", "cpu", "gpu"]), default="auto", help="For nets and XGBoost."),
    click.option("--insulin-curve", type=click.Choice(_CURVES), default=_CURVES[0], help="For insulin on board."),
    click.option("--tiny", is_flag=True, help="A model too small to be of use, to try the path in seconds."),
    click.option(
        "--benchmark",
        is_flag=True,
        help="Take the benchmark's 21 people, or those in --person A,B; TRACE holds azt1d and t1d-uom.",
    ),
)


def fitting_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options. All but `benchmark` are passed on as one argument, `fitting`."""

    @functools.wraps(command)
    def with_fitting(*arguments: Any, insulin_curve: str, **options: Any) -> Any:
        from glucast.therapy.curves import CURVES
        from glucast_train.options import Options

        chosen = {name: options.pop(name) for name in ("settings", "test_days", "seed", "device", "tiny")}
        return command(*arguments, fitting=Options(curve=CURVES[insulin_curve], **chosen), **options)

    decorated: Callable[..., Any] = with_fitting
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def people(paths: Sequence[Path], reading: Reading, benchmark: bool) -> list[Trace]:
    """With a warning for each whose glucose was processed before it came here, and so leaks the future."""
    import numpy as np

    from glucast.inspection.processing import signs_of_processing
    from glucast_evaluate.protocol.targets import real_readings

    traces = _benchmark_people(paths, reading) if benchmark else reading.all(paths)
    for trace in traces:
        times, values = real_readings(trace)
        for sign in signs_of_processing(times, values, float(np.median(np.diff(times)))) if len(times) > 2 else ():
            note(f"Warning: {trace.person}: {sign}")
    return traces


def _benchmark_people(paths: Sequence[Path], reading: Reading) -> list[Trace]:
    from glucast_evaluate.protocol import benchmark

    if len(paths) > 1:
        raise click.UsageError("--benchmark takes one folder")
    if not reading.person:
        return benchmark.people(paths[0])
    return [benchmark.person(paths[0], name) for name in dict.fromkeys(reading.person.split(","))]
