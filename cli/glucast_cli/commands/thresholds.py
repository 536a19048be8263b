"""`glucast thresholds`, which shows the owner what each threshold of the low warning would have meant for them."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glucast_cli import options
from glucast_cli.commands.run import config_option, state_option
from glucast_cli.commands.status import read_rig

if TYPE_CHECKING:
    from glucast_edge.config import Config
    from glucast_edge.status.past_log import PastLog

_WIDTH = 80
_DAYS_A_WEEK = 7
_NO_PROBABILITY = (
    "This model gives no probability of a low. Its warnings go by the trend, whatever the threshold.\n"
    "It is a bundle of format 1, or a study's. One from `glucast train` has a probability."
)
_NO_READINGS = "There are too few readings with a probability of a low. Ask again in some days."
_FILLING_IN = (
    "Some readings were stored without a probability of a low, so {model} is run over them, at low priority. On a "
    "small board, each month of readings takes several minutes. Nothing is changed."
)
_LEGEND = (
    "An alert comes once, when the chance of a low reaches the threshold (0.3 is 30%). A low is caught if one came 10 "
    "to 60 minutes before it. An alert is false if no reading under 70 mg/dL (3.9 mmol/L) followed within an hour, "
    "even if that is because you ate: so a high threshold looks better here than it is. Night is {night}."
)


@click.command()
@config_option
@state_option
@click.option("--days", type=click.IntRange(1, 3660), default=30, metavar="N", help="Look back this many days.")
@options.as_json
def command(config: Path | None, days: int, as_json: bool, **flags: Any) -> None:
    """Show the lows caught and the false alerts at several thresholds.

    The figures are from this rig's own readings. A lower threshold warns sooner, and more often for nothing.
    """
    from glucast_edge.status import past_log, thresholds
    from glucast_edge.storage import layout

    settings, status = read_rig("thresholds", config, flags)
    in_use = thresholds.threshold_in_use(status)
    # An older daemon does not say whether its model has a probability.
    has_probability = in_use is not None or "threshold_in_use" not in status["model"]
    store = layout.store_path(settings.state)
    log = past_log.read_log(store, days)
    if has_probability and any(map(past_log.lacks_probability, log.readings)):
        log = _fill_in(store, log, settings)
    table = thresholds.make_table(log, in_use)
    if as_json:
        options.echo_json(table)
    elif not has_probability:
        click.echo(_NO_PROBABILITY)
    elif not table["rows"]:
        click.echo(_NO_READINGS)
    else:
        _echo_table(table)
        _echo_how_to_change()


def _fill_in(store: Path, log: PastLog, settings: Config) -> PastLog:
    from glucast import Forecaster, load_bundle
    from glucast_edge.process.system import lower_priority
    from glucast_edge.status import past_log

    bundle = load_bundle(settings.model)
    if bundle.adaptation is None:  # it has no probability to give
        return log
    options.note(_wrap(_FILLING_IN.format(model=settings.model or "the bundled model")))
    lower_priority()
    return past_log.fill_in(store, log, Forecaster(bundle, adapt=settings.adapt))


def _echo_table(table: dict[str, Any]) -> None:
    from glucast_edge.status.thresholds import ENOUGH_DAYS, what_is_too_few

    days = table["days"]
    lows = table["lows"]
    click.echo(f"You had {_count(lows, 'low')} in {_count(days, 'day')} of readings.\n")
    header = ["threshold", "lows caught", "usual notice", "false alerts by day", "by night"]
    options.echo_table(header, [_cells(row, table) for row in table["rows"]])
    click.echo()
    click.echo(_wrap(_LEGEND.format(night=table["night"])))
    too_few = what_is_too_few(table)
    if too_few == "days":
        click.echo(_wrap(f"These are too few days to judge by. Wait until there are {ENOUGH_DAYS}."))
    elif too_few:
        click.echo(_wrap("These are too few lows to judge by: the next ones may go quite differently."))


def _cells(row: dict[str, Any], table: dict[str, Any]) -> list[str]:
    lead_min = row["median_lead_min"]
    return [
        f"{row['threshold']}{' in use' if row['threshold'] == table['in_use'] else ''}",
        f"{row['caught']} of {table['lows']}",
        "-" if lead_min is None else f"{lead_min} min",
        _count_and_rate(row["false_by_day"], table["days"]),
        _count_and_rate(row["false_by_night"], table["days"]),
    ]


def _count_and_rate(count: int, days: float) -> str:
    """A rate from under a day would be a guess, so there is then only the count."""
    return f"{count} ({count / days * _DAYS_A_WEEK:.1f} a week)" if days >= 1 else str(count)


def _count(number: float, noun: str) -> str:
    return f"{number:g} {noun}{'' if number == 1 else 's'}"


def _echo_how_to_change() -> None:
    from glucast_edge import system_paths

    if system_paths.UNIT_FILE.exists():
        click.echo("To change the threshold to X, type: sudo glucast setup --low-threshold X")
    else:
        click.echo("To change the threshold to X, start `glucast run` again with: --low-threshold X")


def _wrap(paragraph: str) -> str:
    return textwrap.fill(paragraph, _WIDTH, break_long_words=False, break_on_hyphens=False) + "\n"
