"""A column of weights, by which rows count in a training or in its scores."""

from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.data.sheet import Floats
from pivot_actors.data.table import Table


def read_weights(table: Table, name: str) -> Floats:
    column = table.column(name)
    weights, _ = parse_numbers(column)
    column.refuse(~(weights >= 0), "is not a weight, which must be a number from 0 up")
    return weights
