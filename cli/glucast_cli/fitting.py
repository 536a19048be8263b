"""What `train` and `study` share: their options, and how they read people."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glucast_cli.options import note

if TYPE_CHECKING:
    from glucast.trace import Trace
    from glucast_cli.traces import TraceOptions

# The keys of `glucast.therapy.curves.CURVES`, which cannot be imported without numpy. The first is the default.
_CURVES = ("rapid-acting", "ultra-rapid", "bilinear", "two-compartment")


def _parse_settings(context: click.Context, parameter: click.Parameter, words: Sequence[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise click.BadParameter(f"{word!r} is not NAME=VALUE")
    return dict(word.split("=", 1) for word in words)


_OPTIONS = (
    click.option(
        "--set",
        "settings",
        multiple=True,
        callback=_parse_settings,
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
    """Add the options to a command. It gets `benchmark`, and the rest as `fitting`, which is a `TrainingOptions`."""

    @functools.wraps(command)
    def with_fitting(
        *arguments: Any,
        settings: dict[str, str],
        test_days: float,
        seed: int,
        device: str,
        insulin_curve: str,
        tiny: bool,
        **other_options: Any,
    ) -> Any:
        from glucast.therapy.curves import CURVES
        from glucast_train.options import TrainingOptions

        fitting = TrainingOptions(
            settings=settings, test_days=test_days, seed=seed, device=device, curve=CURVES[insulin_curve], tiny=tiny
        )
        return command(*arguments, fitting=fitting, **other_options)

    decorated: Callable[..., Any] = with_fitting
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def read_people(paths: Sequence[Path], trace_options: TraceOptions, benchmark: bool) -> list[Trace]:
    """Read everybody's trace, and warn of each whose glucose was smoothed or interpolated, which leaks the future."""
    traces = _read_benchmark_people(paths, trace_options) if benchmark else trace_options.read_all(paths)
    for trace in traces:
        _warn_of_processing(trace)
    return traces


def _read_benchmark_people(paths: Sequence[Path], trace_options: TraceOptions) -> list[Trace]:
    from glucast_evaluate.protocol import benchmark

    if len(paths) > 1:
        raise click.UsageError("--benchmark takes one folder")
    if not trace_options.person:
        return benchmark.read_people(paths[0])
    distinct_names = dict.fromkeys(trace_options.person.split(","))
    return [benchmark.read_person(paths[0], name) for name in distinct_names]


def _warn_of_processing(trace: Trace) -> None:
    import numpy as np

    from glucast.inspection.processing import signs_of_processing
    from glucast_evaluate.protocol.targets import real_readings

    times, values = real_readings(trace)
    if len(times) <= 2:
        return
    usual_step_s = float(np.median(np.diff(times)))
    for sign in signs_of_processing(times, values, usual_step_s):
        note(f"Warning: {trace.person}: {sign}")
