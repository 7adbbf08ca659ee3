"""The columns that `--increasing` and `--decreasing` name."""

from collections.abc import Iterator, Sequence
from typing import Literal

from pivot_actors.errors import public_input_error
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Model, PartyColumns
from pivot_actors.models.options import TrainOptions

Direction = Literal["increasing", "decreasing"]


def _asked(options: TrainOptions) -> Iterator[tuple[str, Direction]]:
    yield from ((text, "increasing") for text in options.increasing or ())
    yield from ((text, "decreasing") for text in options.decreasing or ())


def directions_asked(options: TrainOptions, party: str, column: str) -> list[Direction]:
    """Those that the options give to this column, by its own name or as PARTY/COLUMN."""
    return [direction for text, direction in _asked(options) if text in (column, f"{party}/{column}")]


def column_directions(options: TrainOptions, parties: Sequence[PartyColumns]) -> list[int]:
    """For every party's columns in order: 1 if the score may only rise with it, -1 if only fall, else 0."""
    names = [(column, f"{party.name}/{column}") for party in parties for column in party.columns]
    signs = [0] * len(names)
    for text, direction in _asked(options):
        places = [place for place, spellings in enumerate(names) if text in spellings]
        if not places:
            raise public_input_error(f"--{direction} names {text!r}, which is not a column that any party trains on")
        if len(places) > 1:
            choices = " or ".join(repr(names[place][1]) for place in places)
            raise public_input_error(f"--{direction} names {text!r}, which several parties have; write {choices}")
        sign = 1 if direction == "increasing" else -1
        if signs[places[0]] == -sign:
            raise public_input_error(f"the column {text!r} cannot be both --increasing and --decreasing")
        signs[places[0]] = sign
    return signs


def check_directions(options: TrainOptions, model: Model, me: str, own: Sequence[ColumnCuts]) -> None:
    """Raises InputError unless the score can keep to them. Only a column's owner knows whether it has an order."""
    if any(column_directions(options, model.parties)) and len(model.label.classes) > 2:
        raise public_input_error(
            f"--increasing and --decreasing need a number or two classes, but {model.label.name!r} has "
            f"{len(model.label.classes)} classes"
        )
    for column in own:
        for direction in directions_asked(options, me, column.name) if column.categories else ():
            raise public_input_error(f"--{direction} needs an order, but the column {column.name!r} holds categories")
