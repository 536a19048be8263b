"""Prints scores in the terminal, for every command that has some."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from glucast.readers.parsing.notes import printable
from glucast_cli import options

if TYPE_CHECKING:
    from glucast_evaluate.evaluation import Evaluation
    from glucast_evaluate.report.table import Table

_TEXT_WIDTH = 100  # characters, at which sentences are wrapped


def parse_minutes(context: click.Context, parameter: click.Parameter, text: str | None) -> list[int] | None:
    """Read an option such as "60,30" as sorted minutes, each once. This is a callback for click."""
    if text is None:
        return None
    try:
        return sorted({int(word) for word in text.split(",")})
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of minutes such as 30,60") from None


def echo_scores(evaluations: Sequence[Evaluation], units: str = "mg/dL", brief: bool = False) -> None:
    """Print who was scored and the tables of scores, and then any warnings on standard error.

    Args:
        evaluations: One for each person.
        units: "mg/dL" or "mmol/L".
        brief: Of the scores over everyone, print only the accuracy and the low warnings.
    """
    from glucast_evaluate.cohorts import find_cohorts
    from glucast_evaluate.report import score_tables
    from glucast_evaluate.report.description import describe
    from glucast_evaluate.report.units import UNITS
    from glucast_evaluate.summary import summarise

    summary = summarise([evaluation.scores for evaluation in evaluations])
    shown_units = UNITS[units]
    tables = [score_tables.by_person(evaluations, summary, shown_units)]
    if brief:
        tables.append(score_tables.accuracy(summary, shown_units))
        tables.append(score_tables.low_warnings(summary, shown_units))
    else:
        tables += score_tables.details(summary, shown_units)
        tables.append(score_tables.intervals(summary, shown_units))
    tables += [score_tables.challenge_cohort(cohort) for cohort in find_cohorts(evaluations)]

    click.echo(click.wrap_text(printable(describe(evaluations)), _TEXT_WIDTH))
    for table in tables:
        echo_titled(table)
    note_warnings(evaluations)


def echo_titled(table: Table) -> None:
    """Print a table after a blank line, with its title in bold and its note dimmed. One with no rows is left out."""
    if not table.rows:
        return
    click.secho(f"\n{table.title}", bold=True)
    click.echo(table.grid())
    if table.note:
        click.secho(click.wrap_text(table.note, _TEXT_WIDTH), dim=True)


def note_warnings(evaluations: Sequence[Evaluation]) -> None:
    """Say on standard error why the scores may mislead, if there is any reason."""
    for evaluation in evaluations:
        for warning in evaluation.warnings:
            options.note(printable(f"Warning: {warning}."))
