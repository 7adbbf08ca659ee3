"""Results go to standard output; progress and warnings to standard error. No text is ever read as markup."""

import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pivot_actors.models.model import Label, Model
from pivot_actors.reports import score_tables, tables
from pivot_actors.reports.text import describe_model, headline
from pivot_actors.reports.wording import counted, harmless

_LOG_WIDTH = 1000  # Off a terminal a row stays on one line, for grep.
_MOST_CLASSES_SHOWN = 10
_MOST_NODES_SHOWN = 31


def say(text: str = "") -> None:
    """One line. Only a leading line feed is taken as layout; any other is a user's, and is shown escaped."""
    click.echo("\n" * text.startswith("\n") + harmless(text.removeprefix("\n")))


def note(text: str) -> None:
    print(harmless(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def say_json(value: object) -> None:
    click.echo(json.dumps(value, indent=1))


def say_grid(grid: tables.Grid) -> None:
    table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
    for index, title in enumerate(grid.header):
        table.add_column(_cell(title), justify="right" if index >= grid.numeric_from else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*map(_cell, row))
    console = Console(width=None if sys.stdout.isatty() else _LOG_WIDTH)
    with console.capture() as drawn:
        console.print(Text("\n") + Text(grid.title, "bold"), table)
    click.echo("\n".join(line.rstrip() for line in drawn.get().splitlines()))


def _cell(text: str) -> Text:
    return Text(harmless(text))


def say_task(label: Label, *, chosen: bool) -> None:
    shown = ", ".join(label.classes[:_MOST_CLASSES_SHOWN]) + ", ..." * (len(label.classes) > _MOST_CLASSES_SHOWN)
    task = f"classification of {label.name} ({shown})" if label.classes else f"regression of {label.name}"
    say(f"Task: {task}{', chosen from the label; --task overrides it' if chosen else ''}.")


def say_outcome(model: Model, report: Mapping[str, Any]) -> None:
    """All that a trial found, the scores last."""
    say()
    if model.kind == "tree" and model.trees and len(model.trees[0].nodes) <= _MOST_NODES_SHOWN:
        click.echo(describe_model(model), nl=False)
    else:
        say(f"{headline(model)}.")
    say_accounts(report, [party.name for party in model.parties])
    say(f"\nTrained on {counted(report['rows'], 'row')}; predicted {report['rows_predicted']:,}.")
    if report["metrics"]:
        say_scores(model, report)
    elif report["rows_predicted"]:
        say("The test rows have no label, so there are no scores.")
    for warning in report["warnings"]:
        warn(warning)


def say_scores(model: Model, report: Mapping[str, Any]) -> None:
    metrics = report["metrics"]
    if (grid := score_tables.score_grid(report, model.label.party)).rows:
        say_grid(grid)
    for line in score_tables.score_notes(report, model.label.party):
        say(f"  {line}")
    if "confusion_matrix" in metrics and len(model.label.classes) <= _MOST_CLASSES_SHOWN:
        say_grid(score_tables.confusion_grid(model.label.classes, metrics["confusion_matrix"]))
    if "bands" in metrics:
        say_grid(score_tables.band_grid(metrics["bands"]))
    for grid, _ in score_tables.importance_grids(metrics):
        say_grid(grid)
    if unknown := metrics.get("rows_of_unknown_class"):
        warn(f"{counted(unknown, 'row')} of a class that training never saw counted as wrong")


def say_deciles(metrics: Mapping[str, Any]) -> None:
    for grid in score_tables.decile_grids(metrics):
        say_grid(grid)


def say_accounts(report: Mapping[str, Any], parties: Sequence[str]) -> None:
    """What a job cost and what it disclosed."""
    for grid in (tables.cost_grid(report), tables.ledger_grid(report["disclosed"], parties)):
        if grid.rows:
            say_grid(grid)
