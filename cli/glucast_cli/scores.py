"""Scores in the terminal, for every command that has some."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from glucast.readers.parsing.notes import printable
from glucast_cli import options

if TYPE_CHECKING:
    from glucast_evaluate.evaluation import Evaluation
    from glucast_evaluate.report.tables import Table

_WIDTH = 100


def parse_minutes(context: click.Context, parameter: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else sorted({int(word) for word in text.split(",")})
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of minutes such as 30,60") from None


def echo_scores(evaluations: Sequence[Evaluation], units: str = "mg/dL", brief: bool = False) -> None:
    from glucast_evaluate.report import tables
    from glucast_evaluate.report.units import UNITS
    from glucast_evaluate.summary import cohorts, summarise

    summary, shown_in = summarise([one.scores for one in evaluations]), UNITS[units]
    if brief:
        main = [tables.accuracy(summary, shown_in), tables.low_warnings(summary, shown_in)]
    else:
        main = [*tables.details(summary, shown_in), tables.intervals(summary, shown_in)]
    click.echo(click.wrap_text(printable(tables.describe(evaluations)), _WIDTH))
    by_person = tables.by_person(evaluations, summary, shown_in)
    for table in (by_person, *main, *map(tables.challenge_table, cohorts(evaluations))):
        echo_titled(table)
    note_warnings(evaluations)


def echo_titled(table: Table) -> None:
    if table.rows:
        click.secho(f"\n{table.title}", bold=True)
        options.echo_table(table.header, [[printable(cell) for cell in row] for row in table.rows])
        if table.note:
            click.secho(click.wrap_text(table.note, _WIDTH), dim=True)


def note_warnings(evaluations: Sequence[Evaluation]) -> None:
    for one in evaluations:
        for warning in one.warnings:
            options.note(printable(f"Warning: {warning}."))
